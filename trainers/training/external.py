"""External validation: a finished model, at its frozen thresholds, on another cohort's rows."""

from dataclasses import replace
from time import monotonic

import numpy as np

from trainers.cohorts.cohort import Cohort
from trainers.events import Epoch, Started, Tested, Trained
from trainers.failures import explained_failures
from trainers.metrics.evaluate import evaluate
from trainers.runtime import Runtime
from trainers.settings.config import RunConfig
from trainers.trained_model import TrainedModel
from trainers.training.hardware import choose_device
from trainers.training.loop import versions
from trainers.training.run_folder import RunFolder
from trainers.training.score_files import save_scores, write_predictions
from trainers.training.scoring import apply_model


def validate_externally(
    config: RunConfig,
    cohort: Cohort,
    parent: RunFolder,
    trained_on: Cohort,
    folder: RunFolder,
    runtime: Runtime,
) -> None:
    """The cohort's labels are among the model's. Its validation report is the parent's."""
    began = monotonic()
    with explained_failures(config):
        device = str(choose_device(runtime.device))
        runtime.emit(Started(device, "float32", runtime.threads, versions()))
        trained = TrainedModel.load(parent.best)
        card, names, rows = trained.card, cohort.truth.label_names, cohort.rows("test")
        kept = [card.labels.index(name) for name in names]
        thresholds = [card.thresholds[label] for label in kept]
        logits = apply_model(trained, config, cohort, rows, runtime, "evaluating")[:, kept]
        folder.scores.mkdir(exist_ok=True)
        save_scores(folder.test_scores, logits)
        write_predictions(folder.predictions("test"), cohort, rows, names, logits, thresholds)
        test = evaluate(logits, cohort.truth.take(rows), thresholds, intervals=True)

        truth = trained_on.truth.take(trained_on.rows("validation"))
        truth = replace(truth, label_names=names, labels=truth.labels[:, kept])
        scores = np.load(parent.validation_scores(card.epoch), allow_pickle=False)[:, kept]
        validation = evaluate(scores, truth, thresholds, intervals=True)
    losses = np.logaddexp(0, scores) - scores * truth.labels
    seconds = monotonic() - began
    loss = float(np.nanmean(losses, axis=0).mean())
    runtime.emit(Epoch(card.epoch, {}, loss, validation, len(rows) / seconds, seconds))
    runtime.emit(Trained(card.epoch, validation))
    runtime.emit(Tested(test))
