"""Lets wgeo run beside a user's own `trainers` or `studies`, which keep those names.

Where one of theirs hides ours, ours load as `wgeo._trainers` and `wgeo._studies`. The import
statements in wgeo's modules, and in no others, are led there.
"""

import builtins
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("trainers", "studies")


def prepare() -> None:
    if all(map(_is_ours, _PACKAGES)):
        for name in _PACKAGES:
            import_module(name)  # now, so that a later change of folder cannot hide it
    elif _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


def load(name: str) -> ModuleType:
    """One of wgeo's own modules, by its usual name."""
    return import_module(_private(name) if _Finder in sys.meta_path else name)


def _is_ours(name: str) -> bool:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = spec.origin if (spec := find_spec(name)) else None
    return origin is not None and Path(origin).resolve() == (_ROOT / name / "__init__.py").resolve()


def _private(name: str) -> str:
    return f"wgeo._{name}" if name.partition(".")[0] in _PACKAGES else name


def _import(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] = (),
    level: int = 0,
) -> ModuleType:
    if level or _private(name) == name:
        return builtins.__import__(name, globals, locals, fromlist, level)
    module = builtins.__import__(_private(name), globals, locals, fromlist)
    return module if fromlist else sys.modules[_private(name.partition(".")[0])]


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": _import}
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("wgeo."):
            return None
        place = _ROOT.joinpath(*name.removeprefix("wgeo._").split("."))
        for file in (place / "__init__.py", place.with_suffix(".py")):
            if file.is_file():
                return spec_from_file_location(name, file, loader=_Loader(name, str(file)))
        return None
