"""The demo's cohort: synthetic maps of retinal nerve fibre layer (RNFL) thickness.

No patient is behind any of it. The groups' shares are those of Harvard-GF; the rest is a sketch of
textbook anatomy, and is no evidence about real eyes or about any method.
"""

import csv
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from trainers.atomic import PARTIAL, replacing, write_bytes

SIZE = 32
_WHITE_MICRONS = 250
_ROWS = 3300
_POSITIVES = 1716


class Edition(NamedTuple):
    splits: dict[str, int]
    """A whole multiple of Harvard-GF's rows in all."""
    image_size: int
    """What a model sees."""


SMALL = Edition({"train": 2100, "validation": 300, "test": 900}, SIZE)
"""Harvard-GF's own sizes, at which few gaps can be told from chance."""
LARGE = Edition({"train": 2400, "validation": 3000, "test": 4500}, 16)

_DATASET_FILE = """\
# Synthetic RNFL-like maps, drawn by `wgeo demo`. No patient is behind them.
name = "synthetic-rnfl"
synthetic = true
table = "metadata.csv"
image = "images/{{id}}.png"
patient = "id"
split = "split"

[labels]
glaucoma = {{ column = "glaucoma" }}

[attributes]
age = {{ column = "age", bins = [60] }}
race = {{ column = "race" }}
sex = {{ column = "sex" }}

[train]
model = "small-cnn"
image_size = {image_size}
epochs = 8
augment = "none"  # every map is a right eye, centred on the disc
"""


def is_drawn(folder: Path, edition: Edition) -> bool:
    path = folder / "dataset.toml"
    return path.is_file() and f"\nimage_size = {edition.image_size}\n".encode() in path.read_bytes()


def write_demo_cohort(folder: Path, edition: Edition = SMALL) -> Path:
    """Draw the cohort, always the same, unless it is there already. Returns its dataset file."""
    path, images = folder / "dataset.toml", folder / "images"
    rows = sum(edition.splits.values())
    ids = [f"eye_{number:04d}" for number in range(1, rows + 1)]
    files = [folder / "metadata.csv", *(images / f"{name}.png" for name in ids)]
    if path.is_file() and all(file.is_file() for file in files):
        return path
    images.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)

    def shuffled(sizes: dict[str, int]) -> NDArray[np.str_]:
        return random.permutation(np.repeat(list(sizes), list(sizes.values())))

    times = rows // _ROWS
    split = shuffled(edition.splits)
    race = shuffled(dict.fromkeys(("Asian", "Black", "White"), 1100 * times))
    sex = shuffled({"Female": 1812 * times, "Male": 1488 * times})
    ages = (
        random.triangular(20, 59.9, 59.9, 1532 * times),
        random.triangular(60, 62, 92, 1768 * times),
    )
    age = random.permutation(np.concatenate(ages)).round(1)
    # Glaucoma is commoner with age and in Black patients.
    risk = 0.04 * age + 0.5 * (race == "Black") + random.logistic(size=rows)
    glaucoma = risk >= np.sort(risk)[-_POSITIVES * times]

    maps = _thickness(random, age, race, sex, glaucoma)
    pixels = np.rint(np.clip(maps / _WHITE_MICRONS, 0, 1) * 255).astype(np.uint8)
    scratch = images / f".{os.getpid()}{PARTIAL}"
    for file, image in zip(files[1:], pixels, strict=True):
        # Renamed into place, since another demo may be reading the same folder.
        Image.fromarray(image).save(scratch, "PNG", compress_level=1)
        scratch.replace(file)
    with replacing(files[0]) as partial, partial.open("w", newline="") as table:
        writer = csv.writer(table)
        writer.writerow(("id", "split", "age", "race", "sex", "glaucoma"))
        writer.writerows(zip(ids, split, age, race, sex, glaucoma.astype(int), strict=True))
    write_bytes(path, _DATASET_FILE.format(image_size=edition.image_size).encode())
    return path


def _thickness(
    random: np.random.Generator,
    age: NDArray[np.float64],
    race: NDArray[np.str_],
    sex: NDArray[np.str_],
    glaucoma: NDArray[np.bool_],
) -> NDArray[np.float64]:
    """(eyes, SIZE, SIZE) in µm, over a 6 mm square around the optic disc."""

    def each(values: NDArray[np.generic]) -> NDArray[np.float64]:
        return values.astype(np.float64)[:, None, None]

    def normal(mean: float, spread: float) -> NDArray[np.float64]:
        return each(random.normal(mean, spread, len(age)))

    axis = np.linspace(-3, 3, SIZE)
    x, y = axis[None, None, :] - normal(0, 0.08), axis[None, :, None] - normal(0, 0.08)
    radius = np.hypot(x, y)
    angle = np.arctan2(-y, -x)  # zero points at the fovea, and positive is superior

    def arc(start: NDArray[np.float64], width: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """A band that leaves the disc at `start` and bends towards the fovea."""
        return np.asarray(np.exp(-0.5 * ((angle - start * (1.25 - 0.15 * radius)) / width) ** 2))

    temporal_shift = 0.08 * each(race == "Asian")
    superior, inferior = normal(1.3, 0.12) - temporal_shift, temporal_shift - normal(1.3, 0.12)
    bundles = normal(85, 12) * arc(superior, 0.42) + normal(92, 12) * arc(inferior, 0.4)
    healthy = (58 + bundles) * (1.7 / np.maximum(radius, 1)) ** 0.8
    # About 0.25% is lost each year, and the healthy vary by 9%.
    build = 1 - 0.0025 * (age - 60) + 0.01 * (sex == "Female") - 0.02 * (race == "White")
    healthy *= each(build) * normal(1, 0.09)

    # Early disease hardly shows, and some healthy eyes have a thin sector.
    severity = each(np.where(glaucoma, random.beta(1.2, 2, len(age)), random.beta(1, 14, len(age))))
    side = np.where(each(random.random(len(age))) < 0.6, inferior, superior)
    wedge = arc(side + normal(0, 0.2), 0.15 + 0.35 * severity)
    thickness = healthy * (1 - 0.25 * severity) * (1 - 0.65 * severity * wedge)

    disc = normal(0.8, 0.07) + 0.05 * each(race == "Black")
    outside_disc = 1 / (1 + np.exp(np.clip((disc - radius) / 0.05, -50, 50)))
    noise = random.normal(size=thickness.shape) * (9 + 0.05 * each(age))
    return np.asarray((thickness + noise) * outside_disc)
