"""The store's copies of users' code, and who may run them."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from studies.store.layout import Layout, StoreError
from trainers.atomic import write_bytes
from trainers.own_code import library
from trainers.settings.config import RunConfig
from trainers.settings.references import Code


def keep_code(store: Layout, configs: Iterable[RunConfig]) -> None:
    for code in _code_of(configs):
        _copy(store, code).parent.mkdir(exist_ok=True)
        write_bytes(_copy(store, code), library.read(code)[0])


def require_trust(store: Layout, configs: Iterable[RunConfig], trust: bool = False) -> None:
    """Refuse code that this user has never run, or with `trust`, admit the store's copy."""
    for code in _code_of(configs):
        if library.is_admitted(code):
            continue
        copy = _copy(store, code)
        if not trust:
            raise library.not_admitted(code, copy)
        source = copy.read_bytes() if copy.is_file() else b""
        if hashlib.sha256(source).hexdigest() != code.sha256:
            raise StoreError(
                f"{copy} is missing or has been changed, so it is not the {code.role} that this "
                "run was made with. Restore it, or train again from the original file."
            )
        library.admit(source, None)


def _code_of(configs: Iterable[RunConfig]) -> list[Code]:
    return list(dict.fromkeys(code for config in configs for code in config.code))


def _copy(store: Layout, code: Code) -> Path:
    # A name from someone else's store must not lead out of the folder.
    return store.path / "code" / Path(f"{code.sha256}.py").name
