"""Whether torch can compute on a GPU, and which build to install if it cannot."""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from studies.devices import machine
from trainers.disks.locks import this_node
from trainers.errors import WgeoError
from trainers.images.location import cache_folder

# In a process of its own: a broken driver can hang or crash whoever asks. A convolution and a
# product, since a build can create a tensor on a GPU for which cuDNN and cuBLAS have no kernel.
_TRY = """
import json, torch
try:
    x = torch.ones(2, 3, 8, 8, device="cuda", requires_grad=True)
    y = torch.conv2d(x, torch.ones(4, 3, 3, 3, device="cuda")).flatten(1)
    (y @ y.T).sum().backward()
    problem = "" if y.mean().item() == 27 and x.grad.isfinite().all() else "it computes wrongly"
except Exception as error:
    problem = str(error).strip().partition("\\n")[0] or type(error).__name__
print(json.dumps(problem))
"""
_PATIENCE = 180
_TAKEN = ("out of memory", "alloc_failed", "busy or unavailable")
"""Another program has the GPU now, which says nothing against it."""


def problems(devices: Sequence[str], *, afresh: bool = False) -> dict[str, str]:
    """Why each of the slots that cannot be used cannot. A success is kept until the next boot."""
    unread = {gpu.slot: gpu.problem for gpu in machine.read_gpus().found if gpu.problem}

    def problem(device: str) -> str:
        memo = _memo(device)
        if device in unread:
            return unread[device]
        if memo and memo.exists() and not afresh:
            return ""
        found = try_gpu(device.removeprefix("cuda:"))
        with suppress(OSError):
            if memo and found:
                memo.unlink(missing_ok=True)
            elif memo:
                memo.parent.mkdir(exist_ok=True)
                memo.touch()
        return "" if any(sign in found.lower() for sign in _TAKEN) else found

    with ThreadPoolExecutor(min(8, machine.allowed_cores())) as pool:
        found = dict(zip(devices, pool.map(problem, devices), strict=True))
    return {device: why.rstrip(".") for device, why in found.items() if why}


def try_gpu(entry: str) -> str:
    """`entry` is for CUDA_VISIBLE_DEVICES. Returns what went wrong, if anything did."""
    env = {**os.environ, "CUDA_VISIBLE_DEVICES": entry}
    try:
        asked = subprocess.run(
            [sys.executable, "-P", "-c", _TRY], env=env, capture_output=True, timeout=_PATIENCE
        )
        return str(json.loads(asked.stdout.splitlines()[-1]))
    except subprocess.TimeoutExpired:
        return f"it gave no answer in {_PATIENCE} s"
    except (IndexError, ValueError):
        return "torch crashed when asked"


def _memo(device: str) -> Path | None:
    known = f"{this_node()} {sys.prefix} {machine.torch_build()} {device}"
    try:
        return cache_folder() / "gpus" / hashlib.sha256(os.fsencode(known)).hexdigest()[:16]
    except WgeoError:
        return None


def explain(gpus: machine.Gpus, unfit: Mapping[str, str]) -> str:
    """Each cause with the GPUs that it befell, and then the remedy."""
    causes = (
        f"{', '.join(machine.gpu_name(slot, gpus) for slot in unfit if unfit[slot] == why)}: {why}."
        for why in dict.fromkeys(unfit.values())
    )
    return " ".join((*causes, _remedy(gpus, list(unfit))))


def _remedy(gpus: machine.Gpus, devices: Sequence[str]) -> str:
    """What to do about these slots, from PyTorch's table of its builds and NVIDIA's of drivers."""
    unfit = [gpu for gpu in gpus.found if gpu.slot in devices]
    capabilities = [gpu.capability for gpu in unfit if gpu.capability]
    oldest, newest = min(capabilities, default=(7, 5)), max(capabilities, default=(7, 5))
    driver = gpus.driver or 580
    if oldest < (5, 0):
        return "No torch that wgeo runs on supports a GPU this old."
    if driver < (least := 570 if newest >= (10, 0) else 525):
        return f"Its driver, {driver}, is too old for any build: ask for {least} or later."
    if driver >= 580 and oldest >= (7, 5):
        build = "cu130"
    else:
        build = "cu128" if oldest >= (10, 0) or (newest >= (10, 0) and driver < 580) else "cu126"
    installed = machine.torch_build()
    if installed.endswith(build) or (build == "cu130" and "cu13" in installed):
        return (
            f"torch {installed} should fit, so see `nvidia-smi`, and that LD_LIBRARY_PATH names "
            "no other CUDA."
        )
    return (
        f"Install the build that fits: `{sys.executable} -m pip install --force-reinstall "
        f"torch torchvision --index-url https://download.pytorch.org/whl/{build}`."
    )
