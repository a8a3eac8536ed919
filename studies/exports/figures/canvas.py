"""The page that figures are drawn on, and their shared style."""

import io
import textwrap
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from trainers.text import printable

PAGE_WIDTH = 7.0
"""Inches: the text width of a two-column journal."""
GREY = "#666666"
BAND = "#DDDDDD"
# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#999999", "#E69F00", "#56B4E9", "#009E73", "#F0E442", "#CC79A7", "#0072B2", "#D55E00")
_MARKERS = "osv^DPXph<>"
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "", "||||", "oo", "++")
_FONT = "DejaVu Sans"
_STYLE: dict[str, Any] = {
    "font.family": _FONT,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "hatch.linewidth": 0.4,
    # `$x$` in a user's name is text.
    "text.parse_math": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "wgeo",
}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_NOTE_LINE = 0.135
_MOST_PIXELS = 30_000
"""Of a PNG's height. A taller figure gets fewer to the inch."""
_DRAWING = threading.Lock()
"""matplotlib's settings are global, and the app exports from threads."""


@dataclass(frozen=True)
class Plate:
    """One study's part of a figure."""

    title: str
    height: float
    draw: Callable[[SubFigure], None]
    notes: Sequence[str]


@dataclass(frozen=True)
class Look:
    colour: str
    marker: str
    hatch: str


def look(index: int) -> Look:
    return Look(*(styles[index % len(styles)] for styles in (_COLOURS, _MARKERS, _HATCHES)))


def drawn(plates: Sequence[Plate], format: str, *, notes: bool = True) -> bytes:
    """The plates one above another. The same plates give the same bytes."""
    feet = [textwrap.wrap(plain(" ".join(plate.notes)), 128) * notes for plate in plates]
    heights = [
        height
        for plate, lines in zip(plates, feet, strict=True)
        for height in (plate.height, _NOTE_LINE * (len(lines) + 1) if notes else 0.01)
    ]
    out = io.BytesIO()
    with _DRAWING, matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(PAGE_WIDTH, sum(heights)), layout="constrained")
        parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
        for plate, lines, body, foot in zip(plates, feet, parts[::2], parts[1::2], strict=True):
            body.suptitle(plain(plate.title, 85), fontweight="bold", fontsize=9)
            plate.draw(body)
            foot.text(0.01, 0.9, "\n".join(lines), va="top", fontsize=7, color="#333333")
        dpi = min(300, _MOST_PIXELS // sum(heights))
        figure.savefig(out, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    return out.getvalue()


def legend(part: SubFigure, entries: Sequence[tuple[Artist, str]], columns: int = 5) -> None:
    handles = [handle for handle, _ in entries]
    # The space keeps matplotlib from hiding a name that starts with an underscore.
    names = [" " + plain(name, 30) for _, name in entries]
    part.legend(handles, names, loc="outside lower center", ncols=columns, handletextpad=0.3)


def point(axes: Axes, x: float, y: float, style: Look, *, hollow: bool = False) -> Artist:
    (marker,) = axes.plot(
        x,
        y,
        linestyle="none",
        marker=style.marker,
        markersize=6,
        markerfacecolor="white" if hollow else style.colour,
        markeredgecolor="black",
        markeredgewidth=0.6,
        zorder=3,
    )
    return marker


def plain(text: str, width: int | None = None) -> str:
    """Users' text, with what the font lacks spelled out, wrapped if a width is given."""
    shown = "".join(c if ord(c) in _glyphs() else f"(U+{ord(c):04X})" for c in printable(text))
    return textwrap.fill(shown, width, max_lines=3, placeholder="…") if width else shown


def shortened(text: str, most: int) -> str:
    """On one line. The middle goes, since long names tend to differ at an end."""
    shown = plain(text)
    return shown if len(shown) <= most else f"{shown[: most // 2 - 1]}…{shown[-most // 2 :]}"


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(_FONT)).get_charmap())
