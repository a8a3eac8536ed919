"""This machine's cores and GPUs, known without torch."""

import importlib.util
import os
import platform
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

_EXCLUSIVE_PROCESS = 3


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
    capability: tuple[int, int] | None = None
    exclusive: bool = False
    """Whether it admits one process at a time."""
    whole: str = ""
    """For a MIG slice: the UUID of its GPU, whose index it has too."""
    problem: str = ""
    """Why NVML cannot read it."""

    @property
    def slot(self) -> str:
        """The `Run.slot` of the runs on it."""
        return f"cuda:{self.uuid}"


class Gpus(Struct, frozen=True):
    found: tuple[Gpu, ...] = ()
    problem: str = ""
    """Why NVML gave no answer, on a machine that has a GPU driver."""
    driver: int | None = None
    """Its major version."""


def gpu_name(slot: str, gpus: Gpus) -> str:
    """Such as `GPU 1 (Tesla V100)`."""
    found = (f"GPU {gpu.index} ({gpu.name})" for gpu in gpus.found if gpu.slot == slot)
    return next(found, slot).removesuffix(" (GPU)")


def allowed_cores() -> int:
    """The cores of this process's affinity mask, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores or 1, int(quota) // int(period)))
    except (OSError, ValueError):
        return cores or 1


def read_gpus() -> Gpus:
    """A GPU that is divided by MIG is listed as its slices."""
    try:
        import pynvml
    except ImportError:
        return Gpus(problem="nvidia-ml-py is not installed" if has_gpu_driver() else "")
    try:
        pynvml.nvmlInit()
        try:
            found = [gpu for i in range(pynvml.nvmlDeviceGetCount()) for gpu in _gpus(pynvml, i)]
            driver = re.match(r"\d+", str(_ask(pynvml, "nvmlSystemGetDriverVersion")))
            return Gpus(tuple(found), driver=int(driver[0]) if driver else None)
        finally:
            pynvml.nvmlShutdown()
    except pynvml.NVMLError as error:
        absent = re.search("not found|not loaded", str(error), re.IGNORECASE)
        return Gpus(problem="" if absent and not has_gpu_driver() else f"NVML: {error}")


def _ask(nvml: Any, query: str, *arguments: object) -> Any:
    """None where the device, the driver or the library is too old for the question."""
    with suppress(nvml.NVMLError, AttributeError):
        return getattr(nvml, query)(*arguments)
    return None


def _gpus(nvml: Any, index: int) -> list[Gpu]:
    def read(handle: Any, whole: str = "") -> Gpu:
        use = _ask(nvml, "nvmlDeviceGetUtilizationRates", handle)
        memory = _ask(nvml, "nvmlDeviceGetMemoryInfo", handle)
        return Gpu(
            index,
            nvml.nvmlDeviceGetUUID(handle),
            _ask(nvml, "nvmlDeviceGetName", handle) or "GPU",
            use and int(use.gpu),
            memory and int(memory.used),
            memory and int(memory.total),
            capability=_ask(nvml, "nvmlDeviceGetCudaComputeCapability", device),
            exclusive=_ask(nvml, "nvmlDeviceGetComputeMode", device) == _EXCLUSIVE_PROCESS,
            whole=whole,
        )

    try:
        gpu = read(device := nvml.nvmlDeviceGetHandleByIndex(index))
        if not (_ask(nvml, "nvmlDeviceGetMigMode", device) or [0])[0]:
            return [gpu]
        places = range(_ask(nvml, "nvmlDeviceGetMaxMigDeviceCount", device) or 0)
        slices = (_ask(nvml, "nvmlDeviceGetMigDeviceHandleByIndex", device, i) for i in places)
        empty = replace(gpu, problem="MIG is on, and it has no slice that you may use")
        return [read(handle, gpu.uuid) for handle in slices if handle is not None] or [empty]
    except nvml.NVMLError as error:
        # One that fell off the bus must not hide the others.
        return [Gpu(index, f"unread-{index}", "GPU", None, None, None, problem=f"NVML: {error}")]


def has_gpu_driver() -> bool:
    """For when NVML fails: NVIDIA's device file, or AMD's, which torch also calls `cuda`."""
    return Path("/dev/nvidia0").exists() or Path("/dev/kfd").exists()


def has_mps() -> bool:
    return platform.system() == "Darwin" and platform.machine() == "arm64"


def torch_has_gpu_support() -> bool:
    return not torch_build().endswith("+cpu")


def torch_build() -> str:
    """Such as `2.9.0+cu126`. Read from torch's version file, since importing takes seconds."""
    spec = importlib.util.find_spec("torch")
    try:
        text = Path(str(spec and spec.origin)).with_name("version.py").read_text()
    except OSError:
        return "unknown"
    said = dict(re.findall(r"^(__version__|cuda|hip)\b[^=\n]*= *['\"]([\w.]+)", text, re.MULTILINE))
    cuda = f"cu{said['cuda'].replace('.', '')}" if "cuda" in said else ""
    return f"{said.get('__version__')}+{cuda or ('rocm' if 'hip' in said else 'cpu')}"
