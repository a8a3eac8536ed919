"""Prints a run's report or a study's table."""

from studies.exports.descriptions import run_json, study_summary
from studies.exports.tables.report import report_tables
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.errors import InputError
from trainers.text import printable
from wgeo_tui.cli.output import print_json
from wgeo_tui.cli.tables import print_tables


def print_queued(store: Store, target: Run | Study, *, as_json: bool) -> None:
    """For --detach: the run's id or the study's name, which other commands take."""
    if not as_json:
        print(target.id if isinstance(target, Run) else printable(target.name))
    elif isinstance(target, Run) or target.plan:
        print_result(store, target, as_json=True)
    else:
        print_json(study_summary(target, store.runs(target.run_ids)))


def print_result(store: Store, target: Run | Study, *, as_json: bool) -> None:
    if isinstance(target, Run):
        run = store.run(target.id)
        if as_json:
            print_json(run_json(store, run))
        else:
            print_run(store, run)
        return
    from studies.exports.export import export_json, export_tables

    if as_json:
        print_json(export_json(store, [target.name]))
    else:
        print_tables(export_tables(store, [target.name]))


def print_run(store: Store, run: Run, split: str | None = None, epoch: int | None = None) -> None:
    """The test report where there is one, else the latest on validation."""
    note = f": {run.note}" if run.note else ""
    print(printable(f"{run.id}  {run.title}  {run.cohort.title}  {run.status}{note}"))
    settings = run.config.settings().items()
    print(printable("  ".join(f"{name}={value}" for name, value in settings)))
    reports = store.reports(run.id)
    epochs = {each.epoch: each.validation for each in store.epochs(run.id)}
    if epoch is not None and (epoch not in epochs or split == "test"):
        raise InputError(f"Run {run.id} has validation reports for {len(epochs)} epochs, from 1.")
    if split == "test" and not reports.test:
        raise InputError(f"Run {run.id} has not been evaluated on test. Use --split validation.")
    split = split or ("test" if reports.test and epoch is None else "validation")
    selected = None if epoch else reports.test if split == "test" else reports.validation
    shown = epoch or run.selected_epoch or run.epoch
    if report := selected or epochs.get(shown):
        rule = f", selected by {run.config.select}" if shown == run.selected_epoch else ""
        tables = report_tables(
            report,
            title=f"Epoch {shown}/{run.config.epochs}{rule}",
            split=split,
            synthetic=run.cohort.synthetic,
            notes=["Thresholds are logits, and come from validation."],
        )
        print()
        print_tables(tables)
