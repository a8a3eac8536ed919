"""Another cohort's inputs, as a finished model expects them."""

from dataclasses import replace

from trainers.cohorts.cohort import Cohort
from trainers.errors import InputError
from trainers.sheets.spelling import listed, name_key


def with_inputs_of(cohort: Cohort, features: tuple[str, ...], *, images: bool) -> Cohort:
    """The same kind of input, with features picked by name and put in the run's order."""
    wanted = "images" if images else "features"
    given = "features" if cohort.images is None else "images"
    if given != wanted:
        raise InputError(
            f"This run was trained on {wanted}, and the cohort {cohort.name} has {given}. "
            f"Give a dataset file that has {wanted}."
        )
    if cohort.features is None or cohort.feature_names == features:
        return cohort
    names = cohort.feature_names
    columns = {name_key(name): i for i, name in enumerate(names)}
    found = [names.index(f) if f in names else columns.get(name_key(f), -1) for f in features]
    if missing := [name for name, i in zip(features, found, strict=True) if i < 0]:
        raise InputError(
            f"The cohort {cohort.name} lacks features that this run was trained on: "
            f"{listed(missing, 5)}. Add them to `features` in its dataset file."
        )
    # The columns of a .npy file are only numbered, so a wider one holds other features.
    if all(name == f"feature_{i}" for i, name in enumerate(names)):
        raise InputError(
            f"The cohort {cohort.name} has {len(names)} features, and this run was trained on "
            f"{len(features)}. Compute them as for the training cohort."
        )
    return replace(cohort, features=cohort.features[:, found], feature_names=features)
