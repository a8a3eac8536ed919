"""This machine's cores and GPUs, known without torch."""

import importlib.util
import os
import platform
import re
from pathlib import Path
from typing import Any

from msgspec import Struct


class Gpu(Struct, frozen=True):
    index: int
    """As nvidia-smi numbers it."""
    uuid: str
    name: str
    load: int | None
    """Percent."""
    used: int | None
    total: int | None
    """Bytes. Some devices do not report memory."""

    @property
    def slot(self) -> str:
        """The `Run.slot` of the runs on it."""
        return f"cuda:{self.uuid}"


class Gpus(Struct, frozen=True):
    found: tuple[Gpu, ...] = ()
    problem: str = ""
    """Why NVML gave no answer."""


def allowed_cores() -> int:
    """The cores of this process's affinity mask, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores or 1, int(quota) // int(period)))
    except (OSError, ValueError):
        return cores or 1


def read_gpus() -> Gpus:
    try:
        import pynvml
    except ImportError:
        return Gpus(problem="nvidia-ml-py is not installed")
    try:
        pynvml.nvmlInit()
        try:
            return Gpus(tuple(_gpu(pynvml, i) for i in range(pynvml.nvmlDeviceGetCount())))
        finally:
            pynvml.nvmlShutdown()
    except pynvml.NVMLError as error:
        return Gpus(problem=f"NVML: {error}")


def _gpu(nvml: Any, index: int) -> Gpu:
    handle = nvml.nvmlDeviceGetHandleByIndex(index)

    def optional(query: Any, field: str) -> int | None:
        try:
            return int(getattr(query(handle), field))
        except nvml.NVMLError:
            return None

    return Gpu(
        index,
        nvml.nvmlDeviceGetUUID(handle),
        nvml.nvmlDeviceGetName(handle),
        optional(nvml.nvmlDeviceGetUtilizationRates, "gpu"),
        optional(nvml.nvmlDeviceGetMemoryInfo, "used"),
        optional(nvml.nvmlDeviceGetMemoryInfo, "total"),
    )


def has_gpu_driver() -> bool:
    """For when NVML fails: NVIDIA's device file, or AMD's, which torch also calls `cuda`."""
    return Path("/dev/nvidia0").exists() or Path("/dev/kfd").exists()


def has_mps() -> bool:
    return platform.system() == "Darwin" and platform.machine() == "arm64"


def torch_has_gpu_support() -> bool:
    """Read from torch's version file, since importing torch takes seconds."""
    spec = importlib.util.find_spec("torch")
    try:
        version = Path(str(spec and spec.origin)).with_name("version.py").read_text()
    except OSError:
        return True
    return bool(re.search(r"^(cuda|hip)\b[^=\n]*= *['\"]", version, re.MULTILINE))
