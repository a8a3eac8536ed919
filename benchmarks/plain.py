"""The baseline for speed: training as research code usually has it.

A DataLoader decodes and augments each image every epoch, in float32 with default Adam, and runs
follow one another. Only the table of rows and the layers of small-cnn come from wgeo.

    python -m benchmarks.plain [--runs 7] [--quick]     times small-cnn runs on HAM10000
"""

import argparse
import copy
import time
from collections.abc import Iterator

import numpy as np
import torch
import torchvision
from PIL import Image
from torch import nn
from torch.utils.data import DataLoader, Dataset
from torchvision import transforms

from benchmarks.commands import real_dataset
from studies.devices.machine import allowed_cores
from trainers.cohorts.cohort import Cohort, Split
from trainers.cohorts.load import load_cohort
from trainers.metrics.ranking import auc
from trainers.models.small import CNN_WIDTHS, small_cnn

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
BATCH_SIZE = 64


def real_cohort(name: str) -> Cohort:
    return load_cohort(real_dataset(name))


class Images(Dataset):
    def __init__(self, cohort: Cohort, split: Split, size: int) -> None:
        rows = cohort.rows(split)
        self.paths = [cohort.images.paths[row] for row in rows]
        self.labels = np.nan_to_num(cohort.truth.labels[rows])
        augment = [transforms.RandomHorizontalFlip(), transforms.RandomAffine(15, scale=(0.9, 1.1))]
        self.transform = transforms.Compose(
            [
                transforms.Resize((size, size)),
                *(augment if split == "train" else []),
                transforms.ToTensor(),
                transforms.Normalize((0.485, 0.456, 0.406), (0.229, 0.224, 0.225)),
            ]
        )

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, row: int) -> tuple[torch.Tensor, np.ndarray]:
        return self.transform(Image.open(self.paths[row]).convert("RGB")), self.labels[row]


def loader(cohort: Cohort, split: Split, size: int, batch_size: int = BATCH_SIZE) -> DataLoader:
    return DataLoader(
        Images(cohort, split, size),
        batch_size,
        shuffle=split == "train",
        drop_last=split == "train",
        num_workers=min(4, allowed_cores()),
        pin_memory=DEVICE == "cuda",
    )


def build(model: str, labels: int) -> nn.Module:
    if model == "small-cnn":
        return nn.Sequential(small_cnn(), nn.Linear(CNN_WIDTHS[-1], labels)).to(DEVICE)
    return torchvision.models.get_model(model, num_classes=labels).to(DEVICE)


def epoch(model: nn.Module, optimiser: torch.optim.Adam, batches: DataLoader) -> Iterator[float]:
    """Yields each step's loss."""
    model.train()
    for images, labels in batches:
        optimiser.zero_grad()
        logits = model(images.to(DEVICE))
        loss = nn.functional.binary_cross_entropy_with_logits(logits, labels.to(DEVICE))
        loss.backward()
        optimiser.step()
        yield loss.item()


@torch.no_grad()
def mean_auc(model: nn.Module, batches: DataLoader) -> float:
    model.eval()
    scores = torch.cat([model(images.to(DEVICE)) for images, _ in batches]).cpu().numpy()
    pairs = zip(scores.T, batches.dataset.labels.T, strict=True)
    return float(np.mean([auc(score, label == 1) for score, label in pairs]))


def run(cohort: Cohort, seed: int, epochs: int | None = None) -> float:
    """One run with the dataset file's settings. Returns the test AUC of the best epoch."""
    torch.manual_seed(seed)
    settings = cohort.defaults
    model = build(settings["model"], len(cohort.truth.label_names))
    optimiser = torch.optim.Adam(model.parameters(), lr=0.001)
    training, validation, test = (
        loader(cohort, split, settings["image_size"]) for split in ("train", "validation", "test")
    )
    best, kept = -1.0, None
    for _ in range(epochs or settings["epochs"]):
        list(epoch(model, optimiser, training))
        if (reached := mean_auc(model, validation)) > best:
            best, kept = reached, copy.deepcopy(model.state_dict())
    model.load_state_dict(kept)
    return mean_auc(model, test)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="one epoch a run")
    arguments = parser.parse_args()
    cohort, began = real_cohort("ham10000"), time.perf_counter()
    for seed in range(arguments.runs):
        reached = run(cohort, seed, 1 if arguments.quick else None)
        elapsed = time.perf_counter() - began
        print(f"seed {seed}: test AUC {reached:.3f}, {elapsed:.1f} s so far", flush=True)


if __name__ == "__main__":
    main()
