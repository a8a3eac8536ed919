"""`wgeo --help` and `wgeo runs`, against an empty Typer command that imports sqlite-utils.

python -m benchmarks.startup [--quick]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.commands import WGEO
from studies.store.records import CohortRef, Order, Placement, Run
from studies.store.store import Store
from trainers.settings.config import resolve


def fill(store: Store, count: int) -> None:
    """Synthetic finished runs, in the database alone."""
    store.create()
    cohort, placement = CohortRef("0", "synthetic", True, ""), Placement(host="none", cores=1)
    with store.write() as ledger:
        for seed in range(count):
            config = resolve("wgeo", seed, {}, images=False)
            order = Order(placement=placement, threads=1, position=seed, test=True, standalone=True)
            figures = {"status": "done", "epoch": 30, "auc": 0.5, "joint_eodds": 0.5}
            ledger.put(Run(config.identity("0"), config, cohort, 0, order=order, **figures))


def measure(store: Store, quick: bool) -> None:
    count = 100 if quick else 10_000
    fill(store, count)
    commands = {
        "empty": [sys.executable, "-c", "import sqlite_utils, typer; typer.run(lambda: None)"],
        "wgeo --help": [*WGEO, "--help"],
        f"wgeo runs, {count:,} runs": [*WGEO, "runs", "--store", str(store.path)],
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(1 if quick else 7):
        for name, command in commands.items():
            began = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            times[name].append(time.perf_counter() - began)
    empty = statistics.median(times.pop("empty"))
    for (name, seconds), target in zip(times.items(), (2, 4), strict=True):
        ours = statistics.median(seconds)
        print(
            f"{name}: {ours:.2f} s against {empty:.2f} s: "
            f"{ours / empty:.2f}× (target: at most {target}×)"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    with tempfile.TemporaryDirectory() as folder:
        measure(Store(Path(folder) / "store"), parser.parse_args().quick)
