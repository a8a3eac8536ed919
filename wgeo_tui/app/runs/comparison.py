"""Runs side by side, as tables. Each change is from the first run."""

from collections.abc import Sequence
from string import ascii_lowercase

from studies.exports.tables.report import heading
from studies.exports.tables.table import UNDEFINED, Cell, Column, Table, decimal
from studies.store.records import Run
from trainers.metrics.reading import SYNTHETIC
from trainers.metrics.report import JOINT
from wgeo_tui.app.runs.history import Shown


def comparison_tables(runs: Sequence[Run], shown: Sequence[Shown]) -> list[Table]:
    """`shown` has one split for all runs."""
    tables = (_groups(shown), _figures(runs, shown), _settings(runs))
    return [table for table in tables if table.rows]


def _letters(count: int, group: str = "") -> list[Column]:
    return [Column(letter, group, "left") for letter in ascii_lowercase[:count]]


def _changes(values: Sequence[float | None]) -> list[Cell]:
    first, *rest = values

    def change(value: float | None) -> str:
        return "" if value is None or first is None else decimal(value - first, signed=True)

    return [Cell(decimal(first)), *(Cell(decimal(value), change(value)) for value in rest)]


def _groups(shown: Sequence[Shown]) -> Table:
    found = [{(g.attribute, g.group): g for g in each.label.groups} for each in shown]
    rows = [
        [
            Cell(" ".join(key)),
            *_changes([own[key].tpr if key in own else None for own in found]),
            *_changes([own[key].fpr if key in own else None for own in found]),
        ]
        for key in dict.fromkeys(key for own in found for key in own)
    ]
    rates = [*_letters(len(shown), "TPR"), *_letters(len(shown), "FPR")]
    title = f"Each group on {shown[0].split}, and its change from a"
    return Table.of(title, ("Group", *rates), rows)


def _figures(runs: Sequence[Run], shown: Sequence[Shown]) -> Table:
    labels = [each.label for each in shown]
    keys = sorted(dict.fromkeys(k for label in labels for k in label.eodds), key=JOINT.__eq__)
    figures = {
        "AUC": [label.auc for label in labels],
        **{f"{heading(key)} EOdds": [label.eodds.get(key) for label in labels] for key in keys},
        "Joint EOM": [label.eom[JOINT] for label in labels],
    }
    rows = [[Cell(name), *_changes(values)] for name, values in figures.items()]
    rows.append([Cell("Joint chance level"), *(Cell(decimal(f.chance[JOINT])) for f in labels)])
    notes = [
        "These are single runs, and seeds differ too. A benchmark says whether a change is real."
    ]
    if len({run.cohort.fingerprint for run in runs}) > 1:
        notes.insert(0, "Warning: these runs were scored on different cohorts.")
    notes += [
        f"Warning: {letter} gives everyone the same answer, which scores as fair."
        for letter, label in zip(ascii_lowercase, labels, strict=False)
        if label.constant
    ]
    notes += [SYNTHETIC] * any(run.cohort.synthetic for run in runs)
    return Table.of(f"Overall, on {shown[0].split}", ("", *_letters(len(runs))), rows, notes)


def _settings(runs: Sequence[Run]) -> Table:
    settings = [
        {"cohort": f"{run.cohort.title} {run.cohort.fingerprint[:6]}", **run.config.flat()}
        for run in runs
    ]
    names = dict.fromkeys(name for own in settings for name in own)
    rows = [
        [name, *(UNDEFINED if own.get(name) is None else str(own[name]) for own in settings)]
        for name in names
        if len({own.get(name) for own in settings}) > 1
    ]
    return Table.of("Settings that differ", ("", *_letters(len(runs))), rows)
