"""From a dataset file to its rows: the tables read and joined, and the filters applied."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from trainers.cohorts.dataset_file import DatasetFile, parse_dataset_file, read_keys
from trainers.cohorts.file_columns import add_file_columns, check_not_in_headers, files_table
from trainers.cohorts.formats.format import FILE_COLUMN, Format, Source
from trainers.cohorts.formats.known import FORMATS
from trainers.cohorts.image_paths import image_template, resolve_path, template_columns
from trainers.cohorts.inputs import feature_file
from trainers.cohorts.selection import Selection
from trainers.cohorts.splits import split_in_name
from trainers.errors import InputError, did_you_mean
from trainers.images.survey import Progress
from trainers.sheets.columns import SourceTable
from trainers.sheets.spelling import listed, name_key, quoted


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
    path: Path, targets: bool, progress: Progress | None, external: bool = False
) -> tuple[DatasetFile, Format | None, Path, Selection]:
    """The file's keys, its format, the folder that its paths start from, and its rows."""
    given = read_keys(path)
    if external:
        given["split"] = False
    known = _format(path, given)
    spec = parse_dataset_file(path, given, known.defaults if known else {})
    _check(path, spec, known, targets)
    root = resolve_path(path.absolute().parent, spec.root).resolve()
    if not root.is_dir():
        raise InputError(f"{path}: `root` is {root}, which is not a folder. Correct it.")
    numbers = () if feature_file(spec) else spec.features or ()
    listing = files_table(spec, root) if spec.lists_files else None
    if listing:
        spec = replace(spec, image="{path}")
    source = Source(spec, root, _columns(spec), numbers, progress)
    selection = Selection(listing) if listing else known.read(source) if known else source.main()
    for join in spec.join:
        selection.join_file(resolve_path(root, join.table), join, source.columns, numbers)
    add_file_columns(selection, spec, root, source.columns, progress)
    if targets:
        check_not_in_headers(selection, spec, source.columns)
    if known and (absent := [name for name in known.optional if name not in selection.table]):
        spec = parse_dataset_file(path, given, _without(known.defaults, absent))
    if len(spec.tables) > 1 and "split" not in given and not spec.split:
        spec = _split_by_table(path, spec, selection, targets)
    if not targets:
        spec = _without_absent_targets(spec, selection)
    for name, condition in spec.where.items():
        selection.where(name, condition, own=name in given.get("where", ()))
    if known and targets:
        known.refine(selection, spec)
    return spec, known, root, selection


def _split_by_table(
    path: Path, spec: DatasetFile, selection: Selection, targets: bool
) -> DatasetFile:
    """With the split that each table's name gives, if they give any."""
    splits = [split_in_name(name) or split_in_name(file) for name, file in spec.tables]
    if not any(splits) or not (targets or all(splits)):
        return spec
    if not all(splits):
        raise InputError(
            f"{path}: the name {quoted(spec.tables[splits.index(None)][1])} gives no split, though "
            'another does. Name each, as in table = { train = "a.csv", test = "b.csv" }, or add '
            "split = false to divide the patients anew."
        )
    column = selection.table[FILE_COLUMN].mapped(
        "split, by the tables' names", lambda i: splits[int(i)] or ""
    )
    selection.table = selection.table.adding(column)
    return replace(spec, split=column.name)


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
    names += template_columns(image_template(spec.image)) if spec.image else []
    names += [label.column for label in spec.labels.values()]
    names += [name for attribute in spec.attributes.values() for name in attribute.columns]
    names += [name for join in spec.join for name in join.on]
    templates = [spec.image_key or "", *(n for n in names if n and n.startswith("npz:"))]
    names += [name for template in templates for name in template_columns(template)]
    return tuple(dict.fromkeys(name for name in names if name))


def _without_absent_targets(spec: DatasetFile, selection: Selection) -> DatasetFile:
    """A cohort that is only scored may reuse a dataset file whose label columns it lacks."""
    table: SourceTable = selection.table

    def has(column: str | None) -> bool:
        if column and column not in table:
            selection.warnings.append(f"{table.path.name} has no column {quoted(column)}.")
        return not column or column in table

    plain = {name: a for name, a in spec.attributes.items() if all(map(has, a.columns))}
    return replace(
        spec,
        labels={name: label for name, label in spec.labels.items() if has(label.column)},
        attributes={n: a for n, a in plain.items() if set(a.intersect or ()) <= set(plain)},
        patient=spec.patient if has(spec.patient) else None,
        split=spec.split if has(spec.split) else None,
    )
