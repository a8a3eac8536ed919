"""What to audit, checked before any file is read. Each field is a flag, as it was typed."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, get_args, get_origin

from msgspec import Struct, structs

from trainers.cohorts.dataset_file import Condition, JoinSpec
from trainers.errors import InputError
from trainers.metrics.calibration import Scale
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.resampling import RESAMPLES
from trainers.settings.catalogue import MAX_AUC_DROP
from trainers.settings.options import Option
from trainers.sheets.spelling import name_key, quoted, tidy

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any  # the fields' types are read at run time, when pandas need not be loaded

_CONDITION = re.compile(r"(.+?)(!=|>=|<=|==?)(.*)", re.DOTALL)
_SINGULAR = {f"{flag}s": flag for flag in ("label", "score", "attribute", "threshold", "join")}
"""The fields that are not named like their flags."""


class AttributeColumn(Struct, frozen=True):
    name: str
    bins: tuple[float, ...] | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """`sex`, or `age:36,50,65`. A colon that no numbers follow is part of the name."""
        name, _, edges = text.rpartition(":")
        try:
            bins = tuple(float(edge) for edge in edges.split(","))
        except ValueError:
            return cls(tidy(text))
        return cls(tidy(name), bins) if name else cls(tidy(text))

    def __str__(self) -> str:
        return f"{self.name}:{','.join(f'{e:.12g}' for e in self.bins)}" if self.bins else self.name


class AuditRequest(Struct, frozen=True, kw_only=True):
    table: "Path | DataFrame"
    labels: tuple[str, ...]
    scores: tuple[str, ...]
    attributes: tuple[AttributeColumn, ...] = ()
    patient: str | None = None
    split: str | None = None
    thresholds: tuple[float, ...] = ()
    """One for each label, or one for all."""
    operating_point: OperatingPoint = YOUDEN
    repair: bool = False
    max_auc_drop: float | None = None
    scale: Scale | None = None
    """None judges by the scores' range."""
    max_eodds: float | None = None
    resamples: int = RESAMPLES
    joins: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    """Like the next three: each is `VALUE`, or `COLUMN=VALUE` for one column alone."""
    negative: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if not self.labels or len(self.labels) != len(self.scores):
            raise InputError(
                f"--label and --score come in pairs, and there are {len(self.labels)} and "
                f"{len(self.scores)}. For example: --label effusion --score prob_effusion."
            )
        _check_distinct("--label", self.labels)
        _check_distinct("--attribute", (attribute.name for attribute in self.attributes))
        self._check_thresholds()
        if self.scale not in (None, *get_args(Scale)):
            raise InputError(f"--scale takes probability, logit or rank, not {quoted(self.scale)}.")
        if not 100 <= self.resamples <= 10_000:
            raise InputError(f"--resamples must be from 100 to 10,000, not {self.resamples}.")
        if self.max_eodds is not None and not 0 <= self.max_eodds <= 1:
            raise InputError(f"--max-eodds must be from 0 to 1, not {self.max_eodds:g}.")
        if not self.attributes and (self.repair or self.max_eodds is not None):
            flag = "--repair" if self.repair else "--max-eodds"
            raise InputError(f"{flag} needs at least one --attribute to compare groups by.")
        if self.repair and not self.split:
            raise InputError(
                "--repair needs --split COL, so that it is fitted on other rows than those it is "
                "judged on. Add a column that puts each patient in validation or in test."
            )
        if self.max_auc_drop is not None and not self.repair:
            raise InputError("--max-auc-drop is the budget of a repair. Add --repair.")
        if self.separator and not (self.positive or self.negative):
            raise InputError("--separator needs --positive, to say which finding to look for.")
        _ = self.auc_budget, self.join_specs, self.conditions

    @property
    def title(self) -> str:
        return self.table.name if isinstance(self.table, Path) else "DataFrame"

    @property
    def auc_budget(self) -> float:
        given = MAX_AUC_DROP.default if self.max_auc_drop is None else self.max_auc_drop
        return float(MAX_AUC_DROP.parse(given))

    @property
    def columns(self) -> list[str]:
        """Those that are read as text."""
        names = (*self.labels, *(each.name for each in self.attributes), self.patient, self.split)
        return list(filter(None, names))

    @property
    def inputs(self) -> list[Path]:
        table = [self.table] if isinstance(self.table, Path) else []
        return [*table, *(Path(join.table).expanduser() for join in self.join_specs)]

    @property
    def join_specs(self) -> list[JoinSpec]:
        return [_join(text) for text in self.joins]

    @property
    def conditions(self) -> dict[str, Condition]:
        """Several values for one column are alternatives."""
        found: dict[str, Condition] = {}
        for text in self.where:
            if not (parts := _CONDITION.fullmatch(text)):
                raise InputError(
                    f"--where takes COL=VALUE, COL!=VALUE, COL>=N or COL<=N, not {quoted(text)}."
                )
            name = next((n for n in found if name_key(n) == name_key(parts[1])), parts[1].strip())
            found[name] = _narrowed(found.get(name, Condition()), parts[2], parts[3].strip())
        return found

    def values(self, given: Sequence[str], column: str) -> tuple[list[str], list[str]]:
        """Of a flag's values: those given for this column, and those given for none."""
        known = set(map(name_key, (*self.columns, *self.scores)))
        own, general = [], []
        for text in given:
            name, equals, value = text.partition("=")
            if not equals or name_key(name) not in known:
                general.append(text)
            elif name_key(name) == name_key(column):
                own.append(value)
        return own, general

    def command(self) -> Iterator[str]:
        """The words that repeat it, with files by name alone."""
        yield from ("wgeo", "audit", self.title if isinstance(self.table, Path) else "TABLE")
        plain = AuditRequest(table=self.table, labels=("",), scores=("",))
        for field in self.__struct_fields__[1:]:
            value = getattr(self, field)
            name = _SINGULAR.get(field, field)
            flag = f"--{name.replace('_', '-')}"
            if value is True:
                yield flag
            elif value != getattr(plain, field):
                for text in map(str, value if isinstance(value, tuple) else [value]):
                    text = Path(text).name if name == "join" else text
                    yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]

    def _check_thresholds(self) -> None:
        if self.thresholds and (self.split or self.operating_point != YOUDEN):
            other = (
                "--split, which fits thresholds on the validation rows,"
                if self.split
                else "--operating-point, which fits thresholds,"
            )
            raise InputError(
                f"Give {other} or --threshold, which applies yours to all rows, but not both."
            )
        if len(self.thresholds) not in (0, 1, len(self.labels)):
            raise InputError(
                f"Give one --threshold, or one for each --label ({len(self.labels)}), "
                f"not {len(self.thresholds)}."
            )
        if not all(map(math.isfinite, self.thresholds)):
            raise InputError("--threshold must be a finite number, in the scores' own units.")


def parse_audit(table: "Path | DataFrame", flags: Mapping[str, Any]) -> AuditRequest:
    """From the flags by name, a repeatable one as a list. None means not given."""
    parsers: dict[str, Callable[[str], Any]] = {
        "attributes": AttributeColumn.parse,
        "operating_point": OperatingPoint.parse,
        "repair": lambda text: Option("repair", False, "").parse(text),
        "resamples": lambda text: Option("resamples", RESAMPLES, "").parse(text),
        "thresholds": lambda text: _number("--threshold", text),
        "max_eodds": lambda text: _number("--max-eodds", text),
        "max_auc_drop": MAX_AUC_DROP.parse,
    }
    fields: dict[str, Any] = {"labels": (), "scores": ()}
    for field in structs.fields(AuditRequest)[1:]:
        parse, value = (
            parsers.get(field.name, str),
            flags.get(_SINGULAR.get(field.name, field.name)),
        )
        if get_origin(field.type) is tuple:
            fields[field.name] = tuple(parse(str(each)) for each in value or ())
        elif value is not None:
            fields[field.name] = parse(str(value))
    return AuditRequest(table=table, **fields)


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} must be a number, not {quoted(text)}.") from None


def _check_distinct(flag: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name_key(name) in seen:
            raise InputError(f"{flag} {quoted(name)} is given twice. Give each column once.")
        seen.add(name_key(name))


def _join(text: str) -> JoinSpec:
    file, _, key = text.rpartition(":")
    ours, equals, theirs = key.partition("=")
    on, other_on = (tuple(map(str.strip, side.split(","))) for side in (ours, theirs or ours))
    if not (file and all(on) and all(other_on)) or (equals and not theirs):
        raise InputError(
            f"--join takes FILE:KEY, or FILE:KEY=OTHER if the file calls that column OTHER, not "
            f"{quoted(text)}. For example: --join people.csv:patient_id."
        )
    return JoinSpec(table=file, on=on, other_on=other_on if theirs else None)


def _narrowed(condition: Condition, sign: str, value: str) -> Condition:
    if sign == "!=":
        return structs.replace(condition, exclude=(*condition.exclude, value))
    if sign.startswith("="):
        return structs.replace(condition, keep=(*(condition.keep or ()), value))
    try:
        return structs.replace(condition, **{"min" if sign == ">=" else "max": float(value)})
    except ValueError:
        raise InputError(f"--where: {sign} needs a number, not {quoted(value)}.") from None
