"""The time of an epoch's report on CheXNet's validation rows, against another version's.

python -m benchmarks.epoch_report [--quick] [--against CHECKOUT]
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.commands import real_dataset

TIMED = """
import sys, time, timeit
from pathlib import Path
import numpy as np
from trainers.cohorts.load import load_cohort
from trainers.metrics.evaluate import evaluate, fit_thresholds

cohort = load_cohort(Path(sys.argv[1]))
truth = cohort.truth.take(cohort.rows("validation"))
logits = 1.5 * truth.labels + np.random.default_rng(0).normal(size=truth.labels.shape)
report = lambda: evaluate(logits, truth, fit_thresholds(logits, truth))
print(min(timeit.repeat(report, timer=time.process_time, number=1, repeat=int(sys.argv[2]))))
"""


def seconds(checkout: Path, repeats: int) -> float:
    command = [sys.executable, "-P", "-c", TIMED, str(real_dataset("chexnet")), str(repeats)]
    env = {**os.environ, "PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.check_output(command, env=env))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--against", type=Path, help="A checkout of the other version.")
    given = parser.parse_args()
    repeats = 2 if given.quick else 30
    ours = seconds(Path(__file__).parents[1], repeats)
    print(f"An epoch's report: {1000 * ours:.1f} ms")
    if given.against:
        print(f"  {ours / seconds(given.against, repeats):.2f}× the other's (target: at most 1.5×)")
