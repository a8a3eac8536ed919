"""Prints a run's report or a study's table, each under its verdict."""

import sys
from typing import Any

from studies.exports.descriptions import study_summary
from studies.exports.export import ExportOptions, subject
from studies.exports.of_run import OfRun
from studies.exports.tables.report import report_tables
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.errors import InputError
from trainers.text import printable
from wgeo_tui.cli.output import print_json
from wgeo_tui.cli.tables import print_tables, print_verdict


def print_queued(store: Store, target: Run | Study, *, as_json: bool) -> None:
    """For --detach: the run's id or the study's name, which other commands take."""
    if not as_json:
        print(target.id if isinstance(target, Run) else printable(target.name))
    elif isinstance(target, Run) or target.plan:
        print_result(store, target, as_json=True)
    else:
        print_json(study_summary(target, store.runs(target.run_ids)))


def print_result(
    store: Store, target: Run | Study, *, as_json: bool, epoch: int | None = None, **flags: Any
) -> None:
    """`flags` are fields of ExportOptions, such as `operating_point`. None means not given."""
    options = ExportOptions(**{name: value for name, value in flags.items() if value is not None})
    if isinstance(target, Run):
        found = OfRun(store, store.run(target.id), options)
        if as_json:
            print_json(found.json())
        else:
            _print_run(found, epoch)
        return
    study = subject(store, [target.name], options)
    if as_json:
        print_json(study.json())
    else:
        tables, (verdict,) = study.tables(), study.verdicts().values()
        print_verdict(verdict)
        print_tables(tables)
        if sys.stdout.isatty():  # where the tables have pushed the verdict off the screen
            print()
            print_verdict(verdict)


def _print_run(found: OfRun, epoch: int | None) -> None:
    """The test report where there is one, else the latest on validation."""
    run, split = found.run, found.options.split
    note = f": {run.note}" if run.note else ""
    print(printable(f"{run.id}  {run.title}  {run.cohort.title}  {run.status}{note}"))
    settings = run.config.settings().items()
    print(printable("  ".join(f"{name}={value}" for name, value in settings)))
    epochs = {each.epoch: each.validation for each in found.store.epochs(run.id)}
    if epoch is not None and (epoch not in epochs or split == "test"):
        raise InputError(f"Run {run.id} has validation reports for {len(epochs)} epochs, from 1.")
    if split == "test" and not run.tested:
        raise InputError(f"Run {run.id} has not been evaluated on test. Use --split validation.")
    shown = epoch or run.selected_epoch or run.epoch
    rule = f", selected by {run.config.select}" if shown == run.selected_epoch else ""
    title = f"Epoch {shown}/{run.config.epochs}{rule}"
    if epoch is None and run.selected_epoch:
        tables = found.tables(title=run.title if run.config.parent else title)
        print()
        print_verdict(found.verdicts()[run.id])
        print_tables(tables)
    elif report := epochs.get(shown):
        if found.options.point.target is not None:
            raise InputError("--operating-point is for the selected epoch of a finished run.")
        notes = ["Thresholds are logits, and come from validation."]
        synthetic = run.cohort.synthetic
        print()
        print_tables(
            report_tables(report, title=title, split="validation", synthetic=synthetic, notes=notes)
        )
