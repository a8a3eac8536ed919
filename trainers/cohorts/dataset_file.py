"""The dataset file: its keys, and how it overrides a known format's defaults."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from trainers.cohorts.labels import Policy
from trainers.errors import InputError, did_you_mean
from trainers.settings.toml_file import read_toml
from trainers.sheets.spelling import listed, quoted

Cell = str | int | float | bool
S = TypeVar("S", bound=Struct)


class LabelSpec(Struct, frozen=True, kw_only=True):
    column: str
    positive: tuple[Cell, ...] | None = None
    negative: tuple[Cell, ...] | None = None
    separator: str | None = None
    uncertain: Policy | None = None
    blank: Policy | None = None
    missing: tuple[Cell, ...] = ()


class AttributeSpec(Struct, frozen=True, kw_only=True):
    column: str | None = None
    born: str | None = None
    at: str | None = None
    """With `born`, the columns of dates whose difference is an age."""
    day_first: bool | None = None
    intersect: tuple[str, ...] | None = None
    bins: tuple[float, ...] | None = None
    groups: dict[str, tuple[Cell, ...]] | None = None
    missing: tuple[Cell, ...] = ()
    keep: tuple[Cell, ...] = ()
    range: tuple[float, float] | None = None
    evaluation_only: bool = False

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.column, self.born, self.at) if name]


class Condition(Struct, frozen=True, kw_only=True):
    keep: tuple[Cell, ...] | None = None
    exclude: tuple[Cell, ...] = ()
    min: float | None = None
    max: float | None = None


class JoinSpec(Struct, frozen=True, kw_only=True):
    table: str
    on: tuple[str, ...]
    other_on: tuple[str, ...] | None = None
    """The key's columns in the joined table, if they have other names there."""
    encoding: str | None = None
    sheet: str | None = None


class DatasetFile(Struct, frozen=True, kw_only=True):
    name: str
    synthetic: bool = False
    format: str | None = None
    root: str = "."
    options: dict[str, Cell] = {}
    table: str | tuple[str, ...] | dict[str, str] | None = None
    encoding: str | None = None
    sheet: str | None = None
    join: tuple[JoinSpec, ...] = ()
    where: dict[str, Condition] = {}
    image: str | None = None
    image_key: str | None = None
    image_range: tuple[float, float] | None = None
    skip_missing_images: bool = False
    skip_bad_images: bool = False
    one_row_per_image: bool = False
    features: tuple[str, ...] | None = None
    patient: str | None = None
    patient_missing: tuple[Cell, ...] = ()
    as_written: tuple[str, ...] = ()
    split: str | None = None
    split_seed: int = 0
    split_shares: tuple[float, float, float] = (60, 10, 30)
    labels: dict[str, LabelSpec] = {}
    attributes: dict[str, AttributeSpec] = {}
    train: dict[str, Cell] = {}

    @property
    def lists_files(self) -> bool:
        """Whether the files that `image` matches stand in for a table."""
        pattern = "*" in (self.image or "") and "{" not in (self.image or "")
        return pattern and not self.table and not self.format

    @property
    def tables(self) -> list[tuple[str, str]]:
        """Each table's name, as the column `table` has it, and its path."""
        if isinstance(self.table, dict):
            return list(self.table.items())
        paths = (self.table,) if isinstance(self.table, str) else self.table or ()
        return [(Path(path).name.partition(".")[0], path) for path in paths]


_LISTS = {"positive", "negative", "missing", "bins", "keep", "exclude", "on", "other_on"}
_LISTS |= {"features", "join", "patient_missing", "as_written"}


def read_keys(path: Path) -> dict[str, Any]:
    for_a_table = f"To draft a dataset file for a table, run `wgeo data init {path}`."
    try:
        return read_toml(path, hint="" if path.suffix.lower() == ".toml" else for_a_table)
    except OSError as error:
        raise InputError(
            f"Cannot read the dataset file {path}: {error.strerror}. "
            "`wgeo data init` drafts one from a table or a downloaded cohort."
        ) from None


def parse_dataset_file(
    path: Path, given: Mapping[str, Any], defaults: Mapping[str, Any]
) -> DatasetFile:
    """Check the user's keys, laid over a format's `defaults`."""
    fallback = path.resolve().parent.name if path.stem == "dataset" else path.stem
    keys = _overlay({"name": fallback or path.stem, **defaults}, given)
    try:
        spec = _convert(_expand(keys), DatasetFile, "")
        _check(spec)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return spec


def _overlay(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Labels are replaced as a whole, other tables entry by entry; `false` removes a default."""
    keys = {**defaults, **given}
    if "features" in given and "image" not in given:
        keys.pop("image", None)
    if ("split_shares" in given or given.get("split_seed")) and "split" not in given:
        keys.pop("split", None)
    if "image_range" not in given and keys.get("image_key") != defaults.get("image_key"):
        keys.pop("image_range", None)  # it was meant for another array
    for section in ("attributes", "where", "train", "options"):
        if section in defaults and isinstance(given.get(section), dict):
            keys[section] = {**defaults[section], **given[section]}
    for section in ("labels", "attributes", "where"):
        if not isinstance(keys.get(section), dict):
            continue
        known, entries = defaults.get(section, {}), {}
        for name, entry in keys[section].items():
            if entry is False and (name in known or section != "where"):
                continue
            if section != "where" and isinstance(entry, dict) and name in known:
                same = entry.get("column", known[name]["column"]) == known[name]["column"]
                if same and not entry.keys() & {"intersect", "born"}:
                    rivals = {"bins", "groups"} if entry.keys() & {"bins", "groups"} else set()
                    entry = {k: v for k, v in known[name].items() if k not in rivals} | entry
            entries[name] = entry
        keys[section] = entries
    return {k: v for k, v in keys.items() if not (v is False and k in ("split", "patient"))}


def _expand(keys: dict[str, Any]) -> dict[str, Any]:
    """Turn the short forms into full ones, and check each entry where its name is known."""
    for section, kind in (("labels", LabelSpec), ("attributes", AttributeSpec)):
        entries = keys.get(section, {})
        if isinstance(entries, list):
            entries = {str(name): {} for name in entries}
        if isinstance(entries, dict):
            keys[section] = {
                name: _convert(_with_column(name, entry), kind, f"{section}.{name}")
                for name, entry in entries.items()
            }
    if isinstance(keys.get("where"), dict):
        keys["where"] = {
            name: _convert(r if isinstance(r, dict) else {"keep": r}, Condition, f"where.{name}")
            for name, r in keys["where"].items()
        }
    if "join" in keys:
        keys["join"] = [_convert(join, JoinSpec, "join") for join in _as_list(keys["join"])]
    return keys


def _with_column(name: str, entry: object) -> object:
    if isinstance(entry, str):
        return {"column": entry}
    if isinstance(entry, dict) and isinstance(entry.get("groups"), dict):
        entry = {**entry, "groups": {k: _as_list(v) for k, v in entry["groups"].items()}}
    if isinstance(entry, dict) and not entry.keys() & {"intersect", "born", "at"}:
        return {"column": name, **entry}
    return entry


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _convert(entry: object, kind: type[S], place: str) -> S:
    within = f" in {quoted(place)}" if place else ""
    if not isinstance(entry, dict):
        raise InputError(f"{quoted(place)} must be a table of keys, such as {{ key = ... }}.")
    known = kind.__struct_fields__
    for key in entry:
        if key not in known:
            hint = did_you_mean(key, known) or f" The keys are {listed(known, 30)}."
            raise InputError(f"there is no key {quoted(key)}{within}.{hint}")
    try:
        full = {key: _as_list(value) if key in _LISTS else value for key, value in entry.items()}
        return msgspec.convert(full, kind)
    except msgspec.ValidationError as error:
        reason = str(error).replace("$.", "").replace(" | null", "").replace("`object`", "`table`")
        if "enum" in reason:
            reason += '; use "missing", "negative" or "positive"'
        section = place.partition(".")[0]
        if section and place.partition(".")[2] in DatasetFile.__struct_fields__:
            reason += f"; top-level keys go above [{section}]"
        raise InputError(f"a value{within} is wrong: {reason}.") from None


def _check(spec: DatasetFile) -> None:
    if spec.format is None and not spec.table and not spec.lists_files:
        raise InputError(
            'it needs table = "FILE", or `format` and `root` for a known cohort, or a row for each '
            'file, as with image = "*/*.dcm".'
        )
    if bool(spec.image) == bool(spec.features):
        raise InputError(
            'it needs either image = "images/{column}.png" or features = ["column", ...], '
            "above the first [section], and not both."
        )
    if spec.one_row_per_image and not spec.image:
        raise InputError("one_row_per_image needs `image`, which says whose rows to merge.")
    if not 0 <= spec.split_seed < 2**63:
        raise InputError("split_seed must be a whole number from 0.")
    if spec.image_range and not -1e300 < spec.image_range[0] < spec.image_range[1] < 1e300:
        raise InputError("image_range must be [low, high], such as [0, 4095].")
    if not all(0 < share < 1e300 for share in spec.split_shares):
        raise InputError("split_shares must be three positive numbers, such as [60, 10, 30].")
    if not all(name.strip() for name in (spec.name, *spec.labels, *spec.attributes)):
        raise InputError("a name is empty. Give the cohort, and each label and attribute, a name.")
    for name, label in spec.labels.items():
        if label.positive == () or (label.separator and not (label.positive or label.negative)):
            raise InputError(f"label {quoted(name)} needs the values in `positive = [...]`.")
    for name, attribute in spec.attributes.items():
        if attribute.bins is not None and attribute.groups is not None:
            raise InputError(f"attribute {quoted(name)} has both bins and groups. Keep one.")
        dates = attribute.born or attribute.at
        if dates and (attribute.column or not (attribute.born and attribute.at and attribute.bins)):
            raise InputError(
                f"attribute {quoted(name)} needs both dates and bins, and no column, as in "
                '{ born = "birth_date", at = "study_date", bins = [60] }.'
            )
        if attribute.intersect is not None:
            _check_intersection(name, attribute, spec)


def _check_intersection(name: str, attribute: AttributeSpec, spec: DatasetFile) -> None:
    parts = attribute.intersect or ()
    plain = [other for other, entry in spec.attributes.items() if entry.intersect is None]
    alone = AttributeSpec(intersect=parts, evaluation_only=attribute.evaluation_only)
    if len(set(parts)) < 2 or attribute != alone:
        raise InputError(
            f"attribute {quoted(name)} must name two or more attributes, as in "
            'intersect = ["race", "sex"], and takes no other key but evaluation_only.'
        )
    for part in parts:
        if part not in plain:
            raise InputError(
                f"attribute {quoted(name)} intersects {quoted(part)}, which is not an attribute "
                f"with a column.{did_you_mean(part, plain)}"
            )
        if spec.attributes[part].evaluation_only and not attribute.evaluation_only:
            raise InputError(
                f"attribute {quoted(name)} would show {quoted(part)} to the methods, though that "
                "is for evaluation only. Add evaluation_only = true to it too."
            )
