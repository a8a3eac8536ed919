"""The public JSON forms of runs and studies."""

from typing import Any

from studies.queue.progress import tally
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.repairs.record import read_record


def run_summary(run: Run) -> dict[str, Any]:
    return {
        "id": run.id,
        "status": run.status,
        "method": run.config.method,
        "seed": run.config.seed,
        "config": run.config.flat(),
        "cohort": run.cohort,
        "epoch": run.epoch,
        "selected_epoch": run.selected_epoch,
        "progress": run.fraction,
        "seconds_left": run.seconds_left,
        "note": run.note,
        "error": run.note if run.status == "failed" else None,
        "slurm_job": run.job,
    }


def run_json(store: Store, run: Run, point: OperatingPoint = YOUDEN) -> dict[str, Any]:
    """Until a checkpoint is selected, `validation` is the latest epoch's."""
    from studies.results.reports import current_report

    validation = current_report(store, run, "validation", point)
    epochs = store.epochs(run.id)
    return {
        **run_summary(run),
        "folder": str(store.folder(run.id).path),
        "operating_point": str(point if validation else YOUDEN),
        "validation": validation or (epochs[-1].validation if epochs else None),
        "test": current_report(store, run, "test", point),
        "reads_attributes": run.config.info.reads_attributes,
        "repair": read_record(store.folder(run.id).repair),
        "history": [
            {
                "epoch": epoch.epoch,
                "losses": epoch.losses,
                "validation_loss": epoch.validation_loss,
                "auc": epoch.validation.auc,
                "eodds": epoch.validation.eodds,
                "rows_per_second": epoch.rows_per_second,
                "picked": epoch.picked,
            }
            for epoch in epochs
        ],
    }


def study_summary(study: Study, runs: list[Run]) -> dict[str, Any]:
    return {
        "name": study.name,
        "kind": study.kind,
        "cohort": study.cohort,
        "counts": dict(tally(runs).counts),
        "runs": [run_summary(run) for run in runs],
    }
