"""A frozen copy of a cohort, which opens without its tables, its images or pandas."""

from pathlib import Path
from zipfile import BadZipFile

import msgspec
import numpy as np
from msgspec import Struct

from trainers.atomic import replacing, write_bytes, write_json
from trainers.cohorts.cohort import Cohort
from trainers.cohorts.summary import CohortSummary
from trainers.errors import WgeoError
from trainers.images.image_set import ImageSet
from trainers.metrics.truth import Attribute, Truth
from trainers.settings.options import Value


class _Description(Struct, frozen=True):
    label_names: tuple[str, ...]
    attributes: tuple[Attribute, ...]
    images: ImageSet | None
    feature_names: tuple[str, ...]
    defaults: dict[str, Value]
    sources: tuple[str, ...] = ()


def save_cohort(cohort: Cohort, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    truth = cohort.truth
    with replacing(folder / "rows.npz") as partial, partial.open("wb") as file:
        np.savez(
            file,
            labels=truth.labels,
            groups=truth.groups,
            patients=truth.patients,
            splits=cohort.splits,
            row_ids=cohort.row_ids,
            patient_ids=cohort.patient_ids,
        )
    if cohort.features is not None:
        with replacing(folder / "features.npy") as partial, partial.open("wb") as file:
            np.save(file, cohort.features)
    description = _Description(
        truth.label_names,
        truth.attributes,
        cohort.images,
        cohort.feature_names,
        dict(cohort.defaults),
        cohort.sources,
    )
    write_bytes(folder / "cohort.json", msgspec.json.encode(description))
    write_json(
        folder / "summary.json",
        msgspec.structs.replace(
            cohort.summary,
            name=cohort.name,
            synthetic=cohort.synthetic,
            fingerprint=cohort.fingerprint,
        ),
    )


def open_cohort(folder: Path) -> Cohort:
    try:
        summary = msgspec.json.decode((folder / "summary.json").read_bytes(), type=CohortSummary)
        about = msgspec.json.decode((folder / "cohort.json").read_bytes(), type=_Description)
        # Mapped copy-on-write: a reader that wants only the labels never pays for the features.
        features = np.load(folder / "features.npy", mmap_mode="c") if about.images is None else None
        with np.load(folder / "rows.npz") as rows:
            return Cohort(
                name=summary.name,
                synthetic=summary.synthetic,
                fingerprint=summary.fingerprint,
                truth=Truth(
                    about.label_names,
                    about.attributes,
                    rows["labels"],
                    rows["groups"],
                    rows["patients"],
                ),
                splits=rows["splits"],
                row_ids=rows["row_ids"],
                patient_ids=rows["patient_ids"],
                images=about.images,
                features=None if features is None else np.asarray(features),
                feature_names=about.feature_names,
                defaults=about.defaults,
                summary=summary,
                sources=about.sources,
            )
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, msgspec.DecodeError) as error:
        raise WgeoError(
            f"The store's copy of a cohort, {folder}, is damaged: {error}. "
            "Delete that folder and repeat the command that queued the runs."
        ) from None
