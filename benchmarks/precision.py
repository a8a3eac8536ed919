"""Whether mixed precision changes the baseline's test AUC on HAM10000 by more than seeds do.

python -m benchmarks.precision [--quick]

On a CPU without bfloat16, where wgeo itself uses float32, the instructions are emulated.
"""

import argparse
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, stdev

import torch
from torch import Tensor
from torch.nn import Conv2d

from benchmarks.plain import real_cohort
from studies.devices.machine import allowed_cores
from trainers.runtime import Runtime
from trainers.settings.config import resolve
from trainers.training.hardware import cpu_has_bfloat16
from trainers.training.loop import train
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import evaluate_test

EMULATED = not torch.cuda.is_available() and not cpu_has_bfloat16()


def emulate_bfloat16() -> None:
    """Round a convolution's operands and result, and sum in float32, as the instructions do.

    torch's own fallback is ten times slower. The other layers run in real bfloat16.
    """
    exact = Conv2d._conv_forward

    def rounded(layer: Conv2d, images: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        if not torch.is_autocast_enabled("cpu"):
            return exact(layer, images, weight, bias)
        with torch.autocast("cpu", enabled=False):
            operands = (tensor.bfloat16().float() for tensor in (images, weight))
            return exact(layer, *operands, bias).bfloat16()

    Conv2d._conv_forward = rounded


def measure(seed: int, settings: dict[str, object]) -> tuple[str, float]:
    """The precision that was used, and the test AUC."""
    cohort, events = real_cohort("ham10000"), []
    config = resolve("baseline", seed, {**cohort.defaults, **settings}, images=True)
    with tempfile.TemporaryDirectory() as folder:
        for step in (train, evaluate_test):
            step(config, cohort, RunFolder(Path(folder)), Runtime(emit=events.append))
    return events[0].precision, events[-1].test.auc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two seeds of one epoch")
    seeds, shared = (2, {"epochs": 1}) if parser.parse_args().quick else (6, {})
    aucs = []
    context, prepare = multiprocessing.get_context("spawn"), emulate_bfloat16 if EMULATED else None
    with ProcessPoolExecutor(allowed_cores(), context, prepare) as pool:
        for asked in ("float32", "bfloat16" if EMULATED else "auto"):
            settings = [{**shared, "precision": asked}] * seeds
            used, reached = zip(*pool.map(measure, range(seeds), settings), strict=True)
            name = used[0] + " (emulated)" * (EMULATED and asked != "float32")
            print(f"{name}: test AUC {fmean(reached):.4f}, s.d. {stdev(reached):.4f}")
            aucs.append(reached)
    changes = [fast - exact for exact, fast in zip(*aucs, strict=True)]
    print(
        f"change over seeds: {fmean(changes):+.4f} ± {stdev(changes) / seeds**0.5:.4f} s.e. "
        f"(target: within float32's s.d. between seeds, {stdev(aucs[0]):.4f})"
    )


if __name__ == "__main__":
    main()
