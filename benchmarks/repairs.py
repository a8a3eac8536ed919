"""A repair's time and memory at MIMIC's size, on a synthetic cohort. Linux only.

python -m benchmarks.repairs [--quick]

The model's head reads 1,024 features, as DenseNet-121's does, but its backbone is one layer. So a
pass is far quicker than over images, and what is left is the repair's own work.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.turns import apart
from tests.trainers.small_runs import small_cohort
from trainers.cohorts.cohort import Cohort
from trainers.metrics.truth import Attribute, Truth
from trainers.models import classifier, small
from trainers.repairs.record import read_record
from trainers.repairs.run import repair
from trainers.runtime import Runtime
from trainers.settings.config import resolve
from trainers.trained_model import TrainedModel
from trainers.training.loop import train, warm_up
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import apply_model

MIMIC_ROWS = 377_110
SHARES = {"age": (0.04, 0.08, 0.28, 0.6), "race": (0.8, 0.16, 0.04), "sex": (0.5, 0.5)}
CONFIG = resolve("baseline", 0, {"epochs": 1}, images=False)
RUNTIME = Runtime("cpu")


def synthetic(rows: int) -> Cohort:
    """Three labels, each more common with age, which a feature gives away."""
    random, patients = np.random.default_rng(0), np.arange(rows) // 5
    groups = np.column_stack([random.choice(len(p), rows, p=p)[patients] for p in SHARES.values()])
    labels = (random.random((rows, 3)) < 0.05 + 0.06 * groups[:, :1]).astype(np.float32)
    features = random.standard_normal((rows, 64), np.float32)
    features[:, :6] += np.column_stack([1.5 * labels, 2 * groups])
    attributes = tuple(Attribute(name, tuple("abcd"[: len(p)])) for name, p in SHARES.items())
    return replace(
        small_cohort(),
        truth=Truth(("x", "y", "z"), attributes, labels, groups.astype(np.int16), patients),
        splits=np.searchsorted([6, 7], patients % 10, side="right").astype(np.int8),
        row_ids=np.arange(rows).astype(str),
        patient_ids=patients.astype(str),
        features=features,
        feature_names=tuple(map(str, range(64))),
    )


def measured(work: Callable[[Cohort], object], rows: int) -> tuple[float, float]:
    """CPU seconds, and the whole process's peak in GB."""
    cohort, began = synthetic(rows), time.process_time()
    work(cohort)
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def one_epoch(parent: RunFolder, cohort: Cohort) -> None:
    train(CONFIG, cohort, parent, RUNTIME)


def one_pass(parent: RunFolder, cohort: Cohort) -> None:
    rows = np.flatnonzero(cohort.splits < 2)
    apply_model(TrainedModel.load(parent.best), CONFIG, cohort, rows, RUNTIME, "")


def mend(method: str, parent: RunFolder, cohort: Cohort) -> None:
    folder = RunFolder(parent.path / method)
    repair(CONFIG.using(method), cohort, parent, folder, RUNTIME)
    assert read_record(folder.repair).changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows")
    whole = MIMIC_ROWS // (10 if parser.parse_args().quick else 1)
    small.MLP_WIDTH = classifier.MLP_WIDTH = 1024
    warm_up()
    seconds = {}
    for rows in (whole // 10, whole):
        with tempfile.TemporaryDirectory() as folder:
            parent = RunFolder(Path(folder))
            for method, name, yardstick in (
                ("refit", "training epoch", one_epoch),
                ("thresholds", "scoring pass", one_pass),
            ):
                allowed, _ = apart(measured, partial(yardstick, parent), rows)
                seconds[method, rows], peak = apart(measured, partial(mend, method, parent), rows)
                print(
                    f"{method}, {rows:,} rows: {seconds[method, rows]:.1f} s of CPU (target: one "
                    f"{name}, {allowed:.1f} s, plus seconds); peak {peak:.2f} GB (target: under 2)"
                )
    for method in ("thresholds", "refit"):
        ratio = seconds[method, whole] / seconds[method, whole // 10]
        print(f"{method}, ten times the rows: {ratio:.1f}× the time (target: at most 12×)")


if __name__ == "__main__":
    main()
