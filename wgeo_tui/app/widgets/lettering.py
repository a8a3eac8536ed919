"""Small pieces of styled text. Users' text passes through `plain`, and is never markup."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Literal

from rich.text import Text

from studies.exports.tables.table import decimal
from studies.store.records import Status
from trainers.text import printable

STATUS: dict[Status, tuple[str, str]] = {
    "queued": ("·", "dim"),
    "running": ("●", "cyan"),
    "done": ("✓", "green"),
    "failed": ("✗", "red"),
    "stopped": ("■", "yellow"),
    "interrupted": ("↻", "yellow"),
}
"""Each status's sign and colour."""

Align = Literal["left", "right", "center"]


def plain(text: str, style: str = "") -> Text:
    # As a span, so that the style does not spread to what is appended.
    return Text.assemble((printable(text), style))


def fit(text: Text | str, width: int, align: Align = "left") -> Text:
    """Exactly `width` cells: padded, or cut with an ellipsis."""
    if width <= 0:
        return Text()
    fitted = plain(text) if isinstance(text, str) else Text.assemble(text)
    fitted.truncate(width, overflow="ellipsis")
    fitted.align(align, width)
    return fitted


def spread(left: Text, right: Text, width: int) -> Text:
    """One at each end of the line. The left one gives way."""
    return fit(fit(left, width - right.cell_len - 1) + " " + right, width)


def dotted(*parts: Text | str | None) -> Text:
    texts = [plain(part) if isinstance(part, str) else part for part in parts if part]
    return Text().join(t for text in texts for t in (plain(" · ", "dim"), text))[3:]


def short(value: float | None, digits: int = 3) -> str:
    """A figure from 0 to 1 in `digits + 1` cells, such as `.845` or `1.00`."""
    text = decimal(value, digits)
    return text[1:] if text.startswith("0") else text[: digits + 1].rjust(digits + 1)


def probability(value: float) -> str:
    """As a percentage, which cannot be taken for a logit or a p-value."""
    nearest_end = min(value, 1 - value)
    return f"{value:.{1 if nearest_end >= 0.01 else 2 if nearest_end >= 0.001 else 3}%}"


def bar(fraction: float | None, width: int, style: str = "") -> Text:
    eighths = round(min(max(fraction or 0, 0), 1) * width * 8)
    filled = "█" * (eighths // 8) + " ▏▎▍▌▋▊▉"[eighths % 8].strip()
    return Text.assemble((filled, style), ("·" * (width - len(filled)), "dim"))


def meter(fraction: float, width: int, style: str = "cyan") -> Text:
    """A thin bar for progress, unlike the bars of rates."""
    filled = round(min(max(fraction, 0), 1) * width)
    return Text.assemble(("━" * filled, style), ("┄" * (width - filled), "dim"))


def beside(blocks: Sequence[Sequence[Text]], widths: Iterable[int], gap: int = 2) -> list[Text]:
    """Blocks of lines, side by side."""
    sizes, blank = list(widths), Text()
    return [
        Text(" " * gap).join(fit(piece, size) for piece, size in zip(pieces, sizes, strict=True))
        for pieces in zip_longest(*blocks, fillvalue=blank)
    ]


def hints(*pairs: tuple[str, str]) -> Text:
    """Keys and what they do."""
    return Text("  ").join(Text.assemble((key, "bold"), f" {does}") for key, does in pairs)
