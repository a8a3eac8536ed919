"""From `--device`, `--on` and the Slurm flags to a placement."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from studies.devices import machine
from studies.devices.slurm_settings import SLURM_OPTIONS, settings_file, slurm_settings
from studies.store.host import this_host
from studies.store.records import Placement
from trainers.errors import InputError
from trainers.settings.options import Option, Value

__all__ = ["LOCAL_OPTIONS", "SLURM_OPTIONS", "place", "place_and_probe", "settings_file"]

LOCAL_OPTIONS = (
    Option("device", "auto", "auto (CUDA, then MPS, then CPU), cpu, mps, cuda, or cuda:0,cuda:1."),
    Option(
        "runs_per_gpu",
        1,
        "Runs at once on each GPU. Unless it is given, mlp and --freeze runs share one.",
        minimum=1,
        maximum=64,
    ),
    Option("on", "local", "Train here, or as Slurm jobs.", choices=("local", "slurm")),
)
_SLURM_DEVICES = ("auto", "cpu", "cuda")


def place(values: Mapping[str, Value], old: Placement | None = None) -> Placement:
    """`values` holds the options that the user gave.

    The rest stay as in `old`, if that is on this machine or its cluster.
    """
    device = str(values.get("device", "auto")).lower()
    values = {**values, "device": device} if "device" in values else values
    given = [option.flag for option in SLURM_OPTIONS if option.name in values]
    was_slurm = bool(old and old.slurm and (given or shutil.which("sbatch")))
    on_slurm = values.get("on", "slurm" if was_slurm and device in _SLURM_DEVICES else "")
    if on_slurm == "slurm":
        return _on_slurm(values, old if old and old.slurm and old.is_mine else None)
    if given:
        raise InputError(f"{', '.join(given)} is for Slurm jobs. Add --on slurm.")
    if old is None or not _stays_here(old):
        old = _anew(machine.allowed_cores(), local_devices(device))
    elif "device" in values:
        old = replace(old, devices=local_devices(device))
    if "runs_per_gpu" in values:
        return replace(old, runs_per_gpu=int(values["runs_per_gpu"]), slivers=False)
    return old


def place_and_probe(
    values: Mapping[str, Value], old: Placement | None = None
) -> tuple[Placement, list[str]]:
    """Like `place`, without the GPUs on which torch cannot compute. Also returns warnings."""
    from studies.devices import probe

    placement = place(values, old)
    device = str(values.get("device", "auto")).lower()
    on_gpus = not placement.slurm and placement.devices[0].startswith("cuda")
    if not on_gpus or not (unfit := probe.problems(placement.devices)):
        return placement, []
    said = probe.explain(machine.read_gpus(), unfit)
    if fit := tuple(slot for slot in placement.devices if slot not in unfit):
        if ":" not in device:
            return replace(placement, devices=fit), [f"A GPU is set aside. {said}"]
    elif device == "auto" and ("device" in values or not (old and _stays_here(old))):
        return replace(placement, devices=("cpu",)), [f"Training on the CPU instead. {said}"]
    raise InputError(f"torch cannot use the GPU. {said} Or choose another --device.")


def _stays_here(old: Placement) -> bool:
    return not old.slurm and old.is_here


def _anew(cores: int, devices: tuple[str, ...]) -> Placement:
    cache = os.environ.get("WGEO_CACHE")
    cache = str(Path(cache).expanduser().absolute()) if cache else None
    return Placement(host=this_host(), user=os.getuid(), cores=cores, devices=devices, cache=cache)


def _on_slurm(values: Mapping[str, Value], old: Placement | None) -> Placement:
    kept = old.devices[0] if old and "gpus" not in values else "auto"
    device = str(values.get("device", kept))
    if device not in _SLURM_DEVICES:
        raise InputError("With --on slurm, --device is auto, cpu or cuda: Slurm picks the GPU.")
    slurm, cores = slurm_settings(values, old)
    if not shutil.which("sbatch"):
        raise InputError("--on slurm needs sbatch on the PATH. Run this on a login node.")
    new = _anew(cores, ("cuda" if slurm.gpus and device != "cpu" else device,))
    return replace(new, slurm=slurm, cache=old.cache if old else new.cache)


def local_devices(device: str) -> tuple[str, ...]:
    if device == "cpu":
        return ("cpu",)
    if device == "mps" or (device == "auto" and machine.has_mps()):
        if not machine.has_mps():
            raise InputError("--device mps needs an Apple silicon Mac. Use --device cpu.")
        return ("mps",)
    named = [re.fullmatch(r"cuda:(\d+)", part.strip()) for part in device.split(",")]
    if device not in ("auto", "cuda") and not all(named):
        raise InputError(f"--device must be auto, cpu, mps, cuda or cuda:0,cuda:1, not '{device}'.")
    indices = [int(match[1]) for match in named if match]
    visible = visible_gpus(unseen=max(indices, default=0) + 1)
    usable = visible and machine.torch_has_gpu_support()
    if not usable:
        if device == "auto":
            return ("cpu",)
        cause = "this torch build has no CUDA support" if visible else "no GPU is visible"
        raise InputError(f"--device {device}: {cause}. See `wgeo doctor`, or use --device cpu.")
    if any(index >= len(visible) for index in indices):
        raise InputError(
            f"--device {device}: the visible GPUs are cuda:0 to cuda:{len(visible) - 1}. "
            "They are numbered within CUDA_VISIBLE_DEVICES, if that is set."
        )
    chosen = (visible[index] for index in indices or range(len(visible)))
    return tuple(dict.fromkeys(f"cuda:{entry}" for entries in chosen for entry in entries))


def visible_gpus(unseen: int = 1) -> list[list[str]]:
    """For each GPU, its entry for CUDA_VISIBLE_DEVICES, or those of its MIG slices.

    They are UUIDs where NVML gives them, so that they mean one device in any environment. Without
    NVML, the driver is taken to have `unseen` GPUs.
    """
    gpus = machine.read_gpus()
    if not gpus.found and not (gpus.problem and machine.has_gpu_driver()):
        return []
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        listed = ",".join(map(str, sorted({gpu.index for gpu in gpus.found}) or range(unseen)))
    visible = []
    for entry in (part.strip() for part in listed.split(",")):
        matches = [
            gpu
            for gpu in gpus.found
            if entry == str(gpu.index)
            or (entry.startswith("GPU-") and (gpu.whole or gpu.uuid).startswith(entry))
        ]
        if entry.startswith("MIG-") or (not gpus.found and re.fullmatch(r"\d+|GPU-.+", entry)):
            visible.append([entry])
        elif len({gpu.index for gpu in matches}) == 1:
            visible.append([gpu.uuid for gpu in matches])
        else:
            break  # CUDA ignores everything from the first invalid entry on
    return visible
