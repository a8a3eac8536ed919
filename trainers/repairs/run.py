"""A repair as a run. It saves nothing on the way, so it may be killed and called again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import monotonic

import numpy as np
import torch
from msgspec.structs import replace
from numpy.typing import NDArray

from trainers.atomic import write_json
from trainers.cohorts.cohort import SPLITS, Cohort
from trainers.errors import TrainingError
from trainers.events import Epoch, Started, Trained
from trainers.failures import explained_failures
from trainers.methods.method import mean_bce
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.metrics.gaps import Floats
from trainers.repairs import refit
from trainers.repairs.fitting import fit
from trainers.repairs.offsets import add_offsets
from trainers.repairs.record import RepairRecord
from trainers.repairs.thresholds import fit_offsets
from trainers.runtime import Runtime, Stopped
from trainers.settings.config import RunConfig
from trainers.trained_model import TrainedModel
from trainers.training.hardware import Hardware, choose_device, scoring_mode
from trainers.training.loop import versions
from trainers.training.preparation import open_inputs
from trainers.training.progress import Pacer
from trainers.training.run_folder import RunFolder
from trainers.training.score_files import save_scores, write_predictions
from trainers.training.scoring import apply_model


def repair(
    config: RunConfig, cohort: Cohort, parent: RunFolder, folder: RunFolder, runtime: Runtime
) -> None:
    """Leaves what a trained run leaves. Raises `Stopped` when asked to, and `TrainingError`."""
    with explained_failures(config):
        began, device = monotonic(), choose_device(runtime.device)
        runtime.emit(Started(str(device), "float32", runtime.threads, versions()))
        trained = TrainedModel.load(parent.best)
        if trained.card.config.info.repair:
            raise TrainingError(
                f"Run {config.parent} is itself a repair, and has seen its validation rows. "
                f"Repair its parent, {trained.card.config.parent}, with a larger --max-auc-drop."
            )
        job = _Job(config, cohort, runtime, np.flatnonzero(cohort.splits != SPLITS.index("test")))
        mended = (_refit if config.method == "refit" else _thresholds)(job, trained)

        rows = cohort.rows("validation")
        logits, truth = mended.logits[job.validation], cohort.truth.take(rows)
        thresholds = fit_thresholds(logits, truth)
        card = replace(mended.trained.card, config=config, epoch=1, thresholds=thresholds)
        folder.scores.mkdir(parents=True, exist_ok=True)
        TrainedModel(mended.trained.model, card).save(folder.best)
        save_scores(folder.validation_scores(1), logits)
        held_out = mended.held_out.astype(np.float32) if mended.record.changed else logits
        save_scores(folder.held_out_scores, held_out)
        write_json(folder.repair, mended.record)
        table = folder.predictions("validation")
        write_predictions(table, cohort, rows, card.labels, logits, thresholds)

        report = evaluate(logits, truth, thresholds, intervals=True)
        loss = _loss(mended.logits[~job.validation], cohort.truth.labels[cohort.rows("train")])
        losses, seconds = {"total": loss, "bce": loss}, max(monotonic() - began, 1e-9)
        pace = len(job.rows) / seconds
        runtime.emit(Epoch(1, losses, _loss(logits, truth.labels), report, pace, seconds))
        runtime.emit(Trained(1, report))


@dataclass(frozen=True, eq=False)
class _Job:
    config: RunConfig
    cohort: Cohort
    runtime: Runtime
    rows: NDArray[np.intp]
    """All that a repair may see: the training and validation rows."""

    @property
    def validation(self) -> NDArray[np.bool_]:
        return np.asarray(self.cohort.splits[self.rows] == SPLITS.index("validation"))

    def scored(self, trained: TrainedModel, among: NDArray[np.bool_]) -> NDArray[np.float32]:
        rows = self.rows[among]
        return apply_model(trained, self.config, self.cohort, rows, self.runtime, "scoring")

    def attending(self) -> Callable[[], None]:
        pacer = Pacer(self.runtime)

        def attend() -> None:
            if self.runtime.should_stop():
                raise Stopped
            pacer.report("repairing", 0.0, preparing=True)

        return attend


@dataclass(frozen=True, eq=False)
class _Mended:
    trained: TrainedModel
    logits: NDArray[np.float32]
    """Of the job's rows."""
    held_out: Floats
    record: RepairRecord


def _thresholds(job: _Job, trained: TrainedModel) -> _Mended:
    card, truth, validation = trained.card, job.cohort.truth.take(job.rows), job.validation
    logits = np.empty(truth.labels.shape, np.float32)
    # Apart, so that validation's batches and therefore its last digits are the parent's.
    for among in (~validation, validation):
        logits[among] = job.scored(trained, among)
    budget = job.config.number("max_auc_drop")
    found = fit_offsets(logits, truth, validation, card.thresholds, budget, job.attending())
    mended = TrainedModel(trained.model, replace(card, offsets=found.offsets))
    return _Mended(mended, add_offsets(logits, found.offsets, truth), found.held_out, found.record)


def _refit(job: _Job, trained: TrainedModel) -> _Mended:
    truth, validation, head = job.cohort.truth.take(job.rows), job.validation, trained.model.head
    logits, order = np.empty(truth.labels.shape, np.float32), refit.sample_first(len(job.rows))
    components = refit.leading_components(_features(job, trained, order, logits), order)
    found = fit(
        logits,
        truth,
        validation,
        trained.card.thresholds,
        components.values,
        refit.STRENGTHS,
        job.config.number("max_auc_drop"),
        job.attending(),
    )
    changes = components.head_change(found.weights)
    with torch.no_grad():
        for parameter, change in zip((head.weight, head.bias), changes, strict=True):
            parameter += torch.from_numpy(change).to(parameter)
    weights = found.weights.astype(np.float32)
    logits += components.values @ weights[:, :-1].T + weights[:, -1]
    # A threshold is one row's score, so it must be the very number that the new head gives.
    logits[validation] = job.scored(trained, validation)
    return _Mended(trained, logits, found.held_out, found.record)


def _features(
    job: _Job, trained: TrainedModel, order: NDArray[np.intp], logits: NDArray[np.float32]
) -> Iterator[NDArray[np.float32]]:
    """What the head reads, for the job's rows in this order. The same pass fills `logits`."""
    config, runtime, model = job.config, job.runtime, trained.model
    hardware, pacer = Hardware(choose_device(runtime.device)), Pacer(runtime)
    hardware.activate(runtime.threads)
    inputs = open_inputs(config, job.cohort, hardware, pacer, runtime.cores)
    hardware.place(model)
    advance, done = pacer.preparing("scoring"), 0
    for batch in inputs.batches(job.rows[order], config.batch_size):
        advance(done, len(order))
        with scoring_mode(model):
            features = model.features(batch)
            scores = model.head(features).cpu().numpy()
        if not np.isfinite(scores).all():
            raise TrainingError(f"Run {config.parent} gives NaN or infinite scores on its cohort.")
        logits[order[done : done + len(batch)]] = scores
        done += len(batch)
        yield features.cpu().numpy()


def _loss(logits: NDArray[np.float32], labels: NDArray[np.float32]) -> float:
    return mean_bce(torch.from_numpy(logits).double(), torch.from_numpy(labels).double()).item()
