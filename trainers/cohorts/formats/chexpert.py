"""CheXpert (Irvin et al., AAAI 2019), selected as by Glocker et al., eBioMedicine 2023."""

import os
from pathlib import Path

from trainers.cohorts.formats.format import Format, Source, chest_findings, find_file
from trainers.cohorts.image_paths import resolve_path
from trainers.cohorts.selection import Selection
from trainers.errors import InputError
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import quoted
from trainers.sheets.table import read_table

_TABLES = ("train.csv*", "CheXpert-v1.0*/train.csv*")
_DEMOGRAPHICS = ("CHEXPERT?DEMO.*", "*/CHEXPERT?DEMO.*", "../CHEXPERT?DEMO.*")


def _read(source: Source) -> Selection:
    selection = source.main("Path", patterns=_TABLES)
    table = selection.table
    paths = table["Path"]
    _check_paths(paths)
    # The first part names the download's own folder, which users rename or leave out.
    beside = table.path.parent
    top = paths.values[0].strip().partition("/")[0]
    nested = not (beside / "train").is_dir() and (beside / top).is_dir()
    start = f"{beside / top if nested else beside}/".removeprefix(f"{source.root}/")
    batches = _batches(source.root, beside)

    def file(path: str) -> str:
        _, part, patient, rest = path.split("/", 3)
        return f"{batches.get(patient) or start + part}/{patient}/{rest}"

    selection.table = table.adding(
        paths.mapped("file", file), paths.mapped("patient", lambda path: path.split("/")[2])
    )
    if demographics := _demographics(source):
        people = read_table(
            demographics,
            ("PATIENT", "PRIMARY_RACE", "ETHNICITY"),
            optional=[name for name in source.columns if name not in selection.table],
        )
        race = people["PRIMARY_RACE"].mapped("race", _race)
        matched = selection.join(people.adding(race), ["patient"])
        selection.keep(matched, f"patient is not in {demographics.name}")
    else:
        selection.warnings.append(
            f"There is no CHEXPERT DEMO.xlsx in {source.root}, so the cohort has no race. "
            'If it is elsewhere, add options = { demographics = "FILE" }.'
        )
    return selection


def _batches(root: Path, beside: Path) -> dict[str, str]:
    """Each patient's folder, where Stanford's download has divided `train/` into batches."""
    if (beside / "train").is_dir():
        return {}
    folders = [folder for place in (root, beside.parent) for folder in place.glob("*batch*/")]
    return {
        patient.name: os.path.relpath(patient.parent, root)
        for folder in sorted(set(folders))
        for pattern in ("*/patient[0-9]*", "patient[0-9]*")
        for patient in folder.glob(pattern)
    }


def _demographics(source: Source) -> Path | None:
    given = str(source.spec.options["demographics"])
    return resolve_path(source.root, given) if given else find_file(source.root, *_DEMOGRAPHICS)


def _check_paths(paths: TextColumn) -> None:
    for index, path in enumerate(paths.values):
        parts = path.split("/")
        if len(parts) < 4 or not parts[2].startswith("patient"):
            raise InputError(
                f"{paths.place(index)}: {quoted(path)} is not like "
                "CheXpert-v1.0/train/patient00001/study1/view1_frontal.jpg. "
                "For an edited table, write a dataset file without `format`."
            )


def _race(recorded: str) -> str:
    races = ("Black", "White", "Asian")
    # Case matters: "Caucasian" ends in "asian".
    return next((race for race in races if race in recorded.title()), recorded)


CHEXPERT = Format(
    name="chexpert",
    title="CheXpert",
    marks=_TABLES,
    mark_columns=("Path", "Frontal/Lateral"),
    read=_read,
    optional=("race", "ETHNICITY"),
    defaults={
        "name": "chexpert",
        "options": {"demographics": ""},
        "image": "{file}",
        "patient": "patient",
        "where": {
            "Frontal/Lateral": ["Frontal"],
            "race": ["White", "Black", "Asian"],
            "ETHNICITY": ["Non-Hispanic/Non-Latino", "Not Hispanic"],
        },
        "labels": chest_findings(),
        "attributes": {
            "age": {"column": "Age", "bins": [36, 50, 65]},
            "race": {"column": "race"},
            "sex": {"column": "Sex"},
        },
        "train": {"model": "densenet121", "image_size": 224},
    },
)
