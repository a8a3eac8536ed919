"""What the launch form holds, as text, and the request that it makes."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import cast

from msgspec import Struct
from msgspec.structs import replace

from studies.devices.placement import LOCAL_OPTIONS, SLURM_OPTIONS
from studies.plans.requests import (
    KIND_OPTIONS,
    OWN_OPTIONS,
    Kind,
    Request,
    options_of,
    parse_request,
)
from studies.store.records import Placement, Run, Study
from studies.tuning.outcome import Trial
from trainers.errors import InputError
from trainers.settings.catalogue import ALL_METHODS, MAX_AUC_DROP, REPAIRS
from trainers.settings.config import TRAINING_OPTIONS
from trainers.settings.options import Option, Value
from wgeo_tui.app.widgets.form import Field, folded
from wgeo_tui.app.widgets.paths import brief, typed_path

_KINDS: dict[Kind, str] = {
    "train": "Train one model, and see whom it fails.",
    "benchmark": "Compare methods over several seeds. It ends in a verdict and a paper's table.",
    "ablate": "Take the regularizer's two terms apart, over several seeds.",
    "tune": "Search a method's options on validation.",
}
_OWN_CODE = " Or type your own, as FILE.py:NAME."
DATASET = Field(
    "dataset",
    "A dataset file. Ctrl+O lists those nearby; → completes a path.",
    path=True,
)
_TUNED = Field(
    "tuned", "Tuning studies whose recommendations to use, with spaces.", "", (), "methods"
)


class Draft(Struct, frozen=True):
    values: Mapping[str, str] = {}
    """By field. A value stays here while its field is hidden, but is not given."""

    @property
    def kind(self) -> Kind:
        return cast(Kind, self.values.get("kind") or "train")

    @property
    def dataset(self) -> Path | None:
        text = self.values.get("dataset", "").strip()
        return typed_path(text) if text else None

    def sections(self) -> dict[str, Iterable[Option]]:
        on_slurm = self.values.get("on") == "slurm"
        known = [ALL_METHODS[name] for name in self._methods() if name in ALL_METHODS]
        own = [option for method in known for option in method.options]
        own += [MAX_AUC_DROP] * (self.kind == "tune")
        own += [replace(OWN_OPTIONS, essential=True)] * (len(known) < len(self._methods()))
        return {
            "what": KIND_OPTIONS[self.kind],
            "methods": {option.name: option for option in own}.values(),
            "training": TRAINING_OPTIONS,
            "where": (*LOCAL_OPTIONS, *(SLURM_OPTIONS if on_slurm else ())),
        }

    def fields(self, defaults: Mapping[str, Value]) -> list[Field]:
        """What a newcomer must decide, then the rest, folded. `defaults` are the dataset file's."""
        first = [Field("kind", _KINDS[self.kind], "train", tuple(_KINDS)), DATASET]
        rest = []
        for section, options in self.sections().items():
            for option in options:
                field = field_of(option, defaults)
                if option.essential:
                    first.append(field)
                else:
                    rest.append(replace(field, section=section))
            rest += [_TUNED] * (section == "methods")
        return folded(first, rest, self.values, "methods' options, training, GPUs, Slurm")

    def errors(self) -> dict[str, str]:
        return errors_of((option for option, _ in self._given()), self.values)

    def request(self) -> Request:
        if self.dataset is None:
            raise InputError("Choose a dataset file: type its path, or press Ctrl+O.")
        try:
            tuned = shlex.split(self.values.get("tuned", ""))
        except ValueError as error:
            raise InputError(f"tuned: {error}.") from None
        given = {option.name: text for option, text in self._given()}
        return parse_request(self.kind, self.dataset, given, tuple(tuned))

    def _given(self) -> list[tuple[Option, str]]:
        shown = (option for options in self.sections().values() for option in options)
        return [(o, text) for o in shown if (text := self.values.get(o.name, "").strip())]

    def _methods(self) -> list[str]:
        named: dict[str, Value] = {
            name: text for name in ("method", "methods") if (text := self.values.get(name))
        }
        try:
            return Request(self.kind, Path(), named).methods
        except InputError:
            return list(ALL_METHODS)  # the list is half typed


def errors_of(options: Iterable[Option], values: Mapping[str, str]) -> dict[str, str]:
    """By field."""
    errors = {}
    for option in options:
        try:
            if text := values.get(option.name, "").strip():
                option.parse(text)
        except InputError as error:
            errors[option.name] = str(error)
    return errors


def field_of(option: Option, defaults: Mapping[str, Value] = {}) -> Field:
    choices = ("false", "true") if isinstance(option.default, bool) else option.choices
    about = option.help + _OWN_CODE * (option.own_code and "FILE.py" not in option.help)
    default = _text(defaults.get(option.name, option.default))
    return Field(option.name, about, default, choices, typed=option.own_code)


def clone_of(run: Run) -> Draft:
    config = run.config
    chosen = {"method": config.method, "seed": config.seed, **config.settings()}
    return _draft(run.cohort.dataset, run.order.placement, chosen)


def from_trial(study: Study, trial: Trial, kind: Kind) -> Draft:
    """A study with the tuning study's settings, and the trial's options."""
    assert study.plan is not None
    base = study.plan.base
    chosen = {**base.settings(), **trial.params, "methods": f"baseline,{base.method}"}
    name = f"{study.name}-trial{trial.number}-{'ablation' if kind == 'ablate' else kind}"
    return _draft(study.cohort.dataset, study.placement, {"kind": kind, "name": name, **chosen})


def with_repairs(study: Study) -> Draft:
    """The same benchmark, asked again with the repairs among its methods."""
    first = next(iter(study.arms.values())).using("baseline")
    chosen: dict[str, Value] = {
        "kind": "benchmark",
        "name": study.name,
        "methods": ",".join(("baseline", *REPAIRS)),
        "seeds": max((member.seed for member in study.members), default=0) + 1,
    }
    return _draft(study.cohort.dataset, study.placement, chosen | first.settings())


def _draft(dataset: str, placement: Placement, chosen: Mapping[str, Value]) -> Draft:
    where: dict[str, Value] = {"device": "cpu"} if placement.devices == ("cpu",) else {}
    if slurm := placement.slurm:
        copied = ("partition", "account", "qos", "gpus", "memory", "jobs")
        where |= {name: getattr(slurm, name) for name in copied}
        where |= {"on": "slurm", "time": slurm.minutes, "cpus": placement.cores}
    known = {name for kind in KIND_OPTIONS for name in options_of(kind)} | {"kind"}
    own = ",".join(f"{name}={_text(value)}" for name, value in chosen.items() if name not in known)
    values = {"dataset": brief(dataset), **chosen, OWN_OPTIONS.name: own, **where}
    return Draft({name: _text(value) for name, value in values.items()})


def _text(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
