"""A command's flags as data. The commands describe themselves so, and the app makes forms of it."""

from msgspec import Struct


class Parameter(Struct, frozen=True, kw_only=True):
    name: str
    help: str
    default: str
    choices: tuple[str, ...]
    path: bool
    flag: str
    """Empty for an argument."""
    off_flag: str
    switch: bool
    several: bool
    required: bool


class Command(Struct, frozen=True):
    name: str
    """Such as `data check`."""
    summary: str
    parameters: tuple[Parameter, ...]
    detaches: bool
