"""What the Runs tab shows when the cursor is on a study."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from studies.queue.progress import duration
from studies.results.verdict import Verdict
from wgeo_tui.app.snapshot import Group
from wgeo_tui.app.widgets.lettering import STATUS, dotted, fit, meter, plain
from wgeo_tui.app.widgets.verdict import verdict_lines

_MOST_ARMS = 60
_MOST_SIGNS = 200
_MOST_FAILURES = 10


def group_heading(group: Group, width: int) -> list[Text]:
    study, tally = group.study, group.tally
    about = (plain(study.kind, "dim"), plain(study.cohort.title, "dim")) if study else ()
    left = f"~{duration(tally.seconds_left)} left" if tally.seconds_left is not None else None
    progress = meter(tally.fraction, width // 8) + " " if group.active else Text()
    stopped = plain("stopped" if study and study.stopped else "", "yellow")
    return [
        fit(dotted(plain(group.title, "bold"), *about), width),
        fit(progress + dotted(left, stopped, str(tally)), width),
    ]


def overview(group: Group, verdict: Verdict | None) -> Iterator[RenderableType]:
    """The verdict, a sign for each run by arm, and why any failed."""
    if verdict:
        yield from (verdict_lines(verdict, brief=True), Text())
    elif group.study and group.tally.counts["done"]:
        yield from (plain("Weighing the results…", "dim"), Text())
    arms: dict[str, list[tuple[str, str]]] = {}
    for entry in group.entries:
        arms.setdefault(entry.arm, []).append(STATUS[entry.run.status])
    wide = max((plain(arm).cell_len for arm in arms), default=0)
    for arm, signs in list(arms.items())[:_MOST_ARMS]:
        line = Text.assemble(*((f"{sign} ", style) for sign, style in signs[:_MOST_SIGNS]))
        yield fit(arm, wide + 2) + line + "…" * (len(signs) > _MOST_SIGNS)
    if len(arms) > _MOST_ARMS:
        yield plain(f"and {len(arms) - _MOST_ARMS:,} more", "dim")
    yield Text()
    failed = [entry.run for entry in group.entries if entry.run.status == "failed"]
    for run in failed[:_MOST_FAILURES]:
        yield plain(f"✗ {run.title}: ", "red") + plain(run.note)
    if group.study and group.study.plan and group.study.plan.note:
        yield plain(group.study.plan.note, "yellow")
