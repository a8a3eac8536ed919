"""The HTML report of the CheXNet benchmark, against the export of its tables.

python -m benchmarks.report [--quick] [--store PATH] [--against WGEO]
"""

import argparse
import os
import resource
import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.commands import WGEO, real_dataset, wgeo


def seconds(command: list[str]) -> float:
    """Of processor time, which other work on the machine hardly moves."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began = used()
    # Idle BLAS threads spin, which would count.
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(command, check=True, capture_output=True, env=one_thread)
    return used() - began


def measure(folder: Path, store: Path | None, against: str | None, quick: bool) -> None:
    if store is None:
        store, size = folder / "store", ("--seeds", 2, "--epochs", 1) if quick else ("--epochs", 2)
        wgeo(store, "benchmark", real_dataset("chexnet"), "--name", "chexnet", *size)
    words = ["export", "chexnet", "--store", str(store)]
    commands = (
        [*([against] if against else WGEO), *words],
        [*WGEO, *words, "-o", str(folder / "report.html")],
    )
    rounds = [[seconds(command) for command in commands] for _ in range(1 if quick else 3)]
    tables, report = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"HTML report: {report:.1f} s against the tables' {tables:.1f} s: "
        f"{report / tables:.2f}× (target: at most 3×)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--store", type=Path, help="One that has a study named chexnet.")
    parser.add_argument("--against", help="Another version's wgeo, which can open that store.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), given.store, given.against, given.quick)
