"""What a Slurm job asks for: the flags, over the settings file, over the user's `SBATCH_*`."""

import hashlib
import os
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from studies.store.records import Placement, SlurmSettings
from trainers.errors import InputError, did_you_mean
from trainers.own_code import library
from trainers.settings.options import Option, Value
from trainers.settings.references import Code
from trainers.settings.toml_file import read_toml


class _NumberOrText(Option, frozen=True):
    def parse(self, given: object) -> Value:
        return super().parse(str(given))


class _Pairs(Option, frozen=True):
    def parse(self, given: object) -> Value:
        """A repeated flag, a table or a form's line, as one line of quoted words."""
        if isinstance(given, Mapping):
            given = [key if value is True else f"{key}={value}" for key, value in given.items()]
        line = shlex.join(map(str, given)) if isinstance(given, list | tuple) else str(given)
        _pairs(line)
        return line


SLURM_OPTIONS = (
    Option("partition", "", "Slurm: the partition."),
    Option("account", "", "Slurm: the account."),
    Option("qos", "", "Slurm: the quality of service."),
    _NumberOrText("time", "240", "Slurm: a job's time limit, in minutes or as [D-]HH:MM:SS."),
    _NumberOrText("gpus", "1", "Slurm: a job's GPU: 1, a type as in a100:1, or 0 for none."),
    Option("cpus", 4, "Slurm: cores for a job.", minimum=1),
    Option("memory", "", "Slurm: memory for a job, such as 32G."),
    Option("constraint", "", "Slurm: the features that a node must have, such as a100|h100."),
    _Pairs("sbatch", "", "Slurm: any other sbatch option, as KEY=VALUE. Repeatable.", several=True),
    Option("jobs", 8, "Slurm: jobs pending or running at once.", minimum=1),
)
_POLL = Option("poll_seconds", 20.0, "Seconds between calls to squeue.", minimum=1)
_OPTIONS = {option.name: option for option in (*SLURM_OPTIONS, _POLL)}

_BY_FLAG = {name: name for name in ("partition", "account", "qos", "time", "constraint")}
_BY_FLAG |= {"mem": "memory", "cpus-per-task": "cpus"}
_RESERVED = (
    *("job-name", "output", "error", "open-mode", "signal", "array", "wrap", "wait", "test-only"),
    *("nodes", "ntasks", "ntasks-per-node", "ntasks-per-gpu", "clusters", "parsable", "quiet"),
)
"""Each would lose the job from sight, or start its worker twice."""


def settings_file() -> Path:
    return (
        Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser() / "wgeo/settings.toml"
    )


def slurm_settings(values: Mapping[str, Value], old: Placement | None) -> tuple[SlurmSettings, int]:
    """The settings and a job's cores. Whatever `values` does not name stays as in `old`."""
    saved, setup = _saved_settings()
    layers = [{name: option.default for name, option in _OPTIONS.items()}, _inherited(), saved]
    if old and old.slurm:
        layers.append(as_values(old.slurm, old.cores))
        if old.devices == ("cpu",) and "device" in values:
            del layers[-1]["gpus"]
        # No flag names the setup, so editing the file is how it is changed.
        if setup is None and is_own_setup(old.slurm.setup):
            setup = old.slurm.setup
    if setup:
        with suppress(InputError):
            library.admit(_script(setup), None)
    layers += [{"gpus": "0"} if values.get("device") == "cpu" else {}, dict(values)]
    chosen = {name: str(value) for layer in layers for name, value in layer.items()}
    extra = {k: v for layer in layers for k, v in _pairs(str(layer.get("sbatch", ""))).items()}
    for name in ("partition", "account", "qos"):
        if not re.fullmatch(r"([\w.@][\w.,@+-]*)?", chosen[name], re.ASCII):
            raise InputError(f"--{name} {chosen[name]!r} is no Slurm name: use letters and digits.")
    if not re.fullmatch(r"(\d+[KMGT]B?)?", chosen["memory"], re.IGNORECASE | re.ASCII):
        raise InputError(f"--memory needs a unit, as in 32G, not {chosen['memory']!r}.")
    gpu_type, gpus = _gpus(chosen["gpus"])
    settings = SlurmSettings(
        partition=chosen["partition"],
        account=chosen["account"],
        qos=chosen["qos"],
        minutes=_minutes(chosen["time"]),
        gpus=gpus,
        gpu_type=gpu_type,
        memory=chosen["memory"].upper().removesuffix("B"),
        constraint=_one_line("--constraint", chosen["constraint"]),
        extra=tuple((key, value) for key, value in extra.items() if value != ""),
        jobs=int(chosen["jobs"]),
        poll_seconds=float(chosen[_POLL.name]),
        setup=setup or (),
    )
    return settings, int(chosen["cpus"])


def is_own_setup(lines: tuple[str, ...]) -> bool:
    """Whether this user's settings file holds or held them. A store from elsewhere may hold any."""
    if not lines or library.is_admitted(_as_code(lines)):
        return True
    with suppress(InputError):
        return lines == _saved_settings()[1]
    return False


def _as_code(lines: tuple[str, ...]) -> Code:
    return Code("model", "setup", hashlib.sha256(_script(lines)).hexdigest())


def _script(lines: tuple[str, ...]) -> bytes:
    return "\n".join(lines).encode()


def as_values(slurm: SlurmSettings, cores: int) -> dict[str, Value]:
    kept = ("partition", "account", "qos", "memory", "constraint", "jobs", "poll_seconds")
    return {name: getattr(slurm, name) for name in kept} | {
        "time": slurm.minutes,
        "gpus": f"{slurm.gpu_type}:{slurm.gpus}".removeprefix(":"),
        "cpus": cores,
        "sbatch": shlex.join(k if v is None else f"{k}={v}" for k, v in slurm.extra),
    }


def _inherited() -> dict[str, Value]:
    """Sites tell their users to set these. The supervisor drops every `SBATCH_*` variable."""
    names = ("partition", "account", "qos", "constraint")
    found: dict[str, Value] = {n: os.environ.get(f"SBATCH_{n.upper()}", "") for n in names}
    reservation = os.environ.get("SBATCH_RESERVATION", "")
    return found | {"sbatch": shlex.quote(f"reservation={reservation}")}


def _gpus(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:gpu:)?(?:([\w.+-]+):)?(\d+)", text, re.ASCII)
    if match and int(match[2]) <= 1:
        return match[1] or "", int(match[2])
    if match:
        raise InputError(f"--gpus {text}: a run uses at most 1 GPU. --jobs trains several at once.")
    raise InputError(f"--gpus must be 1, 0, or a type and 1 as in a100:1, not {text!r}.")


def _pairs(line: str) -> dict[str, str | None]:
    """None is an option without a value. An empty value takes back an earlier one."""
    try:
        words = shlex.split(line)
    except ValueError as error:
        raise InputError(f"--sbatch {line!r}: {error}.") from None
    pairs: dict[str, str | None] = {}
    for word in words:
        key, equals, value = word.removeprefix("--").partition("=")
        if not re.fullmatch(r"[a-z][a-z_-]+", key):
            raise InputError(
                f"--sbatch takes KEY=VALUE with a long option's name, as in exclude=node7, "
                f"not {word!r}."
            )
        key = key.replace("_", "-")
        # sbatch also takes the start of a name.
        if taken := next((name for name in (*_BY_FLAG, *_RESERVED) if name.startswith(key)), None):
            fix = f"Use --{_BY_FLAG[taken]}." if taken in _BY_FLAG else "Leave it out."
            raise InputError(f"--sbatch {key}: wgeo decides sbatch's --{taken} itself. {fix}")
        pairs[key] = _one_line(f"--sbatch {key}", value) if equals else None
    return pairs


def _one_line(flag: str, text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{flag} cannot hold a line break or control character: {text!r}.")
    return text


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


def _saved_settings() -> tuple[dict[str, Value], tuple[str, ...] | None]:
    path = settings_file()
    try:
        document = read_toml(path)
    except FileNotFoundError:
        return {}, None
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    try:
        saved = document.pop("slurm", {})
        if document or not isinstance(saved, dict):
            raise InputError("Put every key under the heading [slurm].")
        setup = saved.pop("setup", [])
        if not isinstance(setup, list) or not all(isinstance(line, str) for line in setup):
            raise InputError('setup must be a list of shell lines, such as ["umask 077"].')
        for name in saved:
            if name not in _OPTIONS:
                raise InputError(f"There is no key '{name}'.{did_you_mean(name, _OPTIONS)}")
        return {
            name: _OPTIONS[name].parse(value if name == "sbatch" else str(value))
            for name, value in saved.items()
        }, (*setup,)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
