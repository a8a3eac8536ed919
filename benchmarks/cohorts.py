"""How long a cohort takes to read.

python -m benchmarks.cohorts [--quick]
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from tests import layouts
from trainers.cohorts.load import load_cohort
from trainers.images import survey

MIMIC_ROWS = 377_110


class Linker:
    """Stands in for hundreds of thousands of images, with hard links to a few."""

    def __init__(self, folder: Path) -> None:
        self.originals = [folder / f"{number}.jpg" for number in range(64)]
        for number, path in enumerate(self.originals):
            layouts.write_picture(path, number)

    def __call__(self, path: Path, row: int) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.hardlink_to(self.originals[row % len(self.originals)])


def best_of_two(work: Callable[[], object]) -> float:
    times = []
    for _ in range(2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def reading(folder: Path, rows: int) -> None:
    # A tenth of MIMIC is still tens of gigabytes, so both sizes take the large cohorts' path.
    survey.READ_BYTES = 0
    link = Linker(folder / "originals")
    whole, tenth = (layouts.mimic_cxr(folder / str(n), n, picture=link) for n in (rows, rows // 10))
    tables = [*whole.parent.glob("*.csv.gz"), *whole.parent.glob("mimic-iv/*/*.csv.gz")]
    pandas = best_of_two(lambda: [pd.read_csv(table) for table in tables])
    ours, small = (best_of_two(lambda path=path: load_cohort(path)) for path in (whole, tenth))
    alone = best_of_two(lambda: load_cohort(whole, check="none"))
    print(f"MIMIC layout, {rows:,} rows: pandas reads its tables in {pandas:.2f} s of CPU")
    for what, seconds in (("from the tables alone", alone), ("with each image looked up", ours)):
        print(f"  {what}: {seconds:.2f} s, {seconds / pandas:.2f}× (target: at most 3×)")
    print(f"Ten times the rows: {ours / small:.1f}× the time (target: at most 12×)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, for a smoke test")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name).resolve()
        os.environ["WGEO_CACHE"] = str(folder / "cache")
        reading(folder / "mimic", MIMIC_ROWS // (20 if quick else 1))


if __name__ == "__main__":
    main()
