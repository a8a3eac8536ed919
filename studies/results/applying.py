"""`wgeo predict`: a store's finished run, applied to a dataset file's cohort in this process."""

from collections.abc import Callable
from pathlib import Path

from studies.devices.machine import allowed_cores
from studies.plans.own_code import require_trust
from studies.results.reports import run_thresholds
from studies.store.outputs import check_output
from studies.store.store import Store
from trainers.cohorts.load import load_cohort
from trainers.errors import InputError, TrainingError
from trainers.events import Event, Progress
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.predict import Predicted, predict
from trainers.runtime import Runtime
from trainers.training.hardware import choose_device


def predict_with_run(
    store: Store,
    run_id: str,
    dataset: Path,
    output: Path,
    device: str = "auto",
    progress: Callable[[int, int], None] | None = None,
    *,
    operating_point: OperatingPoint = YOUDEN,
    trust_code: bool = False,
) -> Predicted:
    run = store.run(run_id)
    if run.config.external and run.config.parent:
        run = store.run(run.config.parent)
    weights = store.folder(run.id).best
    if run.selected_epoch is None:
        fix = "wait" if run.active else "resume"
        raise InputError(
            f"Run {run.id} has not finished training: its status is {run.status}. "
            f"Use `wgeo {fix} {run.id}` first."
        )
    check_output(output, store, datasets=[dataset])
    require_trust(store, [run.config], trust_code)
    thresholds = None if operating_point == YOUDEN else run_thresholds(store, run, operating_point)
    try:
        choose_device(device)
    except TrainingError as error:
        raise InputError(str(error)) from None
    cohort = load_cohort(dataset, targets=False, progress=progress)

    def emit(event: Event) -> None:
        if progress and isinstance(event, Progress):
            progress(round(event.fraction * len(cohort.truth)), len(cohort.truth))

    cores = allowed_cores()
    runtime = Runtime(device, run.config.threads(cores), cores, emit)
    return predict(weights, cohort, output, runtime, thresholds)
