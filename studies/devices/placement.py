"""From `--device`, `--on` and the Slurm flags to a placement."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from studies.devices import machine
from studies.store.host import this_host
from studies.store.records import Placement, SlurmSettings
from trainers.errors import InputError, did_you_mean
from trainers.settings.options import Option, Value
from trainers.settings.toml_file import read_toml

LOCAL_OPTIONS = (
    Option("device", "auto", "auto (CUDA, then MPS, then CPU), cpu, mps, cuda, or cuda:0,cuda:1."),
    Option("runs_per_gpu", 1, "Runs at once on each GPU.", minimum=1, maximum=64),
    Option("on", "local", "Train here, or as Slurm jobs.", choices=("local", "slurm")),
)
SLURM_OPTIONS = (
    Option("partition", "", "Slurm: the partition."),
    Option("account", "", "Slurm: the account."),
    Option("qos", "", "Slurm: the quality of service."),
    Option("time", "240", "Slurm: a job's time limit, in minutes or as [D-]HH:MM:SS."),
    Option("gpus", 1, "Slurm: GPUs for a job; 0 with --device cpu.", minimum=0, maximum=1),
    Option("cpus", 4, "Slurm: cores for a job.", minimum=1),
    Option("memory", "", "Slurm: memory for a job, such as 32G."),
    Option("jobs", 8, "Slurm: jobs pending or running at once.", minimum=1),
)
_POLL = Option("poll_seconds", 20.0, "Seconds between calls to squeue.", minimum=1)


def place(values: Mapping[str, Value]) -> Placement:
    """`values` holds the options that the user gave."""
    device = str(values.get("device", "auto")).lower()
    cache = os.environ.get("WGEO_CACHE")
    cache = str(Path(cache).expanduser().absolute()) if cache else None
    if values.get("on") == "slurm":
        return _on_slurm(values, device, cache)
    if given := [option.flag for option in SLURM_OPTIONS if option.name in values]:
        raise InputError(f"{', '.join(given)} is for Slurm jobs. Add --on slurm.")
    return Placement(
        host=this_host(),
        cores=machine.allowed_cores(),
        devices=local_devices(device),
        runs_per_gpu=int(values.get("runs_per_gpu", 1)),
        cache=cache,
    )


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
    visible = _visible_gpus(unseen=max(indices, default=0) + 1)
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
    return tuple(dict.fromkeys(f"cuda:{visible[i]}" for i in indices or range(len(visible))))


def _visible_gpus(unseen: int) -> list[str]:
    """Entries for CUDA_VISIBLE_DEVICES: UUIDs where NVML gives them, so they mean one device
    in any environment. Without NVML, the driver is taken to have `unseen` GPUs."""
    gpus = machine.read_gpus()
    if not gpus.found and not (gpus.problem and machine.has_gpu_driver()):
        return []
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        return [gpu.uuid for gpu in gpus.found] or [str(index) for index in range(unseen)]
    visible = []
    for entry in (part.strip() for part in listed.split(",")):
        matches = [
            gpu.uuid
            for gpu in gpus.found
            if entry == str(gpu.index) or (entry.startswith("GPU-") and gpu.uuid.startswith(entry))
        ]
        if entry.startswith("MIG-") or (not gpus.found and re.fullmatch(r"\d+|GPU-.+", entry)):
            matches = [entry]
        if len(matches) != 1:
            break  # CUDA ignores everything from the first invalid entry on
        visible += matches
    return visible


def settings_file() -> Path:
    return (
        Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser() / "wgeo/settings.toml"
    )


def _on_slurm(values: Mapping[str, Value], device: str, cache: str | None) -> Placement:
    if device not in ("auto", "cpu", "cuda"):
        raise InputError("With --on slurm, --device is auto, cpu or cuda: Slurm picks the GPU.")
    saved, setup = _saved_settings()
    defaults = {option.name: option.default for option in (*SLURM_OPTIONS, _POLL)}
    chosen = {**defaults, **saved, **({"gpus": 0} if device == "cpu" else {}), **values}
    for name in ("partition", "account", "qos"):
        if not re.fullmatch(r"([\w.@][\w.,@+-]*)?", str(chosen[name]), re.ASCII):
            raise InputError(f"--{name} {chosen[name]!r} is no Slurm name: use letters and digits.")
    if not re.fullmatch(r"(\d+[KMGT]B?)?", str(chosen["memory"]), re.IGNORECASE | re.ASCII):
        raise InputError(f"--memory needs a unit, as in 32G, not {chosen['memory']!r}.")
    slurm = SlurmSettings(
        partition=str(chosen["partition"]),
        account=str(chosen["account"]),
        qos=str(chosen["qos"]),
        minutes=_minutes(str(chosen["time"])),
        gpus=int(chosen["gpus"]),
        memory=str(chosen["memory"]).upper().removesuffix("B"),
        jobs=int(chosen["jobs"]),
        poll_seconds=float(chosen[_POLL.name]),
        setup=setup,
    )
    if not shutil.which("sbatch"):
        raise InputError("--on slurm needs sbatch on the PATH. Run this on a login node.")
    devices = ("cuda" if slurm.gpus and device != "cpu" else device,)
    cores = int(chosen["cpus"])
    return Placement(host=this_host(), cores=cores, devices=devices, cache=cache, slurm=slurm)


def _minutes(time: str) -> int:
    if time.isdecimal():
        minutes = int(time)
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):\d\d", time):
        minutes = (int(match[1] or 0) * 24 + int(match[2])) * 60 + int(match[3])
    else:
        raise InputError(f"--time must be minutes or [D-]HH:MM:SS, not {time!r}.")
    if minutes < 3:
        raise InputError("--time must be at least 3 minutes: a job checkpoints 90 s before it.")
    return minutes


def _saved_settings() -> tuple[dict[str, Value], tuple[str, ...]]:
    path = settings_file()
    options = {option.name: option for option in (*SLURM_OPTIONS, _POLL)}
    try:
        document = read_toml(path)
    except FileNotFoundError:
        return {}, ()
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    try:
        saved = document.pop("slurm", {})
        if document or not isinstance(saved, dict):
            raise InputError("Put every key under the heading [slurm].")
        setup = saved.pop("setup", [])
        if not isinstance(setup, list) or not all(isinstance(line, str) for line in setup):
            raise InputError('setup must be a list of shell lines, such as ["module load cuda"].')
        for name in saved:
            if name not in options:
                raise InputError(f"There is no key '{name}'.{did_you_mean(name, options)}")
        return {name: options[name].parse(str(value)) for name, value in saved.items()}, (*setup,)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
