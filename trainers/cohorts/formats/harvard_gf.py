"""Harvard Glaucoma Fairness (Luo et al., 2024): one RNFL thickness map for each patient."""

from collections import Counter
from pathlib import Path

import numpy as np

from trainers.cohorts.cohort import SPLITS
from trainers.cohorts.file_columns import single_values
from trainers.cohorts.formats.format import PROTOCOL, Format, Paper, Source, find_file
from trainers.cohorts.selection import Selection
from trainers.cohorts.splits import SPLIT_WORDS, draw_splits, parse_splits
from trainers.errors import InputError
from trainers.images.limits import BadImage
from trainers.images.survey import describe_problems
from trainers.sheets.columns import SourceTable, TextColumn
from trainers.sheets.spelling import listed, quoted, value_key
from trainers.sheets.table import read_table
from trainers.text import counted

FILES = ("data_*.npz", "*/data_*.npz", "Dataset/*/data_*.npz")
_SUMMARY = (
    "data_summary.csv",
    "*/data_summary.csv",
    "../data_summary.csv",
    "../ReadMe/data_summary.csv",
    "data_summary_*.csv",
    "ReadMe/data_summary_*.csv",
)
_RACES = {
    **dict.fromkeys(("0", "asian"), "Asian"),
    **dict.fromkeys(("1", "black", "black or african american"), "Black"),
    **dict.fromkeys(("2", "white", "white or caucasian"), "White"),
}


def read_files(source: Source) -> Selection:
    files = _files(source.root)
    table, problems = _scalars(source, files)
    selection = Selection(table)
    if source.spec.format == "harvard-gf" and source.spec.image_key != "rnflt":
        selection.corrections += ["the images' range"] * (not source.spec.image_range)
    if problems:
        if not source.spec.skip_bad_images:
            named = describe_problems([(str(files[i]), why) for i, why in problems.items()])
            raise InputError(
                f"{counted(len(problems), 'file')} cannot be used:\n{named}\nDownload them again, "
                "or leave them out with skip_bad_images = true in the dataset file."
            )
        selection.drop(np.array(list(problems)), "file cannot be read")
    if twice := [name for name, n in Counter(file.name for file in files).items() if n > 1]:
        selection.warnings.append(
            f"{counted(len(twice), 'file name')} in more than one folder ({listed(twice, 3)}). "
            "They are taken to be different patients."
        )
    _join_summary(selection, source)
    table = selection.table
    if "race" in table:
        table = table.adding(_races(table["race"]))
    if "sex" not in table and "male" in table:
        sexes = {"0": "Female", "false": "Female", "1": "Male", "true": "Male"}
        table = table.adding(table["male"].mapped("sex", lambda v: sexes.get(value_key(v), v)))
    elif "sex" not in table and "gender" in table:
        table = table.adding(table["gender"].mapped("sex", str.title))
    selection.table = table
    if source.spec.split == "split":
        selection.table = table.adding(_splits(selection, files))
    return selection


def _files(root: Path) -> list[Path]:
    for pattern in FILES:
        if files := sorted(root.glob(pattern), key=lambda file: (file.name, file)):
            return files
    raise InputError(
        f"{root} has no data_NNNN.npz files, in itself or in Training/, Validation/ and Test/. "
        "Point `root` at the download's folder that holds them."
    )


def _scalars(source: Source, files: list[Path]) -> tuple[SourceTable, dict[int, str]]:
    """A table of the single values in each file, and the files that could not be read."""
    wanted = {"male", *source.columns}
    records, problems = [], {}
    for index, file in enumerate(files):
        if source.progress and index % 64 == 0:
            source.progress(index, len(files))
        record = {"path": str(file.relative_to(source.root)), "filename": file.stem}
        try:
            record = single_values(file, wanted) | record
        except BadImage as error:
            problems[index] = str(error)
        except Exception as error:  # zipfile and numpy raise many kinds on a damaged file
            problems[index] = f"is truncated or damaged ({error})"
        records.append(record)
    names = tuple(dict.fromkeys(name for record in records for name in record))
    rows = np.zeros(len(files), np.int32)
    columns = {
        n: TextColumn.of(n, source.root, (r.get(n, "") for r in records), rows) for n in names
    }
    return SourceTable(source.root, names, rows, columns), problems


def _join_summary(selection: Selection, source: Source) -> None:
    """Add whatever is wanted and is not in the files themselves."""
    path = source.main_table() if source.spec.table else find_file(source.root, *_SUMMARY)
    if path is None:
        return
    wanted = [name for name in ("use", "gender", *source.columns) if name not in selection.table]
    summary = read_table(path, ["filename"], optional=wanted, encoding=source.spec.encoding)
    names = summary["filename"].mapped("filename", lambda name: Path(name).stem)
    matched = selection.join(summary.adding(names), ["filename"])
    if len(summary) != matched.sum() or not matched.all():
        selection.warnings.append(
            f"{path.name} lists {counted(len(summary), 'file')}, and {matched.sum():,} of the "
            f"{len(matched):,} files here are among them."
        )


def _races(column: TextColumn) -> TextColumn:
    for index, value in enumerate(column.values):
        if value_key(value).isdigit() and value_key(value) not in _RACES:
            raise InputError(
                f"{column.place(index)}: {quoted(value)} is not a Harvard-GF code: 0 Asian, "
                "1 Black and 2 White. This copy numbers them differently, so none can be trusted; "
                "describe it with a table and a dataset file without `format`."
            )
    return column.mapped("race", lambda value: _RACES.get(value_key(value), value))


def _splits(selection: Selection, files: list[Path]) -> TextColumn:
    """From the folders; else from the summary; else with validation drawn from training."""
    table = selection.table
    codes = np.array([SPLIT_WORDS.get(value_key(file.parent.name), -1) for file in files])
    if "use" in table and ((codes < 0).any() or 1 not in codes):
        listed_as = parse_splits(table["use"])
        # The official scripts keep validation in one of their two folders.
        codes = np.where((codes < 0) | (listed_as == 1), listed_as, codes)
    if (codes < 0).any():
        raise InputError(
            f"The split of {files[int(np.argmax(codes < 0))]} is unknown: it is not in Training/, "
            "Validation/ or Test/, and no data_summary.csv has a `use` column. Add that file, or "
            "set split = false in the dataset file to divide the patients 60/10/30."
        )
    if 1 not in codes:
        training = np.flatnonzero(codes == 0)
        codes[training] = draw_splits([files[row].name for row in training], (7, 1, 0))
        selection.warnings.append(
            "There is no validation folder, so an eighth of the training files serve instead."
        )
    return TextColumn.of("split", table.path, np.take(SPLITS, codes).tolist(), table.rows)


HARVARD_GF = Format(
    name="harvard-gf",
    title="Harvard-GF",
    marks=FILES,
    mark_array="rnflt",
    read=read_files,
    defaults={
        "name": "harvard-gf",
        "image": "{path}",
        "image_key": "rnflt",
        "image_range": [0, 350],
        "patient": "path",
        "split": "split",
        "labels": {"glaucoma": {"column": "glaucoma"}},
        "attributes": {
            "age": {"column": "age", "bins": [60]},
            "race": {"column": "race"},
            "sex": {"column": "sex"},
        },
        "train": {
            **PROTOCOL,
            "model": "resnet34",
            "image_size": 200,
            "lambda_pos": 0.5,
            "lambda_neg": 0.5,
        },
    },
    paper=Paper(
        rows=3300,
        percent_positive={"glaucoma": 52},
        groups={
            "age": {"<60": 1532, "60+": 1768},
            "race": {"Asian": 1100, "Black": 1100, "White": 1100},
            "sex": {"Female": 1812, "Male": 1488},
        },
    ),
)
