"""A picture in characters, so that it shows over SSH and in tmux."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from rich.color import Color
from rich.style import Style
from rich.text import Text

_SHADES = " ░▒▓█"


def picture(pixels: NDArray[np.uint8], width: int, height: int, *, colour: bool) -> list[Text]:
    """`pixels` is square, with 1 or 3 channels. A cell holds two, one above the other."""
    rows = min(width // 2, height)
    if rows < 1:
        return []
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    margin = " " * (width // 2 - rows)
    if not colour:
        grey = np.asarray(image.convert("L").resize((2 * rows, rows), Image.Resampling.BOX))
        levels = (grey.astype(int) - grey.min()) * len(_SHADES) // (int(np.ptp(grey)) + 1)
        return [Text(margin + "".join(_SHADES[level] for level in row)) for row in levels]
    small = image.convert("RGB").resize((2 * rows, 2 * rows), Image.Resampling.BOX)
    # Four shades apart looks the same, and lets neighbouring cells share a style.
    dots = [list(map(tuple, row)) for row in (np.asarray(small) & 0xFC).tolist()]
    return [
        Text.assemble(margin, *(("▀", _style(*pair)) for pair in zip(upper, lower, strict=True)))
        for upper, lower in zip(dots[::2], dots[1::2], strict=True)
    ]


@lru_cache(maxsize=4096)
def _style(upper: tuple[int, ...], lower: tuple[int, ...]) -> Style:
    return Style(color=Color.from_rgb(*upper), bgcolor=Color.from_rgb(*lower))
