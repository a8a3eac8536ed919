"""NIH ChestX-ray14 (Wang et al., CVPR 2017), whole or in part, and its Kaggle sample."""

import os
from pathlib import Path

import numpy as np

from trainers.cohorts.cohort import SPLITS
from trainers.cohorts.formats.format import Format, Source, find_file
from trainers.cohorts.selection import Selection
from trainers.cohorts.splits import draw_splits, id_keys
from trainers.sheets.columns import SourceTable, TextColumn

_TABLES = ("*Data_Entry_2017*.csv*", "*sample_labels.csv*")
_IMAGE_FOLDERS = ("images", "images_*/images", "images_*", "sample/images", "sample/sample/images")


def _read(source: Source) -> Selection:
    selection = source.main("Image Index", "Patient ID", patterns=_TABLES, also=("Patient Sex",))
    table = selection.table
    if "Patient Gender" not in table and "Patient Sex" in table:
        table = table.adding(table["Patient Sex"].mapped("Patient Gender", str))
    found = _images(source.root)
    paths = table["Image Index"].mapped("path", lambda name: found.get(name, f"images/{name}"))
    table = table.adding(paths)
    if source.spec.split == "split" and "split" not in table:
        test_list = find_file(source.root, "test_list.txt")
        selection.files += filter(None, [test_list])
        table = table.adding(_splits(table, test_list))
    selection.table = table
    return selection


def _images(root: Path) -> dict[str, str]:
    """Each file's path from the root, by its name."""
    found: dict[str, str] = {}
    for pattern in reversed(_IMAGE_FOLDERS):
        for folder in sorted(root.glob(f"{pattern}/")):
            start = folder.relative_to(root)
            found |= {name: f"{start}/{name}" for name in os.listdir(folder)}  # noqa: PTH208
    return found


def _splits(table: SourceTable, test_list: Path | None) -> TextColumn:
    """The official test set if its list is there, and the rest 6 to 1; else 60/10/30."""
    patients = table["Patient ID"]
    # The sample pads the ids that the full sheet does not.
    keys = [key.lstrip("0") for key in id_keys(patients.values)]
    if test_list is None:
        codes = draw_splits(keys)[patients.codes]
    else:
        official = set(test_list.read_text("utf-8-sig", "replace").split())
        is_test = np.array([name in official for name in table["Image Index"].text()])
        codes = np.where(
            is_test, SPLITS.index("test"), draw_splits(keys, (6, 1, 0))[patients.codes]
        )
    return TextColumn.of(
        "split", test_list or table.path, np.take(SPLITS, codes).tolist(), table.rows
    )


NIH = Format(
    name="nih",
    title="NIH ChestX-ray14",
    marks=_TABLES,
    read=_read,
    defaults={
        "name": "nih",
        "image": "{path}",
        "skip_missing_images": True,
        "patient": "Patient ID",
        "split": "split",
        "labels": {
            name: {"column": "Finding Labels", "positive": [name], "separator": "|"}
            for name in ("Effusion", "Cardiomegaly", "Atelectasis")
        },
        "attributes": {
            "age": {"column": "Patient Age", "bins": [36, 50, 65]},
            "sex": {"column": "Patient Gender"},
        },
        "train": {"model": "densenet121", "image_size": 224},
    },
)
