"""Tiny synthetic cohorts, and a run on them in this process."""

import hashlib

import numpy as np
from PIL import Image

from trainers.cohorts.cohort import Cohort
from trainers.cohorts.summary import CohortSummary
from trainers.images.image_set import ImageSet
from trainers.metrics.truth import Attribute, Truth
from trainers.runtime import Runtime
from trainers.settings.config import resolve
from trainers.training.loop import train
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import evaluate_test

ATTRIBUTES = (Attribute("age", ("young", "old", "alone")), Attribute("sex", ("F", "M")))


def small_cohort(*, train_rows=65, labels=1, images_in=None):
    """Has missing attributes, a group of one row, and with several labels, missing labels."""
    random = np.random.default_rng(0)
    splits = np.repeat(np.arange(3, dtype=np.int8), (train_rows, 40, 40))
    rows = len(splits)
    truth = (random.random((rows, labels)) < 0.4).astype(np.float32)
    groups = random.integers(2, size=(rows, 2)).astype(np.int16)
    groups[random.random((rows, 2)) < 0.2] = -1
    groups[0, 0] = 2
    features = random.normal(5, 1, size=(rows, 6)).astype(np.float32)
    features[:, :labels] += 2 * truth
    features[:, -1] += groups[:, 0]
    images = None if images_in is None else _draw(images_in, truth[:, 0], random)
    if labels > 1:
        truth[random.random(truth.shape) < 0.1] = np.nan
    names = tuple(f"y{label}" for label in range(labels))
    return Cohort(
        name="small",
        synthetic=True,
        fingerprint="small",
        truth=Truth(names, ATTRIBUTES, truth, groups, np.arange(rows)),
        splits=splits,
        row_ids=np.array([f"r{row}" for row in range(rows)]),
        patient_ids=np.array([f"p{row}" for row in range(rows)]),
        images=images,
        features=None if images else features,
        feature_names=() if images else tuple("abcdef"),
        defaults={},
        summary=CohortSummary(name="small", rows=rows, splits={}, positives={}, groups={}),
    )


def _draw(folder, label, random):
    folder.mkdir(parents=True, exist_ok=True)
    brightness = 40 * label + random.integers(60, size=len(label))
    pixels = (random.integers(150, size=(16, 16, len(label))) + brightness).T.astype(np.uint8)
    paths = tuple(str(folder / f"{row}.png") for row in range(len(label)))
    for path, image in zip(paths, pixels, strict=True):
        Image.fromarray(image).save(path)
    return ImageSet(paths, hashlib.sha256(pixels.tobytes()).hexdigest())


def configured(cohort, method="baseline", seed=0, **settings):
    defaults = {"epochs": 2, "batch_size": 32, "lr": 0.01}
    if cohort.images:
        defaults |= {"model": "small-cnn", "image_size": 16}
    return resolve(method, seed, defaults | settings, images=cohort.images is not None)


def run(config, cohort, path, *, test=False, device="cpu", **runtime):
    """Train, and return the events."""
    events = []
    host = Runtime(**{"device": device, "emit": events.append, **runtime})
    train(config, cohort, RunFolder(path), host)
    if test:
        evaluate_test(config, cohort, RunFolder(path), host)
    return events


def of_kind(events, kind):
    return [event for event in events if isinstance(event, kind)]


def results(path):
    """Every byte that a run leaves, but for its resumable state, which holds timings."""
    files = (file for file in path.rglob("*") if file.is_file() and file.name != "last.pt")
    return {str(f.relative_to(path)): hashlib.sha256(f.read_bytes()).hexdigest() for f in files}


def after(calls):
    """A `should_stop` that says yes once it has been asked this many times."""
    answers = iter([False] * calls)
    return lambda: next(answers, True)
