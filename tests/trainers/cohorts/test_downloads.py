"""The manual's dataset file for each download, and the draft of it, on synthetic copies."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests import downloads
from trainers.cohorts.drafting.draft import draft_dataset_file
from trainers.cohorts.load import load_cohort
from trainers.images.cache import open_images

SECTION = (Path(__file__).parents[3] / "docs/data.md").read_text().partition("## Downloads")[2]
RECIPES = {
    re.sub(r"\W", "_", title.lower()): text
    for title, text in re.findall(r"### (.*?)\n.*?```toml\n(.*?)```", SECTION, re.DOTALL)
}
ONE_EACH = ("fitzpatrick17k", "fairvision", "rsna_pneumonia", "vindr_cxr")
SPECIAL = {
    "fitzpatrick17k": {"skin": {"I-II": 36, "III-IV": 38, "V-VI": 40}},
    "vindr_cxr": {"age": {"<60": 56, "60+": 60}, "sex": {"F": 58, "M": 60}},
}


def download(root, name):
    getattr(downloads, name)(root)
    (root / "dataset.toml").write_text(RECIPES[name])
    return load_cohort(root)


@pytest.mark.parametrize("name", RECIPES)
def test_the_manuals_file_and_a_draft_both_read_it(tmp_path, name):
    cohort = download(tmp_path, name)
    summary = cohort.summary
    patients = 120 if name in ONE_EACH else 64 if name == "isic_2019" else 60
    assert (summary.rows, summary.patients) == (120, patients)
    assert set(summary.positives.values()) == {60}
    assert not re.search("identical copy|not reused", " ".join(summary.warnings))
    if name in SPECIAL:
        assert summary.groups == SPECIAL[name]
    else:
        assert [*summary.groups["age"].values(), *summary.groups["sex"].values()] == [60] * 4
    if name != "medmnist":  # no file says which array holds an image
        (tmp_path / "draft.toml").write_text(draft_dataset_file(tmp_path).text)
        drafted = load_cohort(tmp_path / "draft.toml")
        owners = dict(zip(drafted.images.paths, drafted.truth.patients, strict=True))
        pairs = zip(
            map(owners.__getitem__, cohort.images.paths), cohort.truth.patients, strict=True
        )
        assert len(set(pairs)) == patients
        assert len(drafted.truth.attributes) == len(cohort.truth.attributes)


def test_medmnist_rows_get_their_own_pictures(tmp_path):
    pixels = open_images(download(tmp_path, "medmnist").images, 8)
    with np.load(tmp_path / "dermamnist.npz") as arrays:
        assert np.array_equal(pixels[4], arrays["val_images"][1])
        assert np.array_equal(pixels[119], arrays["test_images"][39])


def test_ham10000s_file_on_the_real_table(real_data, tmp_path):
    (tmp_path / "HAM10000_metadata.csv").symlink_to(real_data / "ham10000/metadata.csv")
    (tmp_path / "HAM10000_images_part_1").symlink_to(real_data / "ham10000/images")
    (tmp_path / "dataset.toml").write_text(RECIPES["ham10000"])
    summary = load_cohort(tmp_path).summary
    assert (summary.rows, summary.positives) == (10_007, {"malignant": 1954})
