"""Every way to a fairer model, on four cohorts and four splits, at the baseline's FPR.

python -m benchmarks.fairer [--quick] [--keep DIR] [--validation] [--only METHOD ...]
                            [--cohorts NAME ...]

It takes about an hour on one core, and with --keep it resumes. Defaults are settled with
--validation, which reads no test score. It needs WGEO_TEST_DATA, fairlearn and oxonfair.
"""

import argparse
import re
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from benchmarks.commands import real_dataset
from benchmarks.post_processors import POST_PROCESSORS
from trainers.cohorts.cohort import Cohort, Split
from trainers.cohorts.load import load_cohort
from trainers.metrics.evaluate import (
    evaluate,
    false_positive_rates,
    fit_thresholds,
    matched_thresholds,
)
from trainers.metrics.report import JOINT
from trainers.repairs.run import repair
from trainers.runtime import Runtime
from trainers.settings.catalogue import REPAIRS
from trainers.settings.config import resolve
from trainers.trained_model import TrainedModel
from trainers.training.loop import train
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import apply_model

COHORTS = ("ham10000", "chexnet", "nhanes", "diabetes130")
RIVALS = ("fairbatch", "gdro", "jtt", "adv", "fami")
ROWS = ("baseline", "wgeo", "rival", "prior", *REPAIRS, *POST_PROCESSORS, "average")
RUNTIME = Runtime("cpu")


class Figures(NamedTuple):
    eodds: float
    auc: float
    tpr: float
    fpr: float
    best_tpr: float
    """Of the group whose TPR the baseline made highest, in the training and validation rows."""
    best_fpr: float
    """Likewise, of the group whose FPR it made lowest."""
    calibration: float
    """The error of the worst-calibrated group."""
    seconds: float


@dataclass
class Draw:
    """One split of one cohort. Its number is also the seed of its runs."""

    cohort: Cohort
    number: int
    folder: Path
    settings: dict[str, object]

    def run(self, method: str) -> RunFolder:
        settings = {**self.cohort.defaults, **self.settings, "average": method == "average"}
        name = "baseline" if method == "average" else method
        config = resolve(name, self.number, settings, images=self.cohort.images is not None)
        parent = self.run("baseline") if method in REPAIRS else None
        config = replace(config, parent=parent.path.name if parent else None)
        folder = RunFolder(self.folder / config.identity(self.cohort.fingerprint))
        if not (folder.path / "seconds").exists():
            began = time.process_time()
            if parent:
                repair(config, self.cohort, parent, folder, RUNTIME)
            else:
                train(config, self.cohort, folder, RUNTIME)
            (folder.path / "seconds").write_text(str(time.process_time() - began))
        return folder

    def scores(self, method: str) -> tuple[NDArray[Any], float]:
        """Of every row, and the CPU seconds that the method took."""
        if method in POST_PROCESSORS:
            logits, kept = self.scores("baseline")[0], self.run("baseline").path / f"{method}.npz"
            if not kept.exists():
                began, seen = time.process_time(), self.cohort.splits < 2
                points = fit_thresholds(*self.of(logits, "validation"))
                moved = POST_PROCESSORS[method](logits, self.cohort.truth, seen, points)
                np.savez(kept, scores=moved, seconds=time.process_time() - began)
            with np.load(kept) as saved:
                return saved["scores"], float(saved["seconds"])
        folder = self.run(method)
        if not (kept := folder.path / "all.npy").exists():
            trained, rows = TrainedModel.load(folder.best), np.arange(len(self.cohort.truth))
            np.save(kept, apply_model(trained, trained.card.config, self.cohort, rows, RUNTIME, ""))
        return np.load(kept), float((folder.path / "seconds").read_text())

    def of(self, scores: NDArray[Any], split: Split) -> tuple[NDArray[Any], Any]:
        rows = self.cohort.rows(split)
        return scores[rows], self.cohort.truth.take(rows)

    @cached_property
    def best_served(self) -> list[dict[str, int]]:
        """For each label and rate, the group's place in a report."""
        scores, seen = self.scores("baseline")[0], np.flatnonzero(self.cohort.splits < 2)
        points = fit_thresholds(*self.of(scores, "validation"))
        report = evaluate(scores[seen], self.cohort.truth.take(seen), points, resamples=0)
        return [
            {
                rate: best((getattr(g, rate), at) for at, g in enumerate(label.groups))[1]
                for rate, best in (("tpr", max), ("fpr", min))
            }
            for label in report.labels.values()
        ]

    def figures(self, method: str, split: Split) -> Figures:
        baseline = self.of(self.scores("baseline")[0], "validation")
        fprs = false_positive_rates(*baseline, fit_thresholds(*baseline))
        scores, seconds = self.scores(method)
        if split == "validation" and method in REPAIRS:
            scores[self.cohort.rows(split)] = np.load(self.run(method).held_out_scores)
        decided = method == "fairlearn"
        points = matched_thresholds(*self.of(scores, "validation"), fprs)
        report = evaluate(
            *self.of(scores, split), [0.5] * len(fprs) if decided else points, resamples=0
        )
        labels = report.labels.values()
        served = list(zip(labels, self.best_served, strict=True))
        return Figures(
            report.eodds[JOINT] or 0.0,
            np.nan if decided else report.auc or 0.0,
            fmean(label.tpr or 0.0 for label in labels),
            fmean(label.fpr or 0.0 for label in labels),
            fmean(label.groups[at["tpr"]].tpr or 0.0 for label, at in served),
            fmean(label.groups[at["fpr"]].fpr or 0.0 for label, at in served),
            fmean(max(g.calibration_error or 0.0 for g in label.groups) for label in labels)
            if method not in POST_PROCESSORS
            else np.nan,
            seconds,
        )


def redrawn(name: str, split_seed: int, folder: Path) -> Cohort:
    source, folder = real_dataset(name), folder / "datasets" / name
    folder.mkdir(parents=True, exist_ok=True)
    for path in set(source.parent.iterdir()) - {source}:
        if not (folder / path.name).exists():
            (folder / path.name).symlink_to(path)
    text = re.sub(r"(?m)^split *=.*\n", "", source.read_text())
    (folder / source.name).write_text(f"split = false\nsplit_seed = {split_seed}\n{text}")
    return load_cohort(folder / source.name)


def best_rival(draws: list[Draw]) -> str:
    """The fairest on validation among those within 0.01 of the baseline's AUC, if any are.

    Images are slow to train on, so there the first split decides.
    """
    draws = draws[:1] if draws[0].cohort.images else draws
    means = {
        method: Figures(*np.mean([draw.figures(method, "validation") for draw in draws], 0))
        for method in ("baseline", *RIVALS)
    }
    floor = means["baseline"].auc - 0.01
    return min(RIVALS, key=lambda rival: (means[rival].auc < floor, means[rival].eodds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two splits of NHANES, briefly")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--validation", action="store_true")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--cohorts", nargs="+", choices=COHORTS, default=COHORTS)
    given = parser.parse_args()
    split: Split = "validation" if given.validation else "test"
    settings: dict[str, object] = {"precision": "float32"} | ({"epochs": 1} if given.quick else {})
    shares = defaultdict(list)
    print(f"On {split}: the baseline's figures, then changes from them (mean ± s.e. over splits).")
    print(f"{'':22}" + "".join(f"{name:>18}" for name in Figures._fields))
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.keep or Path(scratch)).resolve()
        for name in ("nhanes",) if given.quick else given.cohorts:
            numbers = range(1, 3 if given.quick else 5)
            draws = [Draw(redrawn(name, n, folder), n, folder, settings) for n in numbers]
            base = np.array([draw.figures("baseline", split) for draw in draws])
            for row in given.only:
                if row == "average" and name != "ham10000":
                    continue
                method = best_rival(draws) if row == "rival" else row
                found = np.array([draw.figures(method, split) for draw in draws])
                found[:, :-1] -= base[:, :-1] * (row != "baseline")
                cells = (
                    f"{f.mean():+.4f} ± {f.std(ddof=1) / len(f) ** 0.5:.4f}" for f in found.T[:-1]
                )
                share = found[:, 0].mean() / base[:, 0].mean()
                shares[row].append(share)
                line = "".join(f"{cell:>18}" for cell in cells)
                print(f"{name:12}{method:10}{line}{found[:, -1].mean():18.1f}", flush=True)
    print("Seconds are one run's, of CPU. A 30-trial study takes 30 times those of wgeo.")
    print("Joint EOdds, mean change over cohorts (expected: thresholds −33%, refit −20%):")
    print(", ".join(f"{row} {fmean(own):+.0%}" for row, own in shares.items() if row != "baseline"))


if __name__ == "__main__":
    main()
