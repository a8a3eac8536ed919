"""Images a second on chest X-rays: the plain script, wgeo's loop, and the limit.

    python -m benchmarks.training [--quick] [--turns N] [--model NAME] [--compile]

The limit is the model's tuned step alone, on a batch already in memory. It uses a GPU if there is
one. The two sides of a ratio take turns, and are in memory together.
"""

import argparse
import dataclasses
import os
import tempfile
from functools import partial
from pathlib import Path
from statistics import fmean, median, stdev

import numpy as np
import torch
from msgspec.structs import replace

from benchmarks import plain
from benchmarks.turns import (
    ON_GPU,
    STEPS_A_TURN,
    WARM_UP_STEPS,
    Tick,
    Timing,
    apart,
    clock,
    in_turns,
)
from studies.devices.machine import allowed_cores
from trainers.cohorts.cohort import Cohort
from trainers.images.cache import open_images
from trainers.methods.method import Batch, build_method
from trainers.methods.rows import TrainingRows
from trainers.runtime import Runtime
from trainers.settings.config import RunConfig, resolve
from trainers.training.hardware import Hardware, cpu_has_bfloat16, training_hardware
from trainers.training.loop import train, warm_up
from trainers.training.run_folder import RunFolder

SIZES = {"resnet34": 200, "densenet121": 224}


def lengthened(cohort: Cohort, rows: int) -> Cohort:
    """The same images, repeated if need be, so that no epoch ends while steps are being timed."""
    taken = np.resize(cohort.rows("train"), rows)
    images = dataclasses.replace(
        cohort.images,
        paths=tuple(cohort.images.paths[row] for row in taken),
        stamps=(),
        fingerprint=f"{rows:016x}",
    )
    by_row = {name: getattr(cohort, name)[taken] for name in ("splits", "row_ids", "patient_ids")}
    return dataclasses.replace(cohort, truth=cohort.truth.take(taken), images=images, **by_row)


def plain_steps(config: RunConfig, cohort: Cohort, tick: Tick) -> None:
    model = plain.build(config.model, len(cohort.truth.label_names))
    batches = plain.loader(cohort, "train", config.image_size, config.batch_size)
    tick()
    for _ in plain.epoch(model, torch.optim.Adam(model.parameters()), batches):
        tick()


def wgeo_steps(config: RunConfig, cohort: Cohort, tick: Tick) -> None:
    open_images(cohort.images, config.image_size, workers=allowed_cores())
    runtime = Runtime(plain.DEVICE, allowed_cores(), should_stop=tick)
    with tempfile.TemporaryDirectory() as folder:
        train(config, cohort, RunFolder(Path(folder)), runtime)


def limit_steps(config: RunConfig, cohort: Cohort, tick: Tick) -> None:
    hardware = training_hardware(config, plain.DEVICE, allowed_cores())
    model = plain.build(config.model, len(cohort.truth.label_names))
    hardware.place(model)
    optimiser = torch.optim.Adam(model.parameters(), fused=True)
    images = torch.randn(config.batch_size, 3, config.image_size, config.image_size)
    images = images.to(hardware.device, memory_format=hardware.layout)
    labels = hardware.send(torch.from_numpy(cohort.truth.labels[: config.batch_size]))
    while not tick():
        with hardware.autocast():
            logits = model(images)
        torch.nn.functional.binary_cross_entropy_with_logits(logits.float(), labels).backward()
        optimiser.step()
        optimiser.zero_grad()


def regularizer_cost(config: RunConfig, cohort: Cohort) -> float:
    """The seconds that wgeo adds to a step. Timed alone: whole steps vary by more than 2%."""
    hardware = Hardware(torch.device(plain.DEVICE))
    rows = TrainingRows.of(cohort.truth.take(slice(config.batch_size)))
    labels, membership = (hardware.send(torch.tensor(a)) for a in (rows.labels, rows.membership))
    batch = Batch(torch.arange(len(rows)), labels, membership.float(), 0.0)
    logits = torch.randn_like(labels).requires_grad_()

    def seconds(name: str, steps: int = 50) -> float:
        method = build_method(resolve(name, 0, {}, images=True), rows, 1).to(hardware.device)
        began = clock()
        for _ in range(steps):
            method.loss(logits, logits, batch)["total"].backward()
        return (clock() - began) / steps

    return median(seconds("wgeo") - seconds("baseline") for _ in range(7))


def speed(ours: Timing, other: Timing, batch_size: int) -> str:
    """The ratio of the mean speeds, and its standard error over the turns."""
    step, other_step = fmean(ours.steps), fmean(other.steps)
    ratio = other_step / step
    residuals = [b - ratio * a for a, b in zip(ours.steps, other.steps, strict=True)]
    error = stdev(residuals) / len(residuals) ** 0.5 / step
    return (
        f"{ratio:.2f}× ± {error:.2f} s.e., at {batch_size / step:.1f} and "
        f"{batch_size / other_step:.1f} images a second"
    )


def compare(config: RunConfig, cohort: Cohort, turns: int, with_compile: bool) -> None:
    batch = config.batch_size
    cohort = lengthened(cohort, (WARM_UP_STEPS + turns * STEPS_A_TURN + 1) * batch)
    wgeo = partial(wgeo_steps, config, cohort)
    target = "none on a GPU" if ON_GPU else "2.5×" if cpu_has_bfloat16() else "1.25×"
    print(f"{config.model} at {config.image_size} px, batch {batch}, on {plain.DEVICE}", flush=True)
    for name, steps, goal in (
        ("the plain script", plain_steps, target),
        ("the limit", limit_steps, "0.95×"),
    ):
        ours, other = in_turns(wgeo, partial(steps, config, cohort), turns)
        print(f"  against {name}: {speed(ours, other, batch)} (target {goal})", flush=True)
    step, added = fmean(ours.steps), apart(regularizer_cost, config, cohort)
    print(
        f"  a wgeo step against a baseline step: {step / (step - added):.4f}× (target 1.02×), "
        f"from the {1000 * added:.2f} ms that its loss adds",
        flush=True,
    )
    if with_compile:
        compiled = partial(wgeo_steps, replace(config, compile=True), cohort)
        ours, other = in_turns(compiled, wgeo, turns)
        waited = ours.warm_up - other.warm_up
        print(f"  with --compile: {speed(ours, other, batch)}, after {waited:.0f} s to compile")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny images and batches")
    parser.add_argument("--turns", type=int, default=3 if ON_GPU else 10, help="at least 2")
    parser.add_argument("--model", choices=SIZES)
    parser.add_argument("--compile", action="store_true", help="also time torch.compile")
    arguments = parser.parse_args()
    turns = 2 if arguments.quick else max(2, arguments.turns)
    cohort = plain.real_cohort("nih")
    warm_up()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["WGEO_CACHE"] = cache
        for model in [arguments.model] if arguments.model else SIZES:
            size, batch = (32, 4) if arguments.quick else (SIZES[model], plain.BATCH_SIZE)
            settings = {"model": model, "weights": "none", "image_size": size, "batch_size": batch}
            config = resolve("wgeo", 0, settings, images=True)
            compare(config, cohort, turns, arguments.compile)


if __name__ == "__main__":
    main()
