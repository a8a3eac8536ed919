"""Audit's speed against fairlearn, and how its time and memory grow with the rows."""

import argparse
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

import numpy as np

from studies.audit.audit import audit
from studies.audit.request import AttributeColumn, AuditRequest

LABELS = ("Effusion", "Cardiomegaly", "Atelectasis")
AGES = (36, 50, 65)
THRESHOLD = 0.1
RESAMPLES = 1000

T = TypeVar("T")


def request_for(table: Path) -> AuditRequest:
    return AuditRequest(
        table=table,
        labels=tuple(f"y_{label}" for label in LABELS),
        scores=tuple(f"prob_{label}" for label in LABELS),
        attributes=(AttributeColumn("age", AGES), AttributeColumn("sex")),
        patient="patient_id",
        thresholds=(THRESHOLD,),
        resamples=RESAMPLES,
    )


def timed_audit(table: Path) -> tuple[float, float]:
    """CPU seconds, reading included, and the process's peak memory in GB."""
    start = time.process_time()
    audit(request_for(table))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def apart(function: Callable[..., T], *arguments: object) -> T:
    """In a fresh process. A child's peak memory starts from its parent's, which must stay small."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def fairlearn_seconds(table: Path, resamples: int) -> float:
    """CPU seconds for RESAMPLES, from the cost of `resamples` more than none."""
    import pandas as pd
    from fairlearn.metrics import MetricFrame, false_positive_rate, true_positive_rate

    frame = pd.read_csv(table)

    def seconds(**bootstrap: object) -> float:
        start = time.process_time()
        for label in LABELS:
            for groups in (np.digitize(frame["age"], AGES), frame["sex"]):
                MetricFrame(
                    metrics={"tpr": true_positive_rate, "fpr": false_positive_rate},
                    y_true=frame[f"y_{label}"],
                    y_pred=(frame[f"prob_{label}"] >= THRESHOLD).astype(int),
                    sensitive_features=groups,
                    **bootstrap,
                )
        return time.process_time() - start

    fixed = seconds()
    resampled = seconds(n_boot=resamples, ci_quantiles=[0.025, 0.975], random_state=0)
    return fixed + (resampled - fixed) * RESAMPLES / resamples


def write_synthetic(table: Path, rows: int) -> None:
    """Each row is its own patient, which is the slowest case."""
    import pandas as pd

    random = np.random.default_rng(0)
    columns = {
        "patient_id": np.arange(rows),
        "age": random.integers(18, 95, rows),
        "sex": random.choice(["F", "M"], rows),
    }
    for label in LABELS:
        probability = random.beta(1, 6, rows)
        columns[f"y_{label}"] = (random.random(rows) < probability).astype(int)
        columns[f"prob_{label}"] = probability.astype(np.float32)
    pd.DataFrame(columns).to_csv(table, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, for a smoke test")
    quick = parser.parse_args().quick
    # Idle BLAS threads spin, which would count as CPU time.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

    if data := os.environ.get("WGEO_TEST_DATA"):
        table, resamples = Path(data) / "chexnet" / "predictions.csv", 2 if quick else 20
        ours, _ = apart(timed_audit, table)
        theirs = apart(fairlearn_seconds, table, resamples)
        print(
            f"CheXNet, 3 labels, {RESAMPLES:,} resamples: audit {ours:.2f} s, fairlearn "
            f"{theirs:.0f} s (scaled up from {resamples} resamples)"
        )
        print(f"  speed against fairlearn   target ≥ 1000×  measured {theirs / ours:.0f}×")
    else:
        print("WGEO_TEST_DATA is unset, so the comparison with fairlearn is skipped.")

    rows = 50_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small.csv", Path(folder) / "large.csv"
        apart(write_synthetic, small, rows // 10)
        apart(write_synthetic, large, rows)
        (short, _), (long, peak) = (
            min(apart(timed_audit, table) for _ in range(1 if quick else 3))
            for table in (small, large)
        )
    print(f"Synthetic, 3 labels: {rows // 10:,} rows {short:.2f} s, {rows:,} rows {long:.2f} s")
    print(f"  time for 10× the rows     target ≤ 12×    measured {long / short:.1f}×")
    print(f"  peak memory               target ≤ 1 GB   measured {peak:.2f} GB")


if __name__ == "__main__":
    main()
