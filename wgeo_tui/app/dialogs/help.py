"""The help screen. Its keys are read from the bindings, so the two cannot disagree."""

from collections.abc import Iterator
from typing import Any

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text
from textual.binding import Binding
from textual.dom import DOMNode
from textual.screen import Screen

from trainers.metrics.reading import CHANCE_MEANING
from wgeo_tui.app.dialogs.sheet import Sheet
from wgeo_tui.app.widgets.lettering import STATUS, plain

_TERMS = (
    ("TPR, FPR", "The shares of a group's positives, and of its negatives, called positive."),
    ("threshold", "A probability. It maximises TPR − FPR on validation, and is frozen for test."),
    ("↓ ↑", "The lowest and highest rates of an attribute. They set its gap."),
    ("▼ under", "Under-diagnosed: the attribute's lowest TPR."),
    ("▲ over", "Over-diagnosed: the attribute's highest FPR."),
    ("?", "The gap behind the mark could be chance."),
    ("†", "Too few patients to trust."),
    ("EOdds", "The equalized-odds gap: 0 is equal rates. Joint is the mean over attributes."),
    ("matched", "At the baseline's FPR, so that a moved threshold does not pass for a gain."),
    ("★ *", "Recommended, on validation. Distinguishable from the baseline."),
    ("EOM", "Equality of opportunity over both classes: 1 is equal rates."),
    ("chance, p", CHANCE_MEANING),
    ("same", "In the run list: everyone got the same answer, which scores as fair."),
)


_QUESTIONS = [
    ("whom it fails", "1 opens a run's groups, and Enter the patients behind a rate."),
    ("if that is real", "The first sentences say. A mark with ? could be chance."),
    ("what to do", "3 gives a study's verdict. R repairs a run, or adds repairs to a study."),
    ("what to hand in", "e writes the whole report, or a LaTeX table for a paper."),
]


def described_keys(screen: Screen[Any]) -> list[tuple[DOMNode, Binding]]:
    """The app's own keys that work on a screen now, one for each action."""
    found: dict[str, tuple[DOMNode, Binding]] = {}
    for node, binding, enabled, _ in screen.active_bindings.values():
        own = [kind for kind in type(node).__mro__ if kind.__module__.startswith("wgeo_tui.")]
        actions = {b.action for kind in own for b in vars(kind).get("BINDINGS", ())}
        if enabled and binding.action in actions and (binding.tooltip or binding.description):
            found.setdefault(binding.action, (node, binding))
    return list(found.values())


class HelpScreen(Sheet):
    BINDINGS = [Binding("question_mark,f1", "dismiss", show=False)]

    def __init__(self, under: Screen[Any]) -> None:
        self._keys = [
            (under.app.get_key_display(binding), binding.tooltip or binding.description)
            for _, binding in described_keys(under)
        ]
        super().__init__("help", self._content)

    def _content(self, width: int) -> Iterator[RenderableType]:
        yield _pairs("To learn", _QUESTIONS)
        keys = _pairs("Keys", self._keys)
        signs = [(sign, status) for status, (sign, _) in STATUS.items()]
        terms = _pairs("Reading the screen", [*_TERMS, *signs, ("◆", "marked for comparing")])
        if width < 130:
            yield from (Text(), keys, Text(), terms)
            return
        both = Table.grid(padding=(0, 6))
        both.add_column(width=60)
        both.add_row(keys, terms)
        yield from (Text(), both)


def _pairs(title: str, pairs: list[tuple[str, str]]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(justify="right", no_wrap=True, min_width=9)
    table.add_row("", plain(title, "bold blue"))
    for name, meaning in pairs:
        table.add_row(plain(name, "bold yellow"), plain(meaning))
    return table
