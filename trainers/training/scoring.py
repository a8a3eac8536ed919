"""Applying a finished run: to its own test rows, or to any rows of another cohort."""

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.cohort import Cohort
from trainers.errors import TrainingError
from trainers.events import Tested
from trainers.failures import explained_failures
from trainers.metrics.evaluate import evaluate
from trainers.repairs.offsets import add_offsets
from trainers.runtime import Runtime
from trainers.settings.config import RunConfig
from trainers.trained_model import TrainedModel
from trainers.training.hardware import Hardware, choose_device
from trainers.training.inputs import score
from trainers.training.preparation import open_inputs
from trainers.training.progress import Pacer
from trainers.training.run_folder import RunFolder
from trainers.training.score_files import save_scores, write_predictions


def evaluate_test(config: RunConfig, cohort: Cohort, folder: RunFolder, runtime: Runtime) -> None:
    """Score the test rows with the selected epoch's weights and validation thresholds."""
    with explained_failures(config):
        trained = TrainedModel.load(folder.best)
        rows, card = cohort.rows("test"), trained.card
        logits = apply_model(trained, config, cohort, rows, runtime, "testing")
        folder.scores.mkdir(exist_ok=True)
        save_scores(folder.test_scores, logits)
        table = folder.predictions("test")
        write_predictions(table, cohort, rows, card.labels, logits, card.thresholds)
        report = evaluate(logits, cohort.truth.take(rows), card.thresholds, intervals=True)
        runtime.emit(Tested(report))


def apply_model(
    trained: TrainedModel,
    config: RunConfig,
    cohort: Cohort,
    rows: NDArray[np.intp],
    runtime: Runtime,
    phase: str,
) -> NDArray[np.float32]:
    hardware = Hardware(choose_device(runtime.device))
    hardware.activate(runtime.threads)
    pacer = Pacer(runtime)
    inputs = open_inputs(config, cohort, hardware, pacer, runtime.cores)
    hardware.place(trained.model)
    logits = score(trained.model, inputs, rows, config.batch_size, pacer.preparing(phase))
    broken = rows[~np.isfinite(logits).all(axis=1)]
    if len(broken):
        raise TrainingError(
            f"The model gives a NaN or infinite score for the row {cohort.row_ids[broken[0]]} "
            f"({len(broken):,} in all). Check its values against the training rows'."
        )
    return add_offsets(logits, trained.card.offsets, cohort.truth.take(rows))
