"""A verdict, as the first lines of a panel. Its caveats are left to the notes under the tables."""

import re

from msgspec.structs import replace
from rich.console import RenderableType
from rich.text import Text

from studies.results.verdict import Verdict
from wgeo_tui.app.widgets.lettering import plain

_KEYS = {"--no-attribute-methods": "press a", r"wgeo repair [0-9a-f]+": "press R"}


def paragraph(sentences: tuple[str, ...]) -> Text:
    return plain(" ".join(sentences))


def with_keys(verdict: Verdict) -> Verdict:
    """The Results tab's keys in place of commands. A caveat that names one is advice."""

    def keyed(sentence: str) -> str:
        for command, key in _KEYS.items():
            sentence = re.sub(command, key, sentence)
        return sentence

    steps = [caveat for caveat in verdict.caveats if keyed(caveat) != caveat]
    return replace(
        verdict,
        advice=tuple(map(keyed, (*verdict.advice, *steps))),
        caveats=tuple(caveat for caveat in verdict.caveats if caveat not in steps),
    )


def verdict_lines(verdict: Verdict, *, brief: bool) -> RenderableType:
    """Each part under a word in the margin. `brief` counts the gain in patients alone."""
    from rich.table import Table

    costs = tuple(s for s in verdict.effects if s.startswith(("AUC ", "At its own ")))
    gains = tuple(sentence for sentence in verdict.effects if sentence not in costs)
    if brief and len(gains) > 1 and gains[1].startswith("It "):
        basis = gains[0].partition(", ")[0]
        gains = (f"{basis} it {gains[1].removeprefix('It ')}", *gains[2:])
    harms = plain(" ".join(verdict.harms), "yellow")
    parts = {
        "Do": plain(" ".join(verdict.advice), "cyan"),
        "Who": paragraph(verdict.fails),
        "Gain": paragraph(gains),
        "Cost": Text(" ").join(filter(None, (paragraph(costs), harms))),
    }
    table = Table.grid(padding=(0, 1))
    table.add_column(no_wrap=True, width=4)
    for word, text in parts.items():
        if text:
            table.add_row(plain(word, "blue"), text)
    return table
