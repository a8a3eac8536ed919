"""How the user names their own code: `FILE.py:NAME`, `package.module:NAME` or an entry point."""

import re
from functools import cache
from pathlib import PurePath
from typing import Literal

from msgspec import Struct

Role = Literal["method", "model", "augment"]
ROLES: tuple[Role, ...] = ("method", "model", "augment")

_REFERENCE = re.compile(r"(?!timm:)(.+\.py|\w+(\.\w+)*):\w+")


class Code(Struct, frozen=True):
    """A class or function of the user's, as its source was when the run was asked for."""

    role: Role
    name: str
    sha256: str
    """Of the whole file that defines it."""


@cache
def registered(role: str) -> dict[str, str]:
    """Installed packages' short names, from the entry points `wgeo.methods` and so on."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=f"wgeo.{role}s")}


def is_reference(role: str, text: str) -> bool:
    """Ask only of a name that is not one of ours, which always come first."""
    return bool(_REFERENCE.fullmatch(text)) or text in registered(role)


def short_name(reference: str) -> str:
    """Without its folder, which tables need not show."""
    return PurePath(reference).name
