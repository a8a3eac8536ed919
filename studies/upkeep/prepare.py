"""Do on a login node what would keep a GPU idle, or needs the network."""

from collections.abc import Mapping
from pathlib import Path

from msgspec import Struct
from trainers.models.vetting import vet_model

from studies.devices.machine import allowed_cores
from trainers.cohorts.load import load_cohort
from trainers.images.location import cache_folder
from trainers.images.survey import Progress
from trainers.settings.config import parse_settings, resolve
from trainers.training import ahead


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
    settings = parse_settings(given)
    cohort = load_cohort(dataset, progress=progress)
    images = cohort.images is not None
    config = resolve("baseline", 0, {**cohort.defaults, **settings}, images=images)
    warnings = [*cohort.summary.warnings, *vet_model(config, features=len(cohort.feature_names))]
    ready = ahead.prepare(config, cohort, progress, allowed_cores())
    return Prepared(
        cohort.name, config.model, config.image_size, str(cache_folder()), ready, warnings
    )
