"""What --average adds to a ResNet-34 step. It uses a GPU if there is one.

    python -m benchmarks.averaging [--quick]

The update is timed alone, right after each step, since whole steps vary by more than 2%.
"""

import argparse
from statistics import median

import numpy as np
import torch

from benchmarks.plain import BATCH_SIZE, DEVICE
from benchmarks.turns import ON_GPU, WARM_UP_STEPS, clock
from studies.devices.machine import allowed_cores
from trainers.methods.method import Batch, Method
from trainers.methods.rows import TrainingRows
from trainers.models.classifier import image_classifier
from trainers.settings.config import resolve
from trainers.training.average import Average
from trainers.training.hardware import training_hardware
from trainers.training.learner import Learner


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny images and batches")
    size, rows = (32, 4) if parser.parse_args().quick else (200, BATCH_SIZE)
    settings = {"model": "resnet34", "weights": "none", "image_size": size, "batch_size": rows}
    config = resolve("baseline", 0, settings, images=True)
    hardware = training_hardware(config, DEVICE, allowed_cores())
    known = TrainingRows(np.resize(np.float32([0, 1]), (rows, 1)), (), np.zeros((rows, 0), bool))
    learner = Learner(config, image_classifier(config, 1), Method(config, known, 512), hardware)
    average = Average(learner.model, 0.01)
    images = torch.rand(rows, 3, size, size).to(hardware.device, memory_format=hardware.layout)
    labels = hardware.send(torch.from_numpy(known.labels))
    batch = Batch(torch.arange(rows), labels, labels[:, :0], 0.0)

    steps, updates = [], []
    for _ in range(WARM_UP_STEPS + (100 if ON_GPU else 3)):
        began = clock()
        learner.step(images, batch)
        stepped = clock()
        average.follow()
        steps.append(stepped - began)
        updates.append(clock() - stepped)
    step, update = (median(times[WARM_UP_STEPS:]) for times in (steps, updates))
    print(
        f"resnet34 at {size} px, batch {rows}, on {DEVICE}: --average adds {update / step:.2%} "
        f"(target: at most 2%), {1000 * update:.1f} ms to a step of {1000 * step:,.0f} ms"
    )


if __name__ == "__main__":
    main()
