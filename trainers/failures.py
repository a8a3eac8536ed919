"""Turn the machine's failures into advice."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from trainers.errors import TrainingError, WgeoError
from trainers.settings.config import RunConfig

# CUDA, MPS and the CPU allocator share no exception class, only RuntimeError.
_NO_MEMORY = ("out of memory", "can't allocate memory", "bad_alloc", "alloc_failed")
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Not an illegal memory access or a device-side assert, which a model's own code can cause anywhere.
_BROKEN_DEVICE = (
    "ecc error",
    "nvlink error",
    "unspecified launch failure",
    "launch timed out",
    "busy or unavailable",
    "fallen off the bus",
    "gpu is lost",
    "cuda error: unknown error",
    "cuda unknown error",
    "cuda error: initialization error",
    "cuda driver initialization failed",
    "system not yet initialized",
    "no cuda gpus are available",
    "no cuda-capable device",
    "invalid device ordinal",
    "no kernel image is available",
    "driver version is insufficient",
    "driver on your system is too old",
    "found no nvidia driver",
    "unsupported display driver",
    "cudnn_status_arch_mismatch",
    "cublas_status_arch_mismatch",
)


class DeviceFault(TrainingError):
    """The device failed, and not the run: on another, it can go on."""


def is_device_fault(error: BaseException) -> bool:
    if isinstance(error, WgeoError):
        return isinstance(error, DeviceFault)
    return isinstance(error, RuntimeError) and any(s in str(error).lower() for s in _BROKEN_DEVICE)


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    return isinstance(error, MemoryError) or any(s in str(error).lower() for s in _NO_MEMORY)


def gist(error: BaseException) -> str:
    """A library's message, cut to fit inside one of ours."""
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__


@contextmanager
def explained_failures(config: RunConfig) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError, OSError) as error:
        if is_device_fault(error):
            raise DeviceFault(
                f"The GPU failed ({gist(error)}). Run `wgeo doctor` to check it."
            ) from error
        if is_out_of_memory(error):
            smaller = " or --image-size, a smaller --model" if config.image_size else ""
            raise TrainingError(
                f"Out of memory with {config.model} at batch size {config.batch_size}. "
                f"Use a smaller --batch-size{smaller}, or fewer runs at once on the device."
            ) from error
        if isinstance(error, OSError) and error.errno in _NO_SPACE:
            raise TrainingError(
                f"The disk is full ({error.strerror}). Earlier results and the last checkpoint "
                "are whole: free some space, then use `wgeo resume`."
            ) from error
        if type(error).__module__.startswith(("torch._dynamo", "torch._inductor")):
            raise TrainingError(
                f"torch.compile failed ({gist(error)}). Train without --compile."
            ) from error
        raise


def diverged(config: RunConfig, phase: str, precision: str) -> TrainingError:
    wider = ", --precision float32" if precision == "float16" else ""
    weaker = " or a weaker setting of the method" if config.options else ""
    return TrainingError(
        f"Training diverged in {phase}: the loss became NaN or infinite. "
        f"Try a lower --lr than {config.lr:g}{wider}{weaker}."
    )
