"""The device a run trains on, and the precision that is fastest there."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from trainers.errors import TrainingError
from trainers.failures import DeviceFault
from trainers.settings.config import RunConfig
from trainers.settings.model_names import SMALL_MODELS


@dataclass(frozen=True)
class Hardware:
    device: torch.device
    precision: str = "float32"

    @property
    def layout(self) -> torch.memory_format:
        """Channels-last is faster on CPUs and CUDA, and breaks some backward passes on MPS."""
        return torch.contiguous_format if self.device.type == "mps" else torch.channels_last

    def activate(self, threads: int) -> None:
        torch.set_num_threads(threads)
        if self.device.type == "cuda":
            torch.cuda.set_device(self.device.index or 0)
            # Every training batch has one shape, so the search for kernels is paid for once.
            torch.backends.cudnn.benchmark = True

    def place(self, model: nn.Module) -> None:
        model.to(self.device, memory_format=self.layout)  # type: ignore[call-overload]

    def autocast(self) -> AbstractContextManager[object]:
        if self.precision == "float32":
            return nullcontext()
        return torch.autocast(self.device.type, getattr(torch, self.precision))

    def send(self, tensor: Tensor) -> Tensor:
        """Copy to the device. From pinned memory, the copy does not wait for the GPU's queue."""
        if self.device.type == "cuda":
            return tensor.pin_memory().to(self.device, non_blocking=True)
        return tensor.to(self.device)

    def random_states(self) -> dict[str, Tensor]:
        states = {"cpu": torch.get_rng_state()}
        if self.device.type != "cpu":
            module = torch.get_device_module(self.device)
            states[self.device.type] = module.get_rng_state(self.device)
        return states

    def restore_random_states(self, states: dict[str, Tensor]) -> None:
        torch.set_rng_state(states["cpu"])
        if self.device.type != "cpu" and self.device.type in states:
            module = torch.get_device_module(self.device)
            module.set_rng_state(states[self.device.type], self.device)


@contextmanager
def scoring_mode(model: nn.Module) -> Iterator[None]:
    """No gradients, no dropout, and true float32.

    On Ampere and later GPUs, cuDNN otherwise rounds a convolution's operands to TF32's 10 bits.
    """
    cudnn: Any = torch.backends.cudnn
    matmul = torch.backends.cuda.matmul
    # Setting the older flags sets the newer too, and only the newer can always be read.
    before = cudnn.conv.fp32_precision == "tf32", matmul.fp32_precision == "tf32"
    was_training = model.training
    try:
        cudnn.allow_tf32 = matmul.allow_tf32 = False
        model.eval()
        with torch.no_grad():
            yield
    finally:
        model.train(was_training)
        cudnn.allow_tf32, matmul.allow_tf32 = before


def training_hardware(config: RunConfig, device_name: str, threads: int) -> Hardware:
    device = choose_device(device_name)
    hardware = Hardware(device, choose_precision(config, device))
    hardware.activate(threads)
    if device.type == "cpu" and config.model not in SMALL_MODELS and not config.freeze:
        _keep_freed_memory()
    return hardware


def _keep_freed_memory() -> None:
    """Otherwise glibc hands each large tensor back, and a tenth of every step is page faults."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max = -1, -4  # From <malloc.h>.
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_max, 0)
        libc.mallopt(trim_threshold, -1)


def choose_device(name: str) -> torch.device:
    if name == "auto":
        found = "cuda" if torch.cuda.is_available() else "mps"
        return torch.device(found if torch.get_device_module(found).is_available() else "cpu")
    kind, _, index = name.partition(":")
    if kind not in ("cpu", "cuda", "mps") or not (index.isdecimal() or name == kind):
        raise TrainingError(f"There is no device '{name}'. Use auto, cpu, mps, cuda or cuda:N.")
    if kind == "cpu":
        return torch.device("cpu")
    module = torch.get_device_module(kind)
    if not module.is_available() or int(index or 0) >= module.device_count():
        raise DeviceFault(
            f"torch {torch.__version__} cannot use the device {name} here. "
            "Run `wgeo doctor` to see why, or use --device cpu."
        )
    return torch.device(name)


def choose_precision(config: RunConfig, device: torch.device) -> str:
    if config.precision != "auto":
        return config.precision
    if config.model == "mlp" or config.freeze:
        return "float32"  # Casting costs more than it saves on a few small matrices.
    if device.type == "cuda":
        major, _ = torch.cuda.get_device_capability(device)
        return "bfloat16" if major >= 8 else "float16" if major == 7 else "float32"
    return "bfloat16" if device.type == "cpu" and cpu_has_bfloat16() else "float32"


def cpu_has_bfloat16() -> bool:
    """Whether it has the instructions. Emulated bfloat16 is slower than float32."""
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return torch.backends.mkldnn.is_available() and any(
        getattr(torch.cpu, check, bool)() for check in checks
    )
