"""What no result needs, and no run needs in order to go on."""

import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import Struct
from safetensors import SafetensorError, safe_open

from studies.store.layout import StoreError
from studies.store.store import Store
from trainers.atomic import PARTIAL

_ABANDONED = 3600
"""Seconds after which nobody is still writing a file, or about to queue runs on a cohort."""


class Spare(Struct, frozen=True):
    kind: str
    path: str
    bytes: int


def find_spare(store: Store) -> list[Spare]:
    found = []
    for kind, path in _candidates(store) if store.exists() else ():
        with suppress(FileNotFoundError):
            files = (each for each in (path, *path.rglob("*")) if not each.is_dir())
            found.append(Spare(kind, str(path), sum(each.lstat().st_size for each in files)))
    return found


def remove_spare(store: Store, shown: Sequence[Spare]) -> list[Spare]:
    """Remove those of `shown` that are still spare, and return them."""
    if not shown:
        return []
    # Without the database's lock, which a disk that is quite full could not grant.
    paths = {spare.path for spare in shown}
    removed = [spare for spare in find_spare(store) if spare.path in paths]
    for path in (Path(spare.path) for spare in removed):
        try:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        except FileNotFoundError:
            pass
        except OSError as error:
            raise StoreError(f"Cannot remove {path}: {error.strerror}.") from error
    return removed


def _candidates(store: Store) -> Iterator[tuple[str, Path]]:
    runs = store.runs()
    for run in runs:
        files = store.folder(run.id)
        if run.slot:
            continue
        left = [path for path in (files.last, files.contenders) if path.exists()]
        if left and run.selected_epoch is not None and _is_whole(files.best):
            yield from (("checkpoints of finished runs", path) for path in left)
        for path in (*files.path.glob(f".*{PARTIAL}"), *files.scores.glob(f".*{PARTIAL}")):
            if _is_old(path):
                yield "half-written files", path
    # By the folders too: a run that the database lacks must not lose its cohort.
    if {path.parent.name for path in store.path.glob("runs/*/run.json")} <= {r.id for r in runs}:
        used = {run.cohort.fingerprint for run in runs}
        used |= {study.cohort.fingerprint for study in store.studies()}
        for path in store.path.glob("cohorts/*"):
            if path.is_dir() and path.name not in used and _is_old(path):
                yield "copies of cohorts without a run", path
    yield from (("deleted runs", path) for path in store.path.glob("trash/*"))


def _is_whole(weights: Path) -> bool:
    """Else the checkpoint is the only copy of them."""
    try:
        with safe_open(weights, "numpy"):  # type: ignore[no-untyped-call, unused-ignore]
            return True
    except (OSError, SafetensorError):
        return False


def _is_old(path: Path) -> bool:
    try:
        return time.time() - path.lstat().st_mtime > _ABANDONED
    except FileNotFoundError:
        return False
