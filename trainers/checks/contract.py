"""What every method must do, whatever its rule. Ours pass these checks, and a user's can too."""

import inspect
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import torch

from trainers.checks.own_configs import with_own_method
from trainers.cohorts.cohort import Cohort
from trainers.cohorts.summary import CohortSummary
from trainers.errors import InputError
from trainers.events import Event, Trained
from trainers.methods.method import Batch, build_method
from trainers.methods.rows import TrainingRows
from trainers.metrics.truth import Attribute, Truth
from trainers.own_code.loading import blaming
from trainers.runtime import Runtime, Stopped
from trainers.settings.config import RunConfig, is_own, resolve
from trainers.settings.options import Value
from trainers.training.loop import train
from trainers.training.run_folder import RunFolder

_SETTINGS = {"epochs": 3, "batch_size": 32, "lr": 0.01}


def check_method(method: str | type, **options: Value) -> list[str]:
    """Train a method on small synthetic cohorts. Returns what holds; raises at what does not.

    `method` is a name, a reference such as `focal.py:Focal`, or a class from a file.
    """
    if isinstance(method, type):
        method = f"{inspect.getfile(method)}:{method.__name__}"
    config = resolve("baseline", 0, _SETTINGS, images=False)
    with blaming(f"Loading {method}:"):
        own = is_own("method", method)
        config = (
            with_own_method(config, method, options, ()) if own else config.using(method, **options)
        )
    if unknown := options.keys() - config.options.keys():
        raise InputError(f"{config.method} has no option '{unknown.pop()}'.")
    for promise, check in _CHECKS.items():
        try:
            with blaming("In wgeo's own code:"):
                problem = check(config)
        except InputError as error:
            problem = str(error)
        if problem:
            raise InputError(f"{config.method} fails the check that it {promise}. {problem}")
    return list(_CHECKS)


def _cohort(labels: int) -> Cohort:
    """With missing attributes, a group of one row, and with several labels, missing labels."""
    random = np.random.default_rng(0)
    splits = np.repeat(np.arange(2, dtype=np.int8), (193, 100))
    truth = (random.random((len(splits), labels)) < 0.4).astype(np.float32)
    groups = random.integers(-1, 2, size=(len(splits), 2)).astype(np.int16)
    groups[0, 0] = 2
    features = random.normal(size=(len(splits), 6)).astype(np.float32)
    features[:, :labels] += 2 * truth
    truth[random.random(truth.shape) < 0.1 * (labels > 1)] = np.nan
    attributes = (Attribute("age", ("young", "old", "alone")), Attribute("sex", ("F", "M")))
    names, ids = tuple("xyz"[:labels]), np.arange(len(splits))
    return Cohort(
        name="contract",
        synthetic=True,
        fingerprint="contract",
        truth=Truth(names, attributes, truth, groups, ids),
        splits=splits,
        row_ids=ids.astype(str),
        patient_ids=ids.astype(str),
        images=None,
        features=features,
        feature_names=tuple("abcdef"),
        defaults={},
        summary=CohortSummary(name="contract", rows=len(ids), splits={}, positives={}, groups={}),
    )


def _trained(config: RunConfig, cohort: Cohort, *, stopping: bool = False) -> tuple[float, bytes]:
    """The validation AUC, and the last epoch's scores."""
    events: list[Event] = []
    with tempfile.TemporaryDirectory(prefix="wgeo-") as name:
        folder, answers = RunFolder(Path(name)), cycle([*[False] * 4, stopping])
        runtime = Runtime("cpu", emit=events.append, should_stop=answers.__next__)
        while not (done := [event for event in events if isinstance(event, Trained)]):
            with suppress(Stopped):
                train(config, cohort, folder, runtime)
        return done[0].validation.auc or 0.0, folder.validation_scores(config.epochs).read_bytes()


def _learns(config: RunConfig, *cohorts: Cohort) -> str:
    auc = min(_trained(config, cohort)[0] for cohort in cohorts)
    return f"Its AUC is {auc:.2f}, where the baseline's is about 0.9." * (auc < 0.75)


def _learns_with_gaps(config: RunConfig) -> str:
    return _learns(config, _cohort(1), _cohort(3))


def _learns_without_attributes(config: RunConfig) -> str:
    cohort = _cohort(1)
    hidden = tuple(replace(attribute, trains=False) for attribute in cohort.truth.attributes)
    return _learns(config, replace(cohort, truth=replace(cohort.truth, attributes=hidden)))


def _resumes(config: RunConfig) -> str:
    same = _trained(config, _cohort(3)) == _trained(config, _cohort(3), stopping=True)
    advice = "Keep all that changes in buffers or parameters, and draw random numbers with torch."
    return "" if same else advice


def _never_waits(config: RunConfig) -> str:
    """On the meta device, reading a value or mixing devices raises."""
    rows = TrainingRows.of(_cohort(3).truth)
    method = build_method(config, rows, 8).to("meta")
    parts = (np.arange(8), rows.labels[:8], rows.membership[:8].astype(np.float32))
    positions, labels, membership = (torch.from_numpy(part).to("meta") for part in parts)
    logits, features = (torch.zeros(8, n, device="meta", requires_grad=True) for n in (3, 8))
    method.loss(logits, features, Batch(positions, labels, membership, 0.5))["total"].backward()
    return ""


_CHECKS: dict[str, Callable[[RunConfig], str]] = {
    "learns with missing labels, missing attributes and a group of one": _learns_with_gaps,
    "learns when every attribute is for evaluation only": _learns_without_attributes,
    "resumes to the same result": _resumes,
    "keeps a step on its device, without .item() or a boolean index": _never_waits,
}
