"""What a user can ask for. The commands' flags and the launch form both come from here."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from studies.devices.placement import LOCAL_OPTIONS, SLURM_OPTIONS
from trainers.errors import InputError, did_you_mean
from trainers.metrics.operating_point import OperatingPoint
from trainers.settings.catalogue import (
    ALL_METHODS,
    MAX_AUC_DROP,
    PAPER_METHODS,
    REPAIRS,
    MethodInfo,
    method_info,
)
from trainers.settings.config import OPTIONS, RunConfig, is_own
from trainers.settings.options import Option, Search, Value
from trainers.settings.references import short_name
from trainers.text import printable

Kind = Literal["train", "benchmark", "ablate", "tune"]

_NAME = Option(
    "name", "", "The study's name. Asking again trains only what is missing.", essential=True
)
_SEEDS = Option("seeds", 6, "How many seeds, from seed 0.", minimum=1, maximum=1000, essential=True)
_METHOD = Option(
    "method",
    "wgeo",
    "The method, or FILE.py:Class for your own.",
    choices=tuple(ALL_METHODS),
    essential=True,
    own_code=True,
)

KIND_OPTIONS: dict[Kind, tuple[Option, ...]] = {
    "train": (_METHOD, Option("seed", 0, "The seed.", minimum=0, maximum=2**32 - 1)),
    "benchmark": (
        _NAME,
        Option(
            "methods",
            ",".join(PAPER_METHODS),
            "The methods to compare, with commas. `all` adds prior, thresholds and refit. "
            "FILE.py:Class is your own.",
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


PLACEMENT = (*LOCAL_OPTIONS, *SLURM_OPTIONS)
OWN_OPTIONS = Option(
    "own_options", "", "Options of your own method, such as gamma=2,alpha=1. Each is a flag too."
)
REPAIR_OPTIONS = (
    Option(
        "using",
        "thresholds",
        "thresholds reads a patient's attributes when it decides; refit does not.",
        choices=tuple(REPAIRS),
        essential=True,
    ),
    replace(MAX_AUC_DROP, essential=True),
    *PLACEMENT,
)
EVALUATE_OPTIONS = (
    replace(_NAME, help="The new study's name; by default STUDY-COHORT."),
    *PLACEMENT,
)


def options_of(kind: Kind) -> dict[str, Option]:
    """Everything that a request of this kind may set, but for the options of a user's method."""
    own = [OWN_OPTIONS] * (kind != "ablate")
    return {o.name: o for o in (*KIND_OPTIONS[kind], *OPTIONS.values(), *own, *PLACEMENT)}


RESERVED = sorted(
    {name for kind in KIND_OPTIONS for name in options_of(kind)}
    | {
        *RunConfig.__struct_fields__,
        "dataset",
        "tuned",
        "detach",
        "store",
        "json",
        "help",
        "attribute_methods",
    }
)
"""Names that an option of a user's method cannot have."""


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
        """Those that it runs: ours in the catalogue's order, then the user's."""
        named = set[str]()
        for part in self._methods_as_given():
            if part.lower() == "all":
                named |= set(ALL_METHODS)
            elif not is_own("method", part):
                named.add(method_info(part.lower()).name)
        named |= {"baseline"} if named & set(REPAIRS) else set()
        return [*(name for name in ALL_METHODS if name in named), *self.own_methods]

    @property
    def own_methods(self) -> dict[str, str]:
        """The references to the user's methods, by their short names."""
        found: dict[str, str] = {}
        for part in self._methods_as_given():
            if is_own("method", part) and found.setdefault(short_name(part), part) != part:
                raise InputError(f"Two methods are called {short_name(part)}. Rename one file.")
        return found

    @property
    def own_values(self) -> dict[str, Value]:
        """For the options of the user's methods, which only their code can check."""
        known = options_of(self.kind)
        return {name: value for name, value in self.values.items() if name not in known}

    def _methods_as_given(self) -> list[str]:
        if self.kind == "ablate":
            return ["baseline", "wgeo"]
        if self.kind != "benchmark":
            return [self.get("method")]
        if parts := _parts(self.get("methods")):
            return parts
        raise InputError(f"--methods needs at least one of {', '.join(ALL_METHODS)}, or all.")

    @property
    def lambdas(self) -> list[float]:
        strength = Option("lambdas", 0.0, "", minimum=0)
        return sorted({float(strength.parse(part)) for part in _parts(self.get("lambdas"))})

    def space(self, method: MethodInfo) -> dict[str, Search]:
        """What tuning searches."""
        tunable = {option.name: option for option in method.tunable}
        if not tunable:
            raise InputError(f"{method.name} has no options to tune. Try --method wgeo.")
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
        for name, value in self.own_values.items():
            words += ["--" + name.replace("_", "-"), str(value)]
        for study in self.tuned:
            words += ["--tuned", study]
        return shlex.join(words)


def parse_request(
    kind: Kind, dataset: Path, given: Mapping[str, object], tuned: tuple[str, ...] = ()
) -> Request:
    """Check all that can be checked without reading a file. None means not given."""
    options = options_of(kind)
    ours = {name: value for name, value in given.items() if name in options}
    values = parsed(kind, options.values(), ours)
    others: dict[str, object] = dict(_pairs(str(values.pop(OWN_OPTIONS.name, ""))))
    others |= {name: v for name, v in given.items() if name not in options and v is not None}
    if not Request(kind, dataset, values).own_methods and not tuned:
        parsed(kind, options.values(), others)
    request = Request(kind, dataset, {n: str(v) for n, v in others.items()} | values, tuned)
    if kind != "train":
        if "name" not in values:
            raise InputError(f"{kind} needs --name, under which the study is kept and exported.")
        checked_name(str(values["name"]))
    # Reading these checks the lists that they parse.
    _ = request.run_count
    if kind == "tune":
        OperatingPoint.parse(request.get("operating_point"))
        if not request.own_methods:
            request.space(method_info(request.get("method")))
    return request


def parsed(
    command: str, options: Iterable[Option], given: Mapping[str, object]
) -> dict[str, Value]:
    """None means not given."""
    known = {option.name: option for option in options}
    for name in given:
        if name not in known:
            raise InputError(f"{command} has no option '{name}'.{did_you_mean(name, known)}")
    return {
        name: known[name].parse(value) for name, value in given.items() if value not in (None, [])
    }


def checked_name(name: str) -> str:
    if len(name) > 200 or any(0xD800 <= ord(letter) <= 0xDFFF for letter in name):
        raise InputError(f"--name must be text of at most 200 characters: {printable(name)}")
    return name


def _pairs(text: str) -> Iterable[tuple[str, str]]:
    for part in _parts(text):
        name, equals, value = part.partition("=")
        if not equals or name.strip().replace("-", "_") in RESERVED:
            raise InputError(f"--own-options takes NAME=VALUE for your method, not '{part}'.")
        yield name.strip().replace("-", "_"), value.strip()


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]
