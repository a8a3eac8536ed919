"""Checks of the machine and the store, for `wgeo doctor`."""

import json
import platform
import shutil
import sqlite3
import subprocess
import sys
from collections import Counter
from importlib import metadata
from typing import Literal

from msgspec import Struct

from studies.devices import machine
from studies.devices.placement import local_devices
from studies.store.host import this_host
from studies.store.layout import FORMAT
from studies.store.store import Store
from trainers.disks.locks import is_held
from trainers.text import counted

_PACKAGES = ("wgeo", "torch", "torchvision", "timm", "optuna", "textual", "sqlite-utils", "pandas")
# In a process of its own: a broken driver can hang or crash whoever asks.
_ASK_TORCH = """
import json, torch
try:
    for index in range(max(1, torch.cuda.device_count())):
        torch.ones(1, device=f"cuda:{index}").sum().item()
    problem = ""
except Exception as error:
    problem = str(error).strip().splitlines()[0]
print(json.dumps(problem))
"""


class Check(Struct, frozen=True):
    name: str
    status: Literal["ok", "warning", "problem"]
    detail: str


def examine(store: Store, *, rebuild: bool = False) -> list[Check]:
    return [*_versions(), *_devices(), *_store(store, rebuild)]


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
        checks.append(Check(f"gpu {gpu.index}", "ok", f"{gpu.name}, {memory}, {gpu.uuid}"))
    if not gpus.found and not machine.has_gpu_driver():
        checks.append(Check("gpu", "ok", f"none found ({gpus.problem or 'NVML lists none'})"))
    else:
        if gpus.problem:
            detail = f"{gpus.problem}. Runs still launch, but cannot wait for a full GPU."
            checks.append(Check("gpu", "warning", detail))
        checks.append(_torch_on_gpu())
    checks.append(Check("--device auto", "ok", ", ".join(local_devices("auto"))))
    checks.append(Check("slurm", "ok", shutil.which("sbatch") or "no sbatch on the PATH"))
    return checks


def _torch_on_gpu() -> Check:
    problem = "it was built for the CPU only"
    if machine.torch_has_gpu_support():
        try:
            command = [sys.executable, "-P", "-c", _ASK_TORCH]
            asked = subprocess.run(command, capture_output=True, timeout=120, check=True)
            problem = json.loads(asked.stdout.splitlines()[-1])
        except subprocess.SubprocessError:
            problem = "it crashed or hung when asked"
    if not problem:
        return Check("torch on gpu", "ok", "a tensor was computed on each visible GPU")
    return Check(
        "torch on gpu",
        "problem",
        f"A GPU is present, but this torch build cannot use it: {problem.rstrip('.')}. "
        "Install the build for your driver from pytorch.org, and check CUDA_VISIBLE_DEVICES.",
    )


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
    free = shutil.disk_usage(store.path).free
    checks.append(
        Check("disk", "ok" if free > 2**30 else "warning", f"{free / 2**30:.1f} GiB free")
    )
    if store.path.stat().st_mode & 0o077:
        detail = "Others can open the store, which holds patient-level predictions: chmod 700 it."
        checks.append(Check("privacy", "warning", detail))
    alive = is_held(store.supervisor_lock(this_host()))
    return [*checks, Check("supervisor", "ok", "running" if alive else "not running")]
