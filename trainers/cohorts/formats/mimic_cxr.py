"""MIMIC-CXR-JPG with MIMIC-IV, selected as by Glocker et al., eBioMedicine 2023, and the paper."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.assembly import parse_label
from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.formats.format import (
    PROTOCOL,
    Format,
    Paper,
    Source,
    chest_findings,
    find_file,
)
from trainers.cohorts.image_paths import resolve_path
from trainers.cohorts.selection import Selection, agreed
from trainers.errors import InputError
from trainers.sheets.columns import SourceTable, TextColumn
from trainers.sheets.spelling import listed, quoted, tidy
from trainers.sheets.table import read_table
from trainers.text import counted

_METADATA = "mimic-cxr-*-metadata.csv*"
_MODULES = ("", "hosp/", "core/")
# Inside the root first, then beside it, then as PhysioNet's own tree has it.
_NEARBY = ("", "*/", "*/*/", "../mimic*iv*/", "../mimic*iv*/*/", "../../mimiciv/*/")
_SEVERAL = "several"


def _read(source: Source) -> Selection:
    keys = ("dicom_id", "subject_id", "study_id", "StudyDate")
    selection = source.main(*keys, patterns=(_METADATA,))

    def join(path: Path, key: str, *required: str) -> NDArray[np.bool_]:
        wanted = [name for name in source.columns if name not in selection.table]
        return selection.join(read_table(path, (key, *required), optional=wanted), [key])

    # Blank means negative here, so a study without labels must not pass as all blank.
    labelled = join(_beside(source, "chexpert"), "study_id")
    selection.keep(labelled, "study has no labels")
    if source.spec.split == "split" and "split" not in selection.table:
        join(_beside(source, "split"), "dicom_id", "split")
    patients, admissions = _mimic_iv(source)
    if not patients.is_relative_to(source.root) and not source.spec.options["mimic_iv"]:
        selection.warnings.append(f"MIMIC-IV was found in {patients.parent}.")
    known = join(patients, "subject_id", "anchor_age", "anchor_year")
    selection.keep(known, "patient is not in MIMIC-IV")

    ours = ("race", "age", "prefix")
    wanted = [name for name in source.columns if name not in selection.table and name not in ours]
    stays = read_table(admissions, ["subject_id"], optional=("race", "ethnicity", *wanted))
    selection.files.append(admissions)
    joined = [resolve_path(source.root, join.table) for join in source.spec.join]
    for name in [name for name in wanted if name in stays]:
        if not any(name in read_table(path, (), optional=[name]) for path in joined):
            _join_stays(selection, stays, name)
    races = _races(stays)
    table = selection.table
    subjects = table["subject_id"]
    race = subjects.mapped("race", lambda subject: races.get(subject, ""))
    if source.spec.options["one_race"]:
        admitted = subjects.spread([value.strip() in races for value in subjects.values], bool)
        selection.keep(admitted, "patient has no admission")
        single = race.spread([value != _SEVERAL for value in race.values], bool)
        selection.keep(single, "patient has more than one recorded race")
    selection.table = table.adding(
        race.mapped("race", lambda value: "" if value == _SEVERAL else value),
        subjects.mapped("prefix", lambda subject: subject[:2]),
        _ages(table),
    )
    return selection


def _beside(source: Source, kind: str) -> Path:
    if found := find_file(source.root, f"mimic-cxr-*-{kind}.csv*"):
        return found
    raise InputError(f"{source.root} has no mimic-cxr-2.0.0-{kind}.csv.gz. Download it there.")


def _mimic_iv(source: Source) -> tuple[Path, Path]:
    """The patients and admissions tables."""
    given = str(source.spec.options["mimic_iv"])
    start = resolve_path(source.root, given)
    for place in ("", "*/") if given else _NEARBY:
        files = (
            path for module in _MODULES for path in start.glob(f"{place}{module}patients.csv*")
        )
        folders = sorted({path.parent.resolve() for path in files})
        if len(folders) > 1:
            raise InputError(
                f"There are several copies of MIMIC-IV: {', '.join(map(str, folders))}. "
                'Choose one with options = { mimic_iv = "FOLDER" } in the dataset file.'
            )
        for folder in folders:
            patients, admissions = (
                find_file(folder, f"{n}.csv*") for n in ("patients", "admissions")
            )
            if not patients or not admissions:
                raise InputError(f"{folder} has no admissions.csv.gz. Download it there.")
            return patients, admissions
    raise InputError(
        f"Age, race and sex come from MIMIC-IV, a separate download, and there is none in {start}. "
        'Add options = { mimic_iv = "FOLDER" } to the dataset file, for the folder that holds '
        "hosp/ (from version 2.0) or core/ (1.0) with patients.csv.gz and admissions.csv.gz."
    )


def _join_stays(selection: Selection, stays: SourceTable, name: str) -> None:
    """Add a column of the admissions, such as insurance, for the patients who have one value."""
    subjects = stays["subject_id"]
    column, several = agreed(stays[name], subjects.codes)
    selection.join(replace(stays, columns={c.name: c for c in (subjects, column)}), ["subject_id"])
    if ours := {subjects.values[i] for i in several}.intersection(
        selection.table["subject_id"].values
    ):
        selection.warnings.append(
            f"{stays.path.name}: {counted(len(ours), 'patient')} with more than one "
            f"{quoted(column.name)}, and so in no group. To choose for them, `join` your own table."
        )


def _races(stays: SourceTable) -> dict[str, str]:
    """Each admitted patient's race. Fine values are collapsed first, so all versions agree."""
    recorded = stays["ethnicity" if "race" not in stays and "ethnicity" in stays else "race"]
    race, subjects = recorded.mapped("race", _collapse), stays["subject_id"]
    if " " in "".join(subjects.values):
        subjects = subjects.mapped("subject_id", str.strip)
    seen = np.zeros((len(subjects.values), len(race.values)), bool)
    seen[subjects.codes, race.codes] = True
    seen[:, [not value for value in race.values]] = False
    names = np.array([*race.values, "", _SEVERAL], object)
    count = seen.sum(axis=1)
    chosen = np.select([count == 0, count > 1], [-2, -1], seen.argmax(axis=1))
    return dict(zip(subjects.values, names[chosen], strict=True))


def _collapse(recorded: str) -> str:
    text = tidy(recorded).title()
    prefixes = ("White", "Black", "Asian", "Hispanic")
    return next((prefix for prefix in prefixes if text.startswith(prefix)), text)


def _ages(table: SourceTable) -> TextColumn:
    dates = table["StudyDate"]
    years = []
    for index, date in enumerate(dates.values):
        year = re.fullmatch(r"([0-9]{4})(-?[0-9]{2}){2}(\.0)?|", date.strip())
        if not year:
            raise InputError(f"{dates.place(index)}: {quoted(date)} is not a date like 21800506.")
        years.append(float(year[1] or "nan"))
    ages = table.numbers("anchor_age") + dates.spread(years, float) - table.numbers("anchor_year")
    distinct, codes = np.unique(ages, return_inverse=True)
    values = ["" if np.isnan(age) else f"{age:g}" for age in distinct]
    return TextColumn("age", table.path, values, codes.astype(np.int32), table.rows)


def _keep_findings(selection: Selection, spec: DatasetFile) -> None:
    rule, rules = spec.options["findings"], ("patient", "image", "none")
    if rule not in rules:
        raise InputError(f"The option findings is {quoted(rule)}. It takes {listed(rules)}.")
    if rule == "none" or not spec.labels:
        return
    table, rows = selection.table, np.flatnonzero(selection.kept)
    found = np.zeros(len(table), bool)
    for label in spec.labels.values():
        found[rows] |= parse_label(table[label.column].take(rows), label).values == 1
    if rule == "patient":
        subjects = table["subject_id"].codes
        found = np.isin(subjects, subjects[found])
    selection.keep(found, f"{rule} has none of the findings")


MIMIC_CXR = Format(
    name="mimic-cxr",
    title="MIMIC-CXR-JPG",
    marks=(_METADATA,),
    read=_read,
    refine=_keep_findings,
    defaults={
        "name": "mimic-cxr",
        "options": {"mimic_iv": "", "findings": "patient", "one_race": True},
        "image": "files/p{prefix}/p{subject_id}/s{study_id}/{dicom_id}.jpg",
        "patient": "subject_id",
        "where": {"ViewPosition": ["AP", "PA"], "race": ["White", "Black", "Asian"]},
        "labels": chest_findings(),
        "attributes": {
            "age": {"column": "age", "bins": [36, 50, 65]},
            "race": {"column": "race"},
            "sex": {"column": "gender", "groups": {"Female": ["F"], "Male": ["M"]}},
        },
        "train": {
            **PROTOCOL,
            "model": "densenet121",
            "image_size": 224,
            "lambda_pos": 0.6,
            "lambda_neg": 0.6,
        },
    },
    paper=Paper(
        rows=82_282,
        percent_positive={"Pleural Effusion": 25, "Cardiomegaly": 20, "Atelectasis": 20},
        groups={
            "age": {"<36": 3211, "36-50": 6981, "50-65": 22_592, "65+": 49_498},
            "race": {"Asian": 3228, "Black": 13_196, "White": 65_858},
            "sex": {"Female": 37_310, "Male": 44_972},
        },
    ),
)
