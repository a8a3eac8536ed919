"""Running the user's source, and telling them where it went wrong."""

import importlib
import inspect
import linecache
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from trainers.errors import InputError, WgeoError, did_you_mean
from trainers.own_code import library
from trainers.own_code.library import Origin
from trainers.settings.references import Code, Role, registered

_theirs: set[str] = set()
"""The files whose lines an error should point at."""


def adopt(role: Role, reference: str) -> Code:
    """Admit the source that a reference names, as it is now."""
    where, _, name = registered(role).get(reference, reference).rpartition(":")
    if where.endswith(".py"):
        origin = Origin(str(Path(where).expanduser().absolute()))
    else:
        # The file that defines it, which need not be the one that a package offers it from.
        found = _member(_import(where), name, where)
        defining = inspect.getmodule(found)
        if not (path := getattr(defining, "__file__", None) or "").endswith(".py"):
            raise InputError(f"{reference} has no Python source. Wrap it in a file of your own.")
        assert defining is not None
        name = next((key for key, value in vars(defining).items() if value is found), name)
        origin = Origin(path, defining.__name__)
    try:
        source = Path(origin.path).read_bytes()
    except OSError as error:
        raise InputError(f"--{role}: cannot read {where}: {error.strerror}.") from None
    return Code(role, name, library.admit(source, origin))


def load(code: Code) -> Any:
    source, origin = library.read(code)
    return _member(_module(code.sha256, source, origin), code.name, Path(origin.path).name)


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn a mistake into one message, with the user's own line if it passed through one."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in _theirs]
        if isinstance(error, SyntaxError) and error.filename:
            place = f"{error.filename}, line {error.lineno}:\n    {(error.text or '').strip()}"
            raise InputError(f"{place}\nSyntaxError: {error.msg}") from None
        if frames:
            last = frames[-1]
            what = f"{last.filename}, line {last.lineno}, in {last.name}:\n    {last.line}"
        elif isinstance(error, WgeoError):
            raise InputError(str(error)) from None
        raise InputError(f"{what}\n{type(error).__name__}: {error}") from None


def _import(name: str) -> ModuleType:
    _also_import_from(Path.cwd())
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"There is no module '{name}'. Install its package, or give FILE.py:NAME."
        ) from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        _theirs.update([f.filename for f in frames if f.name == "<module>"][:1])
        raise


@cache
def _module(digest: str, source: bytes, origin: Origin) -> ModuleType:
    path = Path(origin.path)
    _theirs.add(origin.path)
    _also_import_from(path.parents[origin.module.count(".") + (path.stem == "__init__")])
    with suppress(OSError):
        # Unchanged, it is imported as usual: a library may mind being run twice.
        if origin.module and path.read_bytes() == source:
            return importlib.import_module(origin.module)
    module = ModuleType(f"_wgeo_own_{digest[:16]}")
    module.__file__ = origin.path
    module.__package__ = origin.module.rpartition(".")[0]
    sys.modules[module.__name__] = module  # dataclasses look for it there
    compiled = compile(source, origin.path, "exec", dont_inherit=True)
    # With no time, linecache keeps these lines though the file has since been edited.
    linecache.cache[origin.path] = (0, None, decode_source(source).splitlines(True), origin.path)
    exec(compiled, vars(module))
    return module


def _also_import_from(folder: Path) -> None:
    # Last, so that nothing there can stand in for one of our packages.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _member(module: ModuleType, name: str, where: str) -> Any:
    if not callable(found := getattr(module, name, None)):
        raise InputError(
            f"{where} has no class or function '{name}'.{did_you_mean(name, vars(module))}"
        )
    return found
