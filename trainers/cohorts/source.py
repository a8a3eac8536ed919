"""From a dataset file to its rows: the tables read and joined, and the filters applied."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from trainers.cohorts.dataset_file import DatasetFile, parse_dataset_file, read_keys
from trainers.cohorts.formats.format import Format, Source
from trainers.cohorts.formats.known import FORMATS
from trainers.cohorts.inputs import feature_file, image_template, resolve_path
from trainers.cohorts.selection import Selection
from trainers.errors import InputError, did_you_mean
from trainers.images.survey import Progress
from trainers.sheets.columns import SourceTable
from trainers.sheets.spelling import listed, name_key, quoted
from trainers.sheets.table import read_table
from trainers.text import counted


def dataset_path(path: Path) -> Path:
    """A folder stands for the dataset.toml in it."""
    return path / "dataset.toml" if path.is_dir() else path


def read_dataset_file(path: Path) -> DatasetFile:
    """The file's keys over its format's defaults, without reading any table."""
    path = dataset_path(path)
    given = read_keys(path)
    known = _format(path, given)
    return parse_dataset_file(path, given, known.defaults if known else {})


def open_dataset(
    path: Path, targets: bool, progress: Progress | None
) -> tuple[DatasetFile, Format | None, Path, Selection]:
    """The file's keys, its format, the folder that its paths start from, and its rows."""
    given = read_keys(path)
    known = _format(path, given)
    spec = parse_dataset_file(path, given, known.defaults if known else {})
    _check(path, spec, known, targets)
    root = resolve_path(path.absolute().parent, spec.root).resolve()
    if not root.is_dir():
        raise InputError(f"{path}: `root` is {root}, which is not a folder. Correct it.")
    numbers = () if feature_file(spec) else spec.features or ()
    source = Source(spec, root, _columns(spec), numbers, progress)
    selection = known.read(source) if known else Selection(source.read(source.main_table()))
    for join in spec.join:
        keys = join.other_on or join.on
        other = read_table(
            resolve_path(root, join.table),
            keys,
            optional=source.columns,
            optional_numbers=numbers,
            encoding=join.encoding,
            sheet=join.sheet,
        )
        if unmatched := int((~selection.join(other, join.on, keys)).sum()):
            selection.warnings.append(
                f"{other.path.name} has no match for {counted(unmatched, 'row')}, "
                "whose cells from it are blank."
            )
    if known and (absent := [name for name in known.optional if name not in selection.table]):
        spec = parse_dataset_file(path, given, _without(known.defaults, absent))
    if not targets:
        spec = _without_absent_targets(spec, selection)
    for name, condition in spec.where.items():
        selection.where(name, condition, own=name in given.get("where", ()))
    if known and targets:
        known.refine(selection, spec)
    return spec, known, root, selection


def _without(defaults: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    return {
        key: {k: v for k, v in value.items() if k not in names}
        if isinstance(value, dict)
        else value
        for key, value in defaults.items()
    }


def _format(path: Path, given: Mapping[str, Any]) -> Format | None:
    if "format" not in given:
        return None
    name = str(given["format"])
    for known in FORMATS.values():
        if name_key(known.name) == name_key(name):
            return known
    raise InputError(
        f"{path}: there is no format {quoted(name)}.{did_you_mean(name, FORMATS)} "
        f"The formats are {listed(FORMATS)}; any other table needs no `format`."
    )


def _check(path: Path, spec: DatasetFile, known: Format | None, targets: bool) -> None:
    options = known.defaults.get("options", {}) if known else {}
    for name, value in spec.options.items():
        if name not in options:
            hint = f"The options are {listed(options)}." if options else "This format has none."
            raise InputError(
                f"{path}: there is no option {quoted(name)}.{did_you_mean(name, options)} {hint}"
            )
        if type(value) is not type(options[name]):
            wanted = "true or false" if isinstance(options[name], bool) else "text in quotes"
            raise InputError(f"{path}: the option {quoted(name)} must be {wanted}.")
    if targets and not spec.labels:
        raise InputError(f'{path} has no label. Add [labels], with sick = {{ column = "sick" }}.')
    if targets and not spec.attributes:
        raise InputError(
            f"{path} has no attribute to compare groups by. "
            'Add [attributes], with sex = { column = "sex" }.'
        )


def _columns(spec: DatasetFile) -> tuple[str, ...]:
    names = [spec.patient, spec.split, *spec.where]
    names += image_template(spec.image)[1::2] if spec.image else []
    names += [label.column for label in spec.labels.values()]
    names += [attribute.column for attribute in spec.attributes.values()]
    names += [name for join in spec.join for name in join.on]
    return tuple(dict.fromkeys(name for name in names if name))


def _without_absent_targets(spec: DatasetFile, selection: Selection) -> DatasetFile:
    """A cohort that is only scored may reuse a dataset file whose label columns it lacks."""
    table: SourceTable = selection.table

    def has(column: str | None) -> bool:
        if column and column not in table:
            selection.warnings.append(f"{table.path.name} has no column {quoted(column)}.")
        return not column or column in table

    plain = {name: a for name, a in spec.attributes.items() if has(a.column)}
    return replace(
        spec,
        labels={name: label for name, label in spec.labels.items() if has(label.column)},
        attributes={n: a for n, a in plain.items() if set(a.intersect or ()) <= set(plain)},
        patient=spec.patient if has(spec.patient) else None,
        split=spec.split if has(spec.split) else None,
    )
