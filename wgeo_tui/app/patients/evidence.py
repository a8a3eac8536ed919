"""What the model saw of one row: its picture, or its features."""

from functools import partial
from pathlib import Path

from rich.console import Console
from rich.text import Text

from trainers.cohorts.cohort import Cohort
from trainers.images.decode import decode_image
from trainers.images.limits import BadImage
from wgeo_tui.app.widgets.chart import Panel
from wgeo_tui.app.widgets.lettering import plain, spread
from wgeo_tui.app.widgets.picture import picture

_SIDE = 256
"""Pixels: more than any terminal shows."""


def read_row(cohort: Cohort, index: int, *, colour: bool) -> Panel:
    if cohort.images is None:
        assert cohort.features is not None
        values = zip(cohort.feature_names, cohort.features[index].tolist(), strict=True)
        return partial(_features, list(values))
    path = Path(cohort.images.paths[index])
    try:
        with path.open("rb") as file:
            pixels = decode_image(file, _SIDE, cohort.images.decoding).pixels
    except OSError as error:
        return partial(_words, f"The picture {path} cannot be read: {error.strerror}.")
    except BadImage as error:
        return partial(_words, f"The picture {path} {error}.")
    return partial(picture, pixels, colour=colour)


def _features(values: list[tuple[str, float]], width: int, height: int) -> list[Text]:
    shown = values if len(values) <= height else values[: max(height - 1, 0)]
    lines = [spread(plain(name), plain(f"{value:.4g}"), min(width, 48)) for name, value in shown]
    more = len(values) - len(shown)
    return lines + [plain(f"and {more:,} more features", "dim")] * bool(more)


def _words(message: str, width: int, height: int) -> list[Text]:
    return list(plain(message, "yellow").wrap(Console(), width))
