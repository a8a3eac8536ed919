"""The rivals' defaults against their neighbours, on validation. No test row is used.

    python -m benchmarks.rivals [--quick] [--seeds N] [--options NAME ...]

Each seed splits the training and validation patients afresh. Each figure is a change from that
seed's baseline: in AUC, and in measurable Joint EOdds at the baseline's FPR.
"""

import argparse
import dataclasses
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.plain import real_cohort
from trainers.cohorts.cohort import SPLITS, Cohort
from trainers.metrics.evaluate import (
    evaluate,
    false_positive_rates,
    fit_thresholds,
    matched_thresholds,
)
from trainers.metrics.measurable import joint_eodds
from trainers.runtime import Runtime
from trainers.settings.config import OPTIONS, resolve
from trainers.training.loop import train
from trainers.training.run_folder import RunFolder

COHORTS = ("chexnet", "nhanes", "diabetes130")
MOST_ROWS = 16_000
VALIDATION_SHARE = 0.35
TRIED = {
    "fairbatch_alpha": (0.000125, 0.0005, 0.00125, 0.005),
    "gdro_eta": (0.001, 0.01, 0.1),
    "gdro_balanced": (True, False),
    "jtt_weight": (1.5, 3.0, 6.0),
    "adv_strength": (0.1, 0.5, 2.0),
    "fami_mu": (0.1, 0.5, 2.0),
}
_SCORES: dict[str, np.ndarray] = {}


@cache
def resplit(cohort: Cohort, seed: int) -> Cohort:
    patients, test = cohort.truth.patients, SPLITS.index("test")
    usable = cohort.splits != test
    kept, validation = np.random.default_rng(seed).random((2, patients.max() + 1))[:, patients]
    used = usable & (kept < MOST_ROWS / usable.sum())
    splits = np.where(used, validation < VALIDATION_SHARE, test).astype(np.int8)
    return dataclasses.replace(cohort, splits=splits)


def validation_scores(cohort: Cohort, method: str, seed: int, **settings: float) -> np.ndarray:
    config, events = resolve(method, seed, {**cohort.defaults, **settings}, images=False), []
    if (run := config.identity(cohort.fingerprint)) not in _SCORES:
        with tempfile.TemporaryDirectory() as path:
            folder = RunFolder(Path(path))
            train(config, cohort, folder, Runtime("cpu", emit=events.append))
            _SCORES[run] = np.load(folder.validation_scores(events[-1].epoch))
    return _SCORES[run]


def changes(cohort: Cohort, seed: int, tried: list[tuple], shared: dict) -> np.ndarray:
    """(tried, 2)"""
    cohort = resplit(cohort, seed)
    truth = cohort.truth.take(cohort.rows("validation"))
    baseline = validation_scores(cohort, "baseline", seed, **shared)
    fprs = false_positive_rates(baseline, truth, fit_thresholds(baseline, truth))

    def figures(scores: np.ndarray) -> np.ndarray:
        report = evaluate(scores, truth, matched_thresholds(scores, truth, fprs), resamples=0)
        return np.array([report.auc, joint_eodds(report)])

    scores = (validation_scores(cohort, m, seed, **shared, **{o: v}) for m, o, v in tried)
    return np.array([figures(each) for each in scores]) - figures(baseline)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one epoch, on one cohort")
    parser.add_argument("--seeds", type=int, default=3, help="at least 2")
    parser.add_argument("--options", nargs="+", choices=TRIED, default=TRIED)
    arguments = parser.parse_args()
    names, shared = (COHORTS[1:2], {"epochs": 1}) if arguments.quick else (COHORTS, {})
    seeds = range(2 if arguments.quick else max(2, arguments.seeds))
    cohorts = [real_cohort(name) for name in names]
    for option in arguments.options:
        values = TRIED[option]
        tried = [(option.partition("_")[0], option, value) for value in values]
        found = np.array([[changes(c, seed, tried, shared) for seed in seeds] for c in cohorts])
        print(f"\n{option}: ΔAUC and ΔEOdds on {', '.join(names)}; their means ± s.e.")
        for value, own in zip(values, found.transpose(2, 0, 1, 3), strict=True):
            cells = "   ".join(f"{auc:+.4f} {gap:+.3f}" for auc, gap in own.mean(1))
            mean = own.mean((0, 1))
            error = np.sqrt(own.var(1, ddof=1).mean(0) / own[..., 0].size)
            print(
                f"  {value:<9g}{cells}   {mean[0]:+.4f} ± {error[0]:.4f} {mean[1]:+.3f} ± "
                f"{error[1]:.3f}{'  (default)' * (value == OPTIONS[option].default)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
