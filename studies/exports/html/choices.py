"""How a report's models were trained, and how their thresholds and options were chosen."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from statistics import median

from studies.exports.html.page import Block, Part
from studies.exports.tables.table import Cell, Column, Table, count, number
from studies.results.arms import Arm
from studies.results.verdict import Verdict
from studies.store import event_log
from studies.store.store import Store
from trainers.events import Started
from trainers.metrics.operating_point import OperatingPoint
from trainers.settings.config import TRAINING_OPTIONS, RunConfig
from trainers.text import counted

_CHECKPOINTS = {
    "auc": "the epoch with the best validation AUC",
    "last": "its last epoch",
    "loss": "the epoch with the lowest validation loss",
    "fair": "the fairest epoch on validation within an AUC budget",
}


def choices_part(
    arms: Sequence[Arm],
    point: OperatingPoint,
    tuned: Mapping[str, int],
    rule: str,
    verdict: Verdict,
) -> Part:
    """`tuned` has, by method, the trials that chose its options. `rule` tells how one was taken."""
    config = arms[0].config
    blocks: list[Block] = [
        f"Training used Adam{'W' * (config.weight_decay > 0)}, with {_settings(config)}. "
        f"Each run kept {_CHECKPOINTS[config.select]}.",
        _methods(arms, tuned),
        f"A model gives a probability for each label. Its threshold was set on validation for "
        f"{point.description}, and then frozen. A score at or above it is positive.",
        _thresholds([arm for arm in arms if arm.finished]),
        *filter(None, [rule]),
        *[_considered(verdict)] * bool(verdict.considered),
    ]
    return Part("How it was chosen", blocks)


def versions_table(store: Store, runs: Iterable[str]) -> Table:
    """A run that resumed with other software counts under each."""
    seen: Counter[tuple[str, str, str]] = Counter()
    for run in runs:
        events = (event for _, event in event_log.read(store.folder(run).events))
        seen.update(
            {
                (e.device, e.precision, ", ".join(f"{k} {v}" for k, v in e.versions.items()))
                for e in events
                if isinstance(e, Started)
            }
            or {("not recorded", "", "")}
        )
    columns = ("Device", "Precision", "Versions", Column("Runs"))
    rows = ((*key, count(runs)) for key, runs in sorted(seen.items()))
    return Table.of("What the runs were made with", columns, rows)


def _settings(config: RunConfig) -> str:
    settings = config.settings()
    if config.weights_sha256:
        settings["weights"] = f"{PurePath(config.weights).name} (SHA-256 {config.weights_sha256})"
    unused = ("select", "select_auc_drop" * (config.select != "fair"))
    shown = (option.name for option in TRAINING_OPTIONS if option.name not in unused)
    return ", ".join(
        name.replace("_", " ") + ("" if value is True else f" {value}")
        for name in shown
        if (value := settings.get(name))
    )


def _methods(arms: Sequence[Arm], tuned: Mapping[str, int]) -> Table:
    def row(arm: Arm) -> list[str]:
        info, options = arm.config.info, arm.config.options
        values = ", ".join(
            f"{o.symbol or o.name} = {value:.4g}"
            if isinstance(value, float)
            else f"{o.symbol or o.name} = {value}"
            for o in info.options
            if (value := options.get(o.name)) is not None
        )
        if not options:
            origin = ""
        elif trials := tuned.get(arm.config.method):
            origin = f"Tuned on validation, in {counted(trials, 'trial')}"
        elif all(options.get(o.name) == o.default for o in info.options):
            origin = "The defaults"
        else:
            origin = "Set by the author or the cohort's format; no tuning is recorded"
        return [arm.title, info.summary, values, origin]

    columns = ("Method", "What it does", "Options", "Where they come from")
    return Table.of("Methods and their options", columns, map(row, arms))


def _considered(verdict: Verdict) -> Table:
    columns = ("Method", Column("Matched EOdds", "Change in"), Column("AUC", "Change in"), "")
    rows: list[list[Cell | str]] = [
        [
            own.arm.title,
            *(number(-fall, signed=True) for fall in (own.gain, own.auc_drop)),
            "chosen" * (own.arm.name == verdict.recommended),
        ]
        for own in verdict.considered
    ]
    return Table.of("On validation, against the baseline", columns, rows)


def _thresholds(arms: Sequence[Arm]) -> Table:
    def cell(arm: Arm, label: str) -> Cell:
        logits = (run.report.labels[label].threshold for run in arm.finished.values())
        cuts = [(1 + math.tanh(logit / 2)) / 2 for logit in logits]
        return Cell(f"{median(cuts):.3f}", f"({min(cuts):.3f}–{max(cuts):.3f})" * (len(cuts) > 1))

    labels = list(next(iter(arms[0].finished.values())).report.labels)
    columns = [Column(name, align="left") for name in ("Method", *labels)]
    rows: list[list[Cell | str]] = [[a.title, *(cell(a, label) for label in labels)] for a in arms]
    notes = ["The median over seeds, and the range."] * any(len(a.finished) > 1 for a in arms)
    return Table.of("Thresholds, as probabilities", columns, rows, notes)
