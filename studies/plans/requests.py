"""What a user can ask for. The commands' flags and the launch form both come from here."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct

from studies.devices.placement import LOCAL_OPTIONS, SLURM_OPTIONS
from trainers.errors import InputError, did_you_mean
from trainers.settings.catalogue import ALL_METHODS, PAPER_METHODS, method_info
from trainers.settings.config import OPTIONS
from trainers.settings.options import Option, Search, Value
from trainers.text import printable

Kind = Literal["train", "benchmark", "ablate", "tune"]

_NAME = Option(
    "name", "", "The study's name. Asking again trains only what is missing.", essential=True
)
_SEEDS = Option("seeds", 6, "How many seeds, from seed 0.", minimum=1, maximum=1000, essential=True)
_METHOD = Option(
    "method", "wgeo", "The method.", choices=tuple(ALL_METHODS), essential=True, own_code=True
)

KIND_OPTIONS: dict[Kind, tuple[Option, ...]] = {
    "train": (_METHOD, Option("seed", 0, "The seed.", minimum=0, maximum=2**32 - 1)),
    "benchmark": (
        _NAME,
        Option(
            "methods",
            ",".join(PAPER_METHODS),
            "The methods to compare, with commas. `all` adds prior, thresholds and refit.",
            essential=True,
        ),
        _SEEDS,
    ),
    "ablate": (
        _NAME,
        _SEEDS,
        Option("lambdas", "", "Also train with λ+ = λ− at each of these, such as 0.1,0.5,1,2."),
    ),
    "tune": (
        _NAME,
        _METHOD,
        Option(
            "trials",
            30,
            "Trials in all, the baseline included.",
            minimum=1,
            maximum=1000,
            essential=True,
        ),
        Option("sampler", "gp", "Optuna's sampler.", choices=("gp", "tpe", "random", "grid")),
        Option("sampler_seed", 0, "The sampler's seed.", minimum=0, maximum=2**31),
        Option("ranges", "", "Search ranges, such as lambda_pos=0:1,lambda_neg=0:4."),
        Option("seeds_per_trial", 1, "Average this many seeds, from 0.", minimum=1, maximum=100),
        Option("parallel", 0, "Trials at once; 0 fills the free slots.", minimum=0),
        Option("timeout", 0.0, "Start no trial after this many seconds; 0 is no limit.", minimum=0),
        Option(
            "operating_point",
            "youden",
            "Judge trials at youden, sensitivity=0.9 or specificity=0.9.",
        ),
        Option(
            "confirm",
            False,
            "Choose among the leaders on fresh seeds, then test the choice.",
            essential=True,
        ),
        Option("confirm_seeds", 3, "Fresh seeds for each candidate.", minimum=1, maximum=100),
        Option("confirm_candidates", 3, "Leading trials to confirm.", minimum=1, maximum=100),
    ),
}


def options_of(kind: Kind) -> dict[str, Option]:
    """Everything that a request of this kind may set."""
    every = (*KIND_OPTIONS[kind], *OPTIONS.values(), *LOCAL_OPTIONS, *SLURM_OPTIONS)
    return {option.name: option for option in every}


class Request(Struct, frozen=True):
    """Make one with `parse_request`."""

    kind: Kind
    dataset: Path
    values: dict[str, Value]
    """Only what the user gave. It overrides the dataset file, which overrides the defaults."""
    tuned: tuple[str, ...] = ()

    def get(self, name: str) -> Any:
        return self.values.get(name, options_of(self.kind)[name].default)

    @property
    def settings(self) -> dict[str, Value]:
        """The training settings and method options among the values."""
        return {name: value for name, value in self.values.items() if name in OPTIONS}

    @property
    def methods(self) -> list[str]:
        """The methods that it trains, in the catalogue's order."""
        if self.kind == "ablate":
            return ["baseline", "wgeo"]
        parts = _parts(self.get("methods")) if self.kind == "benchmark" else [self.get("method")]
        if not parts:
            raise InputError(f"--methods needs at least one of {', '.join(ALL_METHODS)}, or all.")
        named = set[str]()
        for part in map(str.lower, parts):
            named |= set(ALL_METHODS) if part == "all" else {method_info(part).name}
        if any(method_info(name).repair for name in named):
            named.add("baseline")
        return [name for name in ALL_METHODS if name in named]

    @property
    def lambdas(self) -> list[float]:
        strength = Option("lambdas", 0.0, "", minimum=0)
        return sorted({float(strength.parse(part)) for part in _parts(self.get("lambdas"))})

    @property
    def space(self) -> dict[str, Search]:
        """What tuning searches."""
        tunable = {option.name: option for option in method_info(self.get("method")).tunable}
        if not tunable:
            raise InputError(f"{self.get('method')} has no options to tune. Try --method wgeo.")
        space = {name: option.search for name, option in tunable.items() if option.search}
        for part in _parts(self.get("ranges")):
            name, _, bounds = part.partition("=")
            name = name.strip().replace("-", "_")
            if name not in space or bounds.count(":") != 1:
                raise InputError(
                    f"--ranges takes NAME=LOW:HIGH for {', '.join(space)}, not '{part}'."
                )
            low, high = (float(tunable[name].parse(bound)) for bound in bounds.split(":"))
            if low > high:
                raise InputError(f"--ranges: in '{part}', put the lower bound first.")
            space[name] = space[name].within(low, high)
        return space

    @property
    def run_count(self) -> int:
        """At most this many runs: those already finished are reused."""
        if self.kind == "train":
            return len(self.methods)
        if self.kind == "tune":
            confirming = (self.get("confirm_candidates") + 1) * self.get("confirm_seeds")
            searching = self.get("trials") * self.get("seeds_per_trial")
            return int(searching + confirming * self.get("confirm"))
        arms = len(self.methods) if self.kind == "benchmark" else 4 + len(self.lambdas)
        return int(arms * self.get("seeds"))

    @property
    def command_line(self) -> str:
        words = ["wgeo", self.kind, str(self.dataset)]
        for name, option in options_of(self.kind).items():
            if (value := self.values.get(name)) is None:
                continue
            if isinstance(value, bool):
                words.append(option.flag if value else "--no-" + option.flag[2:])
            else:
                words += [option.flag, str(value)]
        for study in self.tuned:
            words += ["--tuned", study]
        return shlex.join(words)


def parse_request(
    kind: Kind, dataset: Path, given: Mapping[str, object], tuned: tuple[str, ...] = ()
) -> Request:
    """Check all that can be checked without reading a file. None means not given."""
    options = options_of(kind)
    for name in given:
        if name not in options:
            raise InputError(f"{kind} has no option '{name}'.{did_you_mean(name, options)}")
    values = {name: options[name].parse(v) for name, v in given.items() if v is not None}
    request = Request(kind, dataset, values, tuned)
    if kind != "train":
        name = str(values.get("name", ""))
        if not name:
            raise InputError(f"{kind} needs --name, under which the study is kept and exported.")
        if len(name) > 200 or any(0xD800 <= ord(letter) <= 0xDFFF for letter in name):
            raise InputError(f"--name must be text of at most 200 characters: {printable(name)}")
    # Reading these checks the lists that they parse.
    _ = request.run_count, request.space if kind == "tune" else None
    return request


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]
