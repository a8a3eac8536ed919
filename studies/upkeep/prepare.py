"""Do on a login node what would keep a GPU idle, or needs the network."""

from collections.abc import Mapping
from pathlib import Path

from msgspec import Struct

from studies.devices.machine import allowed_cores
from trainers.cohorts.load import load_cohort
from trainers.images.cache import open_images
from trainers.images.location import cache_folder
from trainers.images.survey import Progress
from trainers.images.upkeep import size_text
from trainers.settings.config import is_own, parse_settings, resolve
from trainers.text import counted
from trainers.training.vetting import vet_model


class Prepared(Struct, frozen=True):
    cohort: str
    model: str
    image_size: int | None
    cache: str
    ready: list[str]
    """A sentence for each thing that runs will find done."""
    warnings: list[str]


def prepare(
    dataset: Path, given: Mapping[str, object], progress: Progress | None = None
) -> Prepared:
    """`given` holds training settings, which override the dataset file's as they do for a run."""
    parsed = parse_settings(given)
    cohort = load_cohort(dataset, progress=progress)
    settings = {**cohort.defaults, **parsed}
    config = resolve("baseline", 0, settings, images=cohort.images is not None)
    ready, warnings = [], list(cohort.summary.warnings)
    if is_own("model", str(settings.get("model", config.model))):
        warnings.append(f"{config.model} is your own code: whatever it downloads is not fetched.")
    else:
        warnings += vet_model(config, features=len(cohort.feature_names), fetch=True)
    if config.weights == "pretrained":
        ready.append(f"The pretrained weights of {config.model} are on disk.")
    if cohort.images and config.image_size:
        pixels = open_images(cohort.images, config.image_size, progress, allowed_cores())
        ready.append(
            f"The cache in {cache_folder()} holds {counted(len(pixels), 'image')} at "
            f"{config.image_size} px ({size_text(pixels.nbytes)})."
        )
    return Prepared(
        cohort.name, config.model, config.image_size, str(cache_folder()), ready, warnings
    )
