"""The training loop. It may be killed at any instruction, and called again."""

import math
import platform
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import monotonic

import numpy as np
import torch
from msgspec.structs import replace
from numpy.typing import NDArray
from torch import Tensor

from trainers.cohorts.cohort import Cohort
from trainers.errors import TrainingError
from trainers.events import Checkpointed, Epoch, Started, Trained
from trainers.failures import diverged, explained_failures
from trainers.methods.method import Batch, build_method, mean_bce
from trainers.methods.rows import TrainingRows
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.models.classifier import Classifier
from trainers.own_code.adapters import own_augmentation
from trainers.runtime import Runtime, Stopped
from trainers.settings.catalogue import METHODS
from trainers.settings.config import RunConfig
from trainers.trained_model import ModelCard, TrainedModel
from trainers.training.augment import draw_warps
from trainers.training.checkpoint import Checkpoint, Position, load_checkpoint, save_checkpoint
from trainers.training.hardware import Hardware, training_hardware
from trainers.training.inputs import score
from trainers.training.learner import Learner
from trainers.training.preparation import open_inputs, starting_model
from trainers.training.progress import Pacer
from trainers.training.run_folder import RunFolder
from trainers.training.score_files import save_scores, write_predictions
from trainers.training.selection import Rule

CHECKPOINT_SECONDS = 600


def train(config: RunConfig, cohort: Cohort, folder: RunFolder, runtime: Runtime) -> None:
    """Start or resume a run. Raises `Stopped` when asked to stop, and `TrainingError`."""
    with explained_failures(config):
        hardware = training_hardware(config, runtime.device, runtime.threads)
        device, precision = str(hardware.device), hardware.precision
        runtime.emit(Started(device, precision, runtime.threads, versions()))
        for path in (folder.scores, folder.contenders):
            path.mkdir(parents=True, exist_ok=True)
        # Once the selected weights are in place, nothing more is needed of the checkpoint.
        if not folder.best.exists():
            history = _history(config, cohort, folder, runtime, hardware)
            _keep(_rule(config, cohort).select(history).epoch, folder)
        _finish(cohort, folder, runtime)


def _history(
    config: RunConfig, cohort: Cohort, folder: RunFolder, runtime: Runtime, hardware: Hardware
) -> tuple[Epoch, ...]:
    saved = load_checkpoint(folder.last)
    if saved and _is_over(config, _rule(config, cohort), saved.position):
        return saved.position.history
    training = _Training(config, cohort, folder, runtime, hardware, saved)
    del saved  # A second copy of the weights.
    return training.run()


def _rule(config: RunConfig, cohort: Cohort) -> Rule:
    return Rule.of(config, (a.name for a in cohort.truth.attributes if a.trains))


def _is_over(config: RunConfig, rule: Rule, position: Position) -> bool:
    out_of_patience = 0 < config.patience <= rule.epochs_without_gain(position.history)
    return position.epoch > config.epochs or out_of_patience


class _Training:
    def __init__(
        self,
        config: RunConfig,
        cohort: Cohort,
        folder: RunFolder,
        runtime: Runtime,
        hardware: Hardware,
        saved: Checkpoint | None,
    ) -> None:
        self.config, self.cohort, self.folder, self.runtime = config, cohort, folder, runtime
        self.hardware, self.rule = hardware, _rule(config, cohort)
        self.pacer = Pacer(runtime)
        self.rows = cohort.rows("train")
        self.known = TrainingRows.of(cohort.truth.take(self.rows))
        # Every batch is full, the last by drawing rows again: BatchNorm cannot train on one row.
        self.batch_size = max(2, min(config.batch_size, len(self.rows)))
        self.steps = math.ceil(len(self.rows) / self.batch_size)

        self.inputs = open_inputs(config, cohort, hardware, self.pacer, runtime.cores)
        code = config.own("augment")
        self.augment = own_augmentation(code) if code else None
        model = self._starting_model(blank=saved is not None)
        self.method = build_method(config, self.known, model.head.in_features)
        self.learner = Learner(config, model, self.method, hardware)
        self.position = saved.position if saved else Position(1 - self.method.first_stage_epochs)
        if saved:
            self.learner.restore(saved.learner)
        self.saved_at = monotonic()

    def run(self) -> tuple[Epoch, ...]:
        self.pacer.start(self._fraction())
        while not _is_over(self.config, self.rule, self.position):
            epoch, history = self.position.epoch, self.position.history
            self._take_steps()
            if epoch >= 1:
                history = (*history, self._validate())
            self.method.end_epoch(epoch, self._training_logits)
            self.learner.clear_losses()
            if epoch == 0:
                model = self._starting_model(blank=False)
                self.learner = Learner(self.config, model, self.method, self.hardware)
            if epoch >= 1:
                self._record(history)
            self.position = Position(epoch + 1, history=history)
            self._checkpoint()
            self._drop_beaten_weights()
        return self.position.history

    def _starting_model(self, *, blank: bool) -> Classifier:
        labels = len(self.cohort.truth.label_names)
        return starting_model(self.config, self.inputs, self.rows, labels, blank=blank)

    def _take_steps(self) -> None:
        config, epoch, send = self.config, self.position.epoch, self.hardware.send
        # Drawn afresh from the seed, so that a checkpoint needs only the step to replay them.
        sampling, warping = np.random.default_rng([config.seed, epoch > 0, abs(epoch)]).spawn(2)
        order = self.method.sample(self.steps, self.batch_size, sampling).ravel()
        warps = None if self.augment else draw_warps(config.augment, len(order), warping)
        warps = None if warps is None else send(warps)
        positions = send(torch.from_numpy(order))
        labels = send(torch.from_numpy(self.known.labels[order]))
        membership = send(torch.from_numpy(self.known.membership[order])).float()
        left = range(self.position.step, self.steps)
        batches = self.inputs.read(self.rows[order].reshape(self.steps, -1)[left.start :])

        for step in left:
            self._attend()
            began = monotonic()
            at = slice(step * self.batch_size, (step + 1) * self.batch_size)
            progress = max(0.0, (epoch - 1 + step / self.steps) / config.epochs)
            inputs = self.inputs.on_device(next(batches), None if warps is None else warps[at])
            inputs = self.augment(inputs) if self.augment else inputs
            self.learner.step(inputs, Batch(positions[at], labels[at], membership[at], progress))
            if step + 1 == self.steps or self.pacer.due:
                self._check_losses()  # Seldom, as it waits for the device.
                self.pacer.report(self._phase(), self._fraction())
            seconds = self.position.seconds + monotonic() - began
            self.position = replace(self.position, step=step + 1, seconds=seconds)

    def _attend(self) -> None:
        """Between steps: stop if asked, and bound the work that a kill can lose."""
        stop = self.runtime.should_stop()
        if stop or monotonic() - self.saved_at >= CHECKPOINT_SECONDS:
            self._check_losses()
            self._checkpoint()
        if stop:
            raise Stopped

    def _training_logits(self) -> Tensor:
        """Of the live model, so that averaging leaves the course of training as it was."""
        return torch.from_numpy(self._score(self.learner.model, self.rows))

    def _score(self, model: Classifier, rows: NDArray[np.intp]) -> NDArray[np.float32]:
        def advance(done: int, total: int) -> None:
            self._attend()
            self.pacer.report(f"{self._phase()}, scoring", self._fraction())

        logits = score(model, self.inputs, rows, self.batch_size, advance)
        if not np.isfinite(logits).all():
            raise diverged(self.config, self._phase(), self.hardware.precision)
        return logits

    def _validate(self) -> Epoch:
        began, position, rows = monotonic(), self.position, self.cohort.rows("validation")
        logits, truth = self._score(self.learner.kept, rows), self.cohort.truth.take(rows)
        save_scores(self.folder.validation_scores(position.epoch), logits)
        report = evaluate(logits, truth, fit_thresholds(logits, truth))
        loss = mean_bce(torch.from_numpy(logits).double(), torch.from_numpy(truth.labels).double())
        return Epoch(
            epoch=position.epoch,
            losses={name: total / self.steps for name, total in self.learner.loss_sums().items()},
            validation_loss=loss.item(),
            validation=report,
            rows_per_second=self.steps * self.batch_size / position.seconds,
            seconds=position.seconds + monotonic() - began,
            picked=self.method.picked(),
        )

    def _record(self, history: tuple[Epoch, ...]) -> None:
        config, latest, cohort = self.config, history[-1], self.cohort
        if self.rule.contenders(history)[-1] is latest:
            labels, thresholds = cohort.truth.label_names, latest.validation.thresholds
            card = ModelCard(config, latest.epoch, labels, thresholds, cohort.feature_names)
            TrainedModel(self.learner.kept, card).save(self.folder.contender(latest.epoch))
        self.runtime.emit(latest)

    def _checkpoint(self) -> None:
        save_checkpoint(self.folder.last, Checkpoint(self.position, self.learner.state()))
        self.saved_at = monotonic()
        self.runtime.emit(Checkpointed())

    def _drop_beaten_weights(self) -> None:
        """Only after the checkpoint: the one before it may still need them."""
        if history := self.position.history:
            paths = {self.folder.contender(epoch.epoch) for epoch in self.rule.contenders(history)}
            for path in set(self.folder.contenders.iterdir()) - paths:
                path.unlink()

    def _check_losses(self) -> None:
        if not all(map(math.isfinite, self.learner.loss_sums().values())):
            raise diverged(self.config, self._phase(), self.hardware.precision)

    def _phase(self) -> str:
        epoch = self.position.epoch
        return f"epoch {epoch}/{self.config.epochs}" if epoch >= 1 else "first stage"

    def _fraction(self) -> float:
        extra = self.method.first_stage_epochs
        done = extra + self.position.epoch - 1 + self.position.step / self.steps
        return done / (extra + self.config.epochs)


def _keep(epoch: int, folder: RunFolder) -> None:
    if not folder.contender(epoch).exists():
        raise _gone(f"The weights of epoch {epoch}", folder, folder.last)
    folder.contender(epoch).replace(folder.best)


def _finish(cohort: Cohort, folder: RunFolder, runtime: Runtime) -> None:
    for spent in (folder.last, *folder.contenders.iterdir()):
        with suppress(FileNotFoundError):
            spent.unlink()
    card, rows = ModelCard.read(folder.best), cohort.rows("validation")
    if not (scores := folder.validation_scores(card.epoch)).exists():
        raise _gone(f"The scores of epoch {card.epoch}", folder, folder.best)
    logits, truth = np.load(scores, allow_pickle=False), cohort.truth.take(rows)
    table = folder.predictions("validation")
    write_predictions(table, cohort, rows, truth.label_names, logits, card.thresholds)
    runtime.emit(Trained(card.epoch, evaluate(logits, truth, card.thresholds, intervals=True)))


def _gone(what: str, folder: RunFolder, obstacle: Path) -> TrainingError:
    return TrainingError(
        f"{what} are gone from {folder.path}. "
        f"Delete {obstacle.name} there and resume, to train this run from the start."
    )


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("wgeo", "torch", "torchvision", "timm", "numpy", "pillow"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "unknown"
    return found | ({"cuda": torch.version.cuda} if torch.version.cuda else {})


def warm_up() -> None:
    """Import what a run would import lazily, so that forked workers do not each pay for it.

    Nothing is computed: neither CUDA nor a thread pool survives a fork.
    """
    methods = (f"trainers.methods.{name}" for name in METHODS)
    for name in ("trainers.training.scoring", "torchvision.models", "numpy.ctypeslib", *methods):
        import_module(name)
    # What the first optimiser step and torch.save pull in. It differs between releases.
    for name in ("_dynamo", "profiler._cupti_monitor", "utils.serialization"):
        with suppress(ImportError):
            import_module(f"torch.{name}")
    versions()
