"""Training memory against the number of images. Linux only.

    python -m benchmarks.memory [--quick]

Counts the process's own memory. The mapped image cache is left out: its pages are shared by all
runs, and the kernel takes them back when it needs them.
"""

import argparse
import dataclasses
import os
import re
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.plain import real_cohort
from benchmarks.training import lengthened
from benchmarks.turns import apart
from studies.devices.machine import allowed_cores
from trainers.cohorts.cohort import Cohort
from trainers.runtime import Runtime
from trainers.settings.config import resolve
from trainers.training.loop import train, warm_up
from trainers.training.run_folder import RunFolder

SIZE = 96


def own_megabytes() -> float:
    return int(re.search(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def peak(cohort: Cohort, rows: int) -> float:
    """Over building the cache and one epoch, looked at before every step."""
    splits = (np.arange(rows) % 10 == 0).astype(np.int8)
    cohort = dataclasses.replace(lengthened(cohort, rows), splits=splits)
    settings = {"model": "small-cnn", "image_size": SIZE, "epochs": 1}
    seen = []
    runtime = Runtime(cores=allowed_cores(), should_stop=lambda: seen.append(own_megabytes()))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["WGEO_CACHE"] = f"{folder}/cache"
        train(resolve("wgeo", 0, settings, images=True), cohort, RunFolder(Path(folder)), runtime)
    return max(seen)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few images")
    fewer = 64 if parser.parse_args().quick else 2000
    cohort = real_cohort("ham10000")
    warm_up()
    peaks = []
    for rows in (fewer, 10 * fewer):
        peaks.append(apart(peak, cohort, rows))
        cached = rows * SIZE**2 * 3 / 2**20
        print(f"{rows:,} images at {SIZE} px ({cached:,.0f} MB cached): peak {peaks[-1]:,.0f} MB")
    print(f"ten times the images: {peaks[1] / peaks[0]:.2f}× the memory (target at most 1.1×)")


if __name__ == "__main__":
    main()
