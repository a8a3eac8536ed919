"""The sources that this user has chosen to run. Code is loaded from here, and never from a store.

So a store from someone else can run nothing until the user admits its code.
"""

import hashlib
import os
from pathlib import Path

import msgspec
from msgspec import Struct

from trainers.atomic import write_bytes, write_json
from trainers.errors import InputError
from trainers.settings.references import Code


class Origin(Struct, frozen=True):
    path: str
    """Where the source was read. Its tracebacks name this, and its own imports are found beside."""
    module: str = ""
    """Its name, if it was given as a module's."""


def admit(source: bytes, origin: Origin | None) -> str:
    """Returns its SHA-256. With no origin, nothing can be imported from beside it."""
    digest = hashlib.sha256(source).hexdigest()
    path = _path(digest)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_json(path.with_suffix(".json"), origin or Origin(str(path)))
        write_bytes(path, source)
    except OSError as error:
        raise InputError(
            f"Cannot keep a copy of your code in {path.parent}: {error.strerror}. "
            "Point XDG_CONFIG_HOME at a folder that you can write to."
        ) from None
    return digest


def is_admitted(code: Code) -> bool:
    return _path(code.sha256).is_file()


def read(code: Code) -> tuple[bytes, Origin]:
    path = _path(code.sha256)
    try:
        origin = msgspec.json.decode(path.with_suffix(".json").read_bytes(), type=Origin)
        return path.read_bytes(), origin
    except (OSError, msgspec.DecodeError):
        raise not_admitted(code, Path("code", f"{code.sha256}.py")) from None


def not_admitted(code: Code, copy: Path) -> InputError:
    return InputError(
        f"The {code.role} {code.name} is code that you have not run before, and it could do "
        f"anything that you can. Read the store's copy, {copy}. If you trust it, add --trust-code "
        "to `wgeo resume`, `predict`, `repair` or `evaluate`."
    )


def _path(digest: str) -> Path:
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser()
    return folder / "wgeo" / "code" / f"{digest}.py"
