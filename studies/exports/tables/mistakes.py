"""The rows that a model gets wrong, as a table."""

from typing import TYPE_CHECKING

from studies.exports.tables.table import UNDEFINED, Cell, Column, Table, decimal
from trainers.metrics.reading import SYNTHETIC
from trainers.text import counted

if TYPE_CHECKING:
    from studies.results.mistakes import Mistake, Mistakes


def mistakes_table(found: "Mistakes", limit: int | None = None) -> Table:
    shown = found.rows[:limit]
    seeds = len(found.runs)
    columns = [
        *(Column(header, align="left") for header in ("Row", "Patient", "Label", "Kind")),
        Column("Score", parts=("", "threshold")),
        Column("Seeds", parts=("wrong", "all")),
        *(Column(name, align="left") for name in (shown[0].groups if shown else ())),
    ]
    missed = sum(mistake.kind == "missed" for mistake in found.rows)
    patients = counted(len({mistake.patient for mistake in found.rows}), "patient")
    alarms = len(found.rows) - missed
    kinds = [f"{missed:,} missed"] * bool(missed) + [counted(alarms, "false alarm")] * bool(alarms)
    errors = f"{' and '.join(kinds)} in {patients}" if kinds else "no such error"
    title = f"{found.title}: {errors}, on {found.split}"
    cuts = {mistake.label: mistake.threshold for mistake in shown}
    thresholds = ", ".join(f"{label} {cut:.3f}" for label, cut in sorted(cuts.items()))
    order = (
        "Rows that any seed gets wrong, those of most seeds first. Score: the seeds' mean"
        if found.pooled and seeds > 1
        else "Furthest from the threshold first. Score: the model's probability"
    )
    notes = [SYNTHETIC] * found.synthetic
    if shown:
        notes.append(f"{order}, against a threshold of {thresholds}.")
    if shown and seeds > 1:
        notes.append(f"Seeds: how many of the {seeds} get the row wrong.")
    if len(shown) < len(found.rows):
        notes.append(f"These are the worst {len(shown):,}. --limit 0 lists all.")
    return Table.of(title, columns, map(_row, shown), notes)


def _row(mistake: "Mistake") -> list[Cell | str]:
    return [
        mistake.row,
        mistake.patient,
        mistake.label,
        mistake.kind,
        Cell(decimal(mistake.score), data=(mistake.score, mistake.threshold)),
        Cell(f"{mistake.wrong_seeds}/{mistake.seeds}", data=(mistake.wrong_seeds, mistake.seeds)),
        *(Cell(group or UNDEFINED, data=(group,)) for group in mistake.groups.values()),
    ]
