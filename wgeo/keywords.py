"""Python values as the text that a flag would hold, so that both meet the same checks."""

import ast
import inspect
import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from studies.exports.options import ExportOptions, check_choice
from studies.results.arms import JointError
from trainers.errors import InputError, did_you_mean

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path is needed here, not {type(path).__name__}.")
    return Path(path).expanduser()


def as_list(value: Any) -> list[Any]:
    """A repeatable flag takes one value, or any collection of them."""
    if value is None:
        return []
    if getattr(value, "ndim", 0) > 1:
        raise InputError("A name or a list is needed here, not a table. Merge it into the first.")
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return list(value) if several else [value]


def as_pairs(value: Any) -> list[str]:
    """`{"sex": "F"}`, `{"site": ["a", "b"]}` or `"sex=F"` as a repeated KEY=VALUE flag."""
    if not isinstance(value, Mapping):
        return list(map(str, as_list(value)))
    return [f"{key}={each}" for key, values in value.items() for each in as_list(values)]


def as_flag(value: Any) -> str | None:
    """A list has commas, `{"a": (0, 1)}` is `a=0:1`, and a class or function is `FILE.py:name`."""
    if value is None or isinstance(value, str):
        return value
    if callable(value):
        return _reference(value)
    if isinstance(value, Mapping):
        return ",".join(f"{key}={':'.join(map(str, as_list(v)))}" for key, v in value.items())
    if isinstance(value, Iterable):
        return ",".join(str(as_flag(each)) for each in value)
    return str(value)


def as_flags(keywords: Mapping[str, Any]) -> dict[str, object]:
    """`sbatch` takes a list or a dict as it is."""
    return {name: value if name == "sbatch" else as_flag(value) for name, value in keywords.items()}


def as_export_options(keywords: Mapping[str, Any]) -> ExportOptions:
    fields = {"table": "tables", "width": "paper_width"}
    fields |= {name: name for name in ExportOptions.__struct_fields__ if name not in fields}
    for name in keywords.keys() - fields.keys():
        raise InputError(f"export has no option '{name}'.{did_you_mean(name, fields)}")
    given = {fields[name]: value for name, value in keywords.items() if value is not None}
    check_choice("joint-se", given.get("joint_se", "seeds"), get_args(JointError))
    return ExportOptions(**{**given, "tables": tuple(as_list(given.get("tables"))), "width": 120})


def warn(message: str) -> None:
    """As a Python warning, at the user's own line."""
    ours = tuple(str(Path(__file__).parents[1] / name) + os.sep for name in ("wgeo", "studies"))
    frames = enumerate(inspect.stack(0), 1)
    level = next((n for n, frame in frames if not frame.filename.startswith(ours)), 1)
    warnings.warn(message, stacklevel=level)


def _reference(code: Any) -> str:
    """Workers are other processes, so they must be able to load it from its file."""
    if not (inspect.isclass(code) or inspect.isfunction(code)):
        raise InputError(
            f"Give a class or a function, not an instance of {type(code).__name__}: each run "
            "builds its own. For a model, write a function of no arguments that returns it."
        )
    name, home = code.__qualname__, _globals_of(code)
    file = Path(home.get("__file__") or "")
    if file.suffix != ".py" or not file.is_file():
        raise InputError(
            f"{name} is defined in a notebook cell or at the prompt, and runs train in other "
            "processes, which cannot see it. Put it in a file (in a notebook, start its cell with "
            "`%%writefile mine.py`), and import it from there."
        )
    if not name.isidentifier():
        raise InputError(
            f"{name} has no name at the top level of {file}, so a run cannot load it. "
            "Define it there, with `def` or `class`."
        )
    if code.__module__ == "__main__" and not _has_main_guard(file):
        raise InputError(
            f"Each run loads {name} from {file}, which would run this whole script again. Put the "
            'calls under `if __name__ == "__main__":`, or move it to a file of its own.'
        )
    installed = home.get("__package__") and {"site-packages", "dist-packages"} & set(file.parts)
    return f"{code.__module__ if installed else file.absolute()}:{name}"


def _globals_of(code: Any) -> Mapping[str, Any]:
    if inspect.isfunction(code):
        return getattr(inspect.unwrap(code), "__globals__", {})
    if module := sys.modules.get(code.__module__):
        return vars(module)
    return next((f.__globals__ for f in vars(code).values() if inspect.isfunction(f)), {})


def _has_main_guard(file: Path) -> bool:
    body = ast.parse(file.read_bytes()).body
    return any(isinstance(node, ast.If) and "__name__" in ast.unparse(node.test) for node in body)
