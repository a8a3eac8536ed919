"""Which rows the run list has, and how each is drawn."""

from collections.abc import Callable, Collection, Iterable, Sequence
from math import inf
from typing import Any

from rich.text import Text

from studies.queue.progress import duration
from studies.store.records import Run, describe
from wgeo_tui.app.snapshot import Entry, Group
from wgeo_tui.app.widgets.lettering import STATUS, fit, meter, plain, short, spread

Row = Group | Entry

_BY_STATUS = ("running", "failed", "interrupted", "stopped", "queued", "done")
SORTS: dict[str, Callable[[Entry], Any] | None] = {
    "queue order": None,
    "status": lambda entry: _BY_STATUS.index(entry.run.status),
    "method": lambda entry: (entry.run.config.method, entry.run.config.seed),
    "AUC": lambda entry: inf if entry.run.auc is None else -entry.run.auc,
    # One answer for everyone scores as perfectly fair, and must not come first.
    "Joint EOdds": lambda e: (
        inf if e.run.joint_eodds is None or e.run.constant else e.run.joint_eodds
    ),
}
_WIDE = 44


def _matching(group: Group, words: Sequence[str]) -> list[Entry]:
    """Each word must be found in the run's study, arm, method, seed, status, cohort or id."""
    entries = group.entries
    for word in words:
        if word not in group.name.casefold() or _is_seed(word):
            entries = [entry for entry in entries if _has(entry, word)]
    return entries


def _is_seed(word: str) -> bool:
    return word[0] == "s" and word[1:].isdecimal()


def _has(entry: Entry, word: str) -> bool:
    run, config = entry.run, entry.run.config
    if _is_seed(word):
        return word[1:] == str(config.seed)
    text = f"{entry.arm} {config.method} {run.status} {run.cohort.name} {config.model}"
    return word in text.casefold() or (len(word) > 3 and run.id.startswith(word))


def arrange(
    groups: Iterable[Group], folded: Collection[str], words: Sequence[str], sort: str
) -> list[Row]:
    rows: list[Row] = []
    for group in groups:
        entries = _matching(group, words)
        if entries or not words:
            rows.append(group)
        if words or group.name not in folded:
            key = SORTS[sort]
            rows += sorted(entries, key=key) if key else entries
    return rows


def group_line(group: Group, width: int, *, folded: bool) -> Text:
    tally = group.tally
    right = plain(f"✗{tally.counts['failed']} " if tally.counts["failed"] else "", "red")
    if width >= _WIDE and group.active:
        if tally.seconds_left is not None:
            right += plain(f"~{duration(tally.seconds_left)} ", "dim")
        right += meter(tally.fraction, 6) + " "
    right += plain(f"{tally.counts['done']}/{tally.total}", "" if group.active else "dim")
    return spread(Text("▸ " if folded else "▾ ") + plain(group.title, "bold"), right, width)


def entry_line(entry: Entry, width: int, sort: str, *, marked: bool) -> Text:
    """A narrow list has a figure only if it is sorted by one."""
    run, wide = entry.run, width >= _WIDE
    sign, style = STATUS[run.status]
    name = plain(entry.arm, "bold magenta" if marked else "")
    if wide and (detail := describe(run.config).removeprefix(entry.arm).strip()):
        name += plain(" " + detail.removeprefix("wgeo "), "dim")
    lead = plain(("◆" if marked else " ") * (wide or marked), "magenta") + plain(sign, style) + " "
    state = fit(_state(run, sort, wide), 16 if wide else 7, "right")
    return spread(lead + name, plain(f"s{run.config.seed} ", "dim") + state, width)


def figures_in_list(width: int, sort: str) -> str:
    """What the figures of the list's lines are."""
    if width >= _WIDE:
        return "AUC, EOdds: validation, all labels, kept epoch"
    return "validation, all labels" if sort in ("AUC", "Joint EOdds") else ""


def _state(run: Run, sort: str, wide: bool) -> Text:
    if run.status == "running":
        left = duration(run.seconds_left) if wide and run.seconds_left is not None else ""
        percent = f"{run.fraction:4.0%}" if run.fraction < 0.995 else " 99%"
        return plain(f"{left} " * wide, "dim") + meter(run.fraction, 5 if wide else 3) + percent
    if run.status == "done":
        eodds = plain("same", "yellow") if run.constant else plain(short(run.joint_eodds))
        auc, done = plain(short(run.auc)), eodds if run.constant else plain("done", "dim")
        return auc + "   " + eodds if wide else {"AUC": auc, "Joint EOdds": eodds}.get(sort, done)
    if run.status == "queued" and run.note and wide:
        return plain(run.note, "dim")
    return plain("resumes" if run.status == "interrupted" else run.status, STATUS[run.status][1])
