"""An output never replaces an input: the check that comes before every file a user names."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from studies.store.layout import MARKER, OWN_NAMES
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.errors import InputError, WgeoError

_ONLY_EXPORTS = (".tex", ".md", ".html", ".pdf", ".svg")
"""No cohort, and no file of a store, has one of these suffixes."""


def check_output(
    output: Path,
    store: Store | None = None,
    *,
    datasets: Iterable[Path] = (),
    inputs: Iterable[Path | str] = (),
    redraft: bool = False,
) -> None:
    """Refuse a path that is a store's own, or that leads to a file which something reads.

    That is one of `inputs`, a file of the cohorts in `datasets` or of a dataset file beside it, or
    one that a run or study in `store` was made from.
    With `redraft`, a dataset file may be replaced.
    """
    store = store or Store()
    real = Path(os.path.realpath(output))
    if owner := _owning_store(real):
        raise _refusal(output, f"is among the files of the store {owner}")
    if not real.is_file():
        return
    target = real.stat()

    def leads_there(path: Path | str) -> bool:
        try:
            return os.path.samestat(target, Path(path).stat())
        except (OSError, ValueError):
            return False

    def refuse_among(paths: Iterable[Path | str], what: str) -> None:
        for path in paths:
            if leads_there(path) and not (redraft and Path(path).suffix == ".toml"):
                alias = "" if Path(path).absolute() == output.absolute() else f" {path},"
                raise _refusal(output, f"is{alias} {what}")

    refuse_among(inputs, "a file that this command reads")
    if real.suffix == ".py":
        raise _refusal(output, "is a program")
    if target.st_nlink > 1:
        refuse_among(_own_files(store), f"a file of the store {store.path}")
    elif real.suffix.lower() in _ONLY_EXPORTS:
        return  # which spares looking at every image of every cohort
    for dataset in datasets:
        refuse_among(_files_of(dataset), f"a file of the cohort {dataset}")
    images = target.st_nlink > 1 or real.suffix.lower() not in (".csv", ".json")
    for name, paths in _known_inputs(store, images=images):
        refuse_among(paths, f"a file that the runs on '{name}' were made from")
    for dataset in real.parent.glob("*.toml"):
        refuse_among(_files_of(dataset), f"a file of the cohort {dataset}")


def _refusal(output: Path, cause: str) -> InputError:
    return InputError(f"{output} {cause}, so it is not written. Name another file.")


def _owning_store(real: Path) -> Path | None:
    for folder in real.parents:
        if (
            real.relative_to(folder).parts[0] in OWN_NAMES
            and real.suffix.lower() not in _ONLY_EXPORTS
            and (folder / MARKER).is_file()
        ):
            return folder
    return None


def _own_files(store: Store) -> Iterator[Path]:
    for name in OWN_NAMES:
        found = (store.path / name, *(store.path / name).rglob("*"))
        yield from (path for path in found if path.suffix.lower() not in _ONLY_EXPORTS)


def _known_inputs(store: Store, *, images: bool) -> Iterator[tuple[str, Iterable[Path | str]]]:
    """Each cohort's name, with its files or those of the models trained on it."""
    users: list[Run | Study] = []
    with suppress(WgeoError):  # a command that needs no store is not stopped by a bad one
        users = [*store.runs(), *store.studies()]
    runs = (user for user in users if isinstance(user, Run))
    for name, weights in {(run.cohort.name, run.config.weights) for run in runs}:
        if Path(weights).is_absolute():
            yield name, [weights]
    for known in {user.cohort for user in users}:
        with suppress(WgeoError):
            cohort = store.cohort(known.fingerprint)
            yield known.name, cohort.input_files() if images else cohort.sources
            if known.dataset in cohort.sources:
                continue
        # An older store lists no sources, and a newer one those of the last copy queued.
        yield known.name, _files_of(Path(known.dataset))


def _files_of(dataset: Path) -> Iterator[str]:
    from trainers.cohorts.load import input_files

    return input_files(dataset)
