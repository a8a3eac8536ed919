"""The time to a finished table.

python -m benchmarks.tables chexnet|ham10000 [--quick]

chexnet:  the 42-run table from command to export, against the same training called directly in
          long-lived processes, one for each slot.
ham10000: seven methods at one seed, with a cold image cache, against seven plain-script runs.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from statistics import fmean

from benchmarks.commands import real_dataset, wgeo
from studies.devices.placement import place
from studies.devices.scheduling import slot_count
from trainers.cohorts.cohort import Cohort
from trainers.cohorts.load import load_cohort
from trainers.runtime import Runtime
from trainers.settings.catalogue import METHODS
from trainers.settings.config import resolve
from trainers.training.run_folder import RunFolder


def table_seconds(scratch: Path, name: str, *flags: object) -> float:
    began = time.perf_counter()
    wgeo(scratch / "store", "benchmark", real_dataset(name), "--name", "b", *flags)
    wgeo(scratch / "store", "export", "b", "-o", scratch / "table.tex")
    return time.perf_counter() - began


@cache
def _chexnet() -> Cohort:
    return load_cohort(real_dataset("chexnet"))


def _train_directly(method: str, seed: int, scratch: Path) -> None:
    from trainers.training.loop import train
    from trainers.training.scoring import evaluate_test

    config = resolve(method, seed, _chexnet().defaults, images=False)
    folder = RunFolder(scratch / f"{method}-{seed}")
    folder.path.mkdir()
    train(config, _chexnet(), folder, Runtime())
    evaluate_test(config, _chexnet(), folder, Runtime())


def _direct_seconds(scratch: Path, seeds: int, slots: int) -> float:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in wgeo's workers
    began = time.perf_counter()
    with ProcessPoolExecutor(slots, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(_train_directly, m, s, scratch) for s in range(seeds) for m in METHODS]
        for job in jobs:
            job.result()
    del os.environ["OPENBLAS_NUM_THREADS"]
    return time.perf_counter() - began


def chexnet(scratch: Path, quick: bool) -> None:
    """The two sides take turns, since a machine's speed can drift by more than the target."""
    seeds, rounds = (1, 1) if quick else (6, 5)
    slots = slot_count(place({}), resolve("baseline", 0, {}, images=False))
    direct, ours = [], []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            direct.append(_direct_seconds(Path(folder), seeds, slots))
            ours.append(table_seconds(Path(folder), "chexnet", "--seeds", seeds))
    ratios = ", ".join(f"{a / b:.2f}" for a, b in zip(ours, direct, strict=True))
    print(
        f"CheXNet, {seeds * len(METHODS)} runs: a mean of {fmean(ours):.1f} s against "
        f"{fmean(direct):.1f} s in {slots} processes: {sum(ours) / sum(direct):.2f}× "
        f"(by round: {ratios}; target: at most 1.15×)"
    )


def ham10000(scratch: Path, quick: bool) -> None:
    began = time.perf_counter()
    plain_script = [sys.executable, "-m", "benchmarks.plain", "--runs", "7", *["--quick"] * quick]
    subprocess.run(plain_script, check=True)
    plain = time.perf_counter() - began
    os.environ["WGEO_CACHE"] = str(scratch / "cache")
    ours = table_seconds(scratch, "ham10000", "--seeds", 1, *["--epochs", 1] * quick)
    print(
        f"HAM10000, seven methods: {ours:.0f} s against the plain script's {plain:.0f} s: "
        f"{plain / ours:.2f}× faster (target: at least 2×)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort", choices=("chexnet", "ham10000"), nargs="?")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    for measure in (chexnet, ham10000):
        if arguments.cohort in (None, measure.__name__):
            with tempfile.TemporaryDirectory() as folder:
                measure(Path(folder), arguments.quick)
