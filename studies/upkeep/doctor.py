"""Checks of the machine and the store, for `wgeo doctor`."""

import platform
import shutil
import sqlite3
import time
from collections import Counter
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from msgspec import Struct

from studies.devices import machine, probe
from studies.devices.placement import local_devices, visible_gpus
from studies.queue.following import Standing
from studies.store.host import this_host
from studies.store.layout import FORMAT
from studies.store.store import Store
from trainers.atomic import PARTIAL
from trainers.disks.locks import LAPSE, NoLocks, holding, is_held
from trainers.disks.mounts import file_system
from trainers.errors import InputError
from trainers.images.location import cache_folder
from trainers.text import counted

_PACKAGES = ("wgeo", "torch", "torchvision", "timm", "optuna", "textual", "sqlite-utils", "pandas")
_LOCKS = {
    "shared": "its locks exclude every process that uses it",
    "node": "flock does not exclude other nodes here, so wgeo locks with marker files too",
    "unknown": "flock may not exclude other nodes here, so wgeo locks with marker files too",
}
_LOCKS["none"] = _LOCKS["unknown"]


class Check(Struct, frozen=True):
    name: str
    status: Literal["ok", "warning", "problem"]
    detail: str


def examine(store: Store, *, rebuild: bool = False) -> list[Check]:
    disk = _disk("disk", store.path, needs_locks=True)
    health = [] if disk.status == "problem" else _store(store, rebuild)
    return [*_versions(), *_devices(), _cache(), disk, *health]


def _versions() -> list[Check]:
    checks = [
        Check("python", "ok", f"{platform.python_version()}, SQLite {sqlite3.sqlite_version}")
    ]
    for name in _PACKAGES:
        try:
            checks.append(Check(name, "ok", metadata.version(name)))
        except metadata.PackageNotFoundError:
            checks.append(Check(name, "problem", "not installed; install wgeo again"))
    return checks


def _devices() -> list[Check]:
    gpus = machine.read_gpus()
    checks = [Check("cpu", "ok", f"{counted(machine.allowed_cores(), 'core')} allowed")]
    for gpu in gpus.found:
        memory = f"{(gpu.used or 0) / 2**30:.1f} of {(gpu.total or 0) / 2**30:.0f} GiB used"
        detail = gpu.problem or f"{gpu.name}, {memory}, {gpu.uuid}"
        checks.append(Check(f"gpu {gpu.index}", "warning" if gpu.problem else "ok", detail))
    auto = list(local_devices("auto"))
    if not gpus.found and not machine.has_gpu_driver():
        checks.append(Check("gpu", "ok", "none found"))
    else:
        if gpus.problem:
            detail = f"{gpus.problem}. Runs still launch, but cannot wait for a full GPU."
            checks.append(Check("gpu", "warning", detail))
        visible = [f"cuda:{entry}" for entries in visible_gpus() for entry in entries]
        unfit = dict.fromkeys(visible, "it was built for the CPU only")
        if machine.torch_has_gpu_support():
            unfit = probe.problems(visible, afresh=True)
        checks.append(_torch_on_gpu(gpus, visible, unfit))
        auto = [device for device in auto if device not in unfit] or ["cpu"]
    checks.append(Check("--device auto", "ok", ", ".join(auto)))
    checks.append(Check("slurm", "ok", shutil.which("sbatch") or "no sbatch on the PATH"))
    return checks


def _torch_on_gpu(gpus: machine.Gpus, visible: list[str], unfit: dict[str, str]) -> Check:
    if not visible:
        return Check("torch on gpu", "warning", "CUDA_VISIBLE_DEVICES hides every GPU.")
    if not unfit:
        return Check("torch on gpu", "ok", "a convolution was computed on each visible GPU")
    detail = f"A GPU is present, but this torch build cannot use it. {probe.explain(gpus, unfit)}"
    return Check("torch on gpu", "problem", detail)


def _disk(name: str, path: Path, *, needs_locks: bool) -> Check:
    folder = next(each for each in (path, *path.parents) if each.exists())
    disk, free = file_system(folder), shutil.disk_usage(folder).free
    about = f"{disk}, {free / 2**30:.1f} GiB free"
    try:
        with TemporaryDirectory(PARTIAL, ".", folder) as scratch, holding(Path(scratch, "lock"), 0):
            skew = abs(time.time() - Path(scratch).stat().st_mtime)
    except NoLocks:
        if needs_locks:
            fix = "Keep the store on another disk, or ask for this one to be mounted with flock."
            return Check(name, "problem", f"{about}; it has no working flock. {fix}")
        return Check(name, "ok", f"{about}; it has no flock, so two runs may decode one image")
    except OSError as error:
        return Check(name, "warning", f"{about}; cannot write to {folder}: {error.strerror}")
    if needs_locks and disk.locks != "shared" and skew > LAPSE / 2:
        fix = "Use the store from one node only, or ask for the clocks to be set."
        cause = f"its clock and this node's differ by {skew:.0f} s, too much for wgeo's locks"
        return Check(name, "problem", f"{about}; {cause}. {fix}")
    reach = (
        "; a local disk, which Slurm's other nodes may not see"
        if disk.local and shutil.which("sbatch")
        else ""
    )
    locks = f"; {_LOCKS[disk.locks]}" if needs_locks else ""
    return Check(name, "ok" if free > 2**30 else "warning", about + locks + reach)


def _cache() -> Check:
    try:
        return _disk("cache disk", cache_folder(), needs_locks=False)
    except InputError as error:
        return Check("cache disk", "problem", str(error))


def _store(store: Store, rebuild: bool) -> list[Check]:
    if not store.exists():
        return [Check("store", "ok", f"{store.path} will be created by the first run")]
    checks = [Check("store", "ok", f"{store.path}, format {FORMAT}")]
    if rebuild:
        unreadable = store.index.rebuild()
        checks.append(Check("rebuild", "ok", "the database was rebuilt from the store's folders"))
        checks += [Check("rebuild", "problem", f"left out {what}") for what in unreadable]
    fix = "Run `wgeo doctor --rebuild`."
    integrity = store.index.read(lambda db: db.execute("PRAGMA integrity_check").fetchone()[0])
    if integrity != "ok":
        return [*checks, Check("database", "problem", f"It is damaged. {fix}")]
    runs = store.runs()
    statuses = Counter(run.status for run in runs)
    summary = ", ".join(f"{count} {status}" for status, count in statuses.items()) or "no runs"
    checks.append(Check("database", "ok", f"passes its integrity check; {summary}"))
    folders = {path.parent.name for path in store.path.glob("runs/*/run.json")}
    if odd := folders ^ {run.id for run in runs}:
        detail = f"{counted(len(odd), 'run')} in only one of the database and the folders. {fix}"
        checks.append(Check("folders", "problem", detail))
    faults = Standing(runs, []).faults
    checks += [Check("gpu fault", "warning", sentence) for sentence in faults.values()]
    if store.path.stat().st_mode & (0o007 if store.group else 0o077):
        fix = f"wgeo share {store.group or '--private'}"
        detail = f"Others can open the store, which holds patient-level predictions: run `{fix}`."
        checks.append(Check("privacy", "warning", detail))
    elif store.group:
        checks.append(Check("privacy", "ok", f"shared with the group {store.group}"))
    alive = is_held(store.supervisor_lock(this_host()))
    return [*checks, Check("supervisor", "ok", "running" if alive else "not running")]
