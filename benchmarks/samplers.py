"""Which sampler finds the best front on the CheXNet cohort, and how soon it matches a 5×5 grid.

python -m benchmarks.samplers [--quick] [--store DIR]

Nothing is timed, so the machine need not be quiet. With --store it resumes where it was stopped.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, median, stdev

from benchmarks.commands import real_dataset
from studies.plans.requests import parse_request
from studies.queue.following import follow
from studies.queue.submit import submit
from studies.store.store import Store
from studies.tuning.outcome import Trial, outcome

SAMPLERS = ("gp", "tpe", "random")


def hypervolume(trials: Sequence[Trial], worst_eodds: float, worst_auc: float) -> float:
    """The area that the trials dominate, from the reference point."""
    area, reached = 0.0, worst_auc
    for eodds, auc in sorted(t.objectives for t in trials if t.state == "complete"):
        if eodds < worst_eodds and auc > reached:
            area += (worst_eodds - eodds) * (auc - reached)
            reached = auc
    return area


def measure(store: Store, quick: bool) -> None:
    dataset = real_dataset("chexnet")
    budget, seeds = (6, range(2)) if quick else (20, range(5))
    shared = {"device": "cpu", "epochs": 1 if quick else None}
    asked = {"grid": {"sampler": "grid", "trials": 26}} | {
        f"{sampler}-{seed}": {"sampler": sampler, "sampler_seed": seed, "trials": budget}
        for seed in seeds
        for sampler in SAMPLERS
    }
    for name, values in asked.items():
        submit(
            store, parse_request("tune", dataset, {"name": name, "parallel": 1} | shared | values)
        )
    for _ in follow(store, None):
        pass
    trials = {name: outcome(store, store.study(name)).trials for name in asked}

    eodds, auc = trials["grid"][0].objectives
    reference = eodds + 0.05, auc - 0.01
    # Trial 1 is the cohort's default, which is not on the grid.
    grid = hypervolume([trial for trial in trials["grid"] if trial.number != 1], *reference)
    print(f"Validation hypervolume after {budget} trials, as a share of the 5×5 grid's 25.")
    print(f"Reference: Joint EOdds {reference[0]:.3f}, AUC {reference[1]:.3f}.")
    print("Target: match the grid within 12 trials.")
    for sampler in SAMPLERS:
        shares, needed = [], []
        for seed in seeds:
            found = trials[f"{sampler}-{seed}"]
            curve = [hypervolume(found[:n], *reference) / grid for n in range(1, len(found) + 1)]
            shares.append(curve[-1])
            needed.append(next((n for n, share in enumerate(curve, 1) if share >= 1), float("inf")))
        error = stdev(shares) / len(shares) ** 0.5
        print(
            f"{sampler:7} {fmean(shares):.3f} ± {error:.3f} s.e.   trials to match the grid: "
            f"median {median(needed)}, by seed {needed}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--store", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(Store(arguments.store or Path(scratch) / "store"), arguments.quick)
