"""The app's colours. Drawing code names only ANSI colours, which each theme gives a shade."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rich.terminal_theme import TerminalTheme
from textual.theme import BUILTIN_THEMES, Theme

from studies.devices.placement import settings_file

DARK = Theme(
    name="wgeo-dark",
    primary="#6cb6ff",
    secondary="#56d4dd",
    accent="#f0b35e",
    warning="#f0b35e",
    error="#ff7b72",
    success="#7ccf8a",
    foreground="#d5dbe3",
    background="#15171a",
    surface="#1e2023",
    panel="#2a2d31",
    variables={"border-blurred": "#42464c", "scrollbar": "#42464c"},
)
LIGHT = Theme(
    name="wgeo-light",
    primary="#0b62c4",
    secondary="#0f7682",
    accent="#9a5b00",
    warning="#9a5b00",
    error="#c4242f",
    success="#1a7f37",
    foreground="#1f2328",
    background="#ffffff",
    surface="#f3f5f7",
    panel="#e1e6eb",
    dark=False,
    variables={"border-blurred": "#b4bdc7", "scrollbar": "#b4bdc7"},
)
TERMINAL = replace(
    BUILTIN_THEMES["ansi-dark"],
    name="terminal",
    accent="ansi_blue",
    variables={
        **BUILTIN_THEMES["ansi-dark"].variables,
        "ansi-background": "ansi_default",
        "ansi-foreground": "ansi_default",
        "border": "ansi_blue",
        "border-blurred": "ansi_default",
        "scrollbar": "ansi_blue",
        "scrollbar-background": "ansi_default",
        **{
            f"{cursor}-{part}": value
            for cursor in ("block-cursor", "input-cursor")
            for part, value in (
                ("foreground", "ansi_default"),
                ("background", "ansi_default"),
                ("text-style", "reverse"),
            )
        },
    },
)
"""The terminal's own colours, so it suits any background."""


def _shades(theme: Theme, magenta: str) -> TerminalTheme:
    def rgb(colour: str | None) -> tuple[int, int, int]:
        red, green, blue = bytes.fromhex(str(colour)[1:])
        return red, green, blue

    order = (theme.panel, theme.error, theme.success, theme.warning, theme.primary, magenta)
    normal = [rgb(colour) for colour in (*order, theme.secondary, theme.foreground)]
    return TerminalTheme(rgb(theme.background), rgb(theme.foreground), normal)


DARK_SHADES = _shades(DARK, "#d2a8ff")
LIGHT_SHADES = _shades(LIGHT, "#8250df")


def starting_theme(colour_system: str | None, *, no_colour: bool) -> str:
    if no_colour or colour_system not in ("256", "truecolor"):
        return TERMINAL.name
    with suppress(OSError, ValueError):
        return os.environ.get("TEXTUAL_THEME") or _theme_file().read_text().strip()
    light = os.environ.get("COLORFGBG", "").rpartition(";")[2] in ("7", "15")
    return LIGHT.name if light else DARK.name


def remember_theme(name: str) -> None:
    with suppress(OSError):
        _theme_file().parent.mkdir(parents=True, exist_ok=True)
        _theme_file().write_text(name + "\n")


def _theme_file() -> Path:
    return settings_file().with_name("theme")
