"""A verdict, as the first lines of a panel. Its caveats are left to the notes under the tables."""

from rich.console import RenderableType
from rich.text import Text

from studies.results.verdict import Verdict
from wgeo_tui.app.widgets.lettering import plain


def paragraph(sentences: tuple[str, ...]) -> Text:
    return plain(" ".join(sentences))


def verdict_lines(verdict: Verdict, *, brief: bool) -> RenderableType:
    """Each part under a word in the margin. `brief` leaves out what a table of the groups shows."""
    effects = [s for s in verdict.effects if not (brief and s.startswith("It "))]
    costs = tuple(sentence for sentence in effects if sentence.startswith("AUC "))
    harms = plain(" ".join(verdict.harms[: 1 if brief else None]), "yellow")
    parts = {
        "Do": plain(" ".join(verdict.advice), "cyan"),
        "Who": paragraph(verdict.fails),
        "Gain": paragraph(tuple(sentence for sentence in effects if sentence not in costs)),
        "Cost": Text(" ").join(filter(None, (paragraph(costs), harms))),
    }
    from rich.table import Table

    table = Table.grid(padding=(0, 1))
    table.add_column(no_wrap=True, width=4)
    for word, text in parts.items():
        if text:
            table.add_row(plain(word, "blue"), text)
    return table
