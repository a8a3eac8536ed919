"""Stand-ins, with invented values, for files that people have. Each is in `cases/`."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom.pixels.decoders import JPEGExtended12BitDecoder, JPEGLosslessSV1Decoder
from pydicom.uid import JPEGExtended12Bit, JPEGLosslessSV1

from trainers.cohorts.drafting.draft import draft_dataset_file
from trainers.cohorts.load import load_cohort
from trainers.errors import InputError
from trainers.images.cache import open_images
from trainers.sheets.table import read_table

CASES = Path(__file__).with_name("cases")
EIGHT_EACH = {"train": 8, "validation": 8, "test": 8}


class Case:
    def __init__(self, folder):
        self.folder = folder

    def edit(self, old, new, name="dataset.toml"):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))
        return self

    def load(self, name="dataset.toml"):
        has_images = any(self.folder.rglob("*.[dnp][cpn][mzg]"))
        return load_cohort(self.folder / name, check="usual" if has_images else "none")

    def check(self, name="dataset.toml"):
        return self.load(name).summary

    def init(self, name="."):
        """The draft's keys and warnings. It is saved as draft.toml."""
        draft = draft_dataset_file(self.folder / name, self.folder)
        (self.folder / "draft.toml").write_text(draft.text)
        return tomllib.loads(draft.text), " ".join(draft.warnings)


@pytest.fixture
def case(tmp_path):
    return lambda name: Case(shutil.copytree(CASES / name, tmp_path / name))


def said(summary):
    return " ".join(summary.warnings)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("all-images-in-one-array", ""),
        ("images-in-several-folders", ""),
        ("jsonl-labels", ""),
        ("label-is-anything-but-normal", ""),
        ("one-table-per-split", ""),
        ("several-findings-in-a-cell", "6 negative rows with a positive value among others"),
        ("text-in-unnamed-last-column", "text in a last column that has no name"),
    ],
)
def test_24_rows_of_which_12_are_positive(case, name, warning):
    summary = case(name).check()
    assert (summary.splits, *summary.positives.values()) == (EIGHT_EACH, 12)
    assert warning in said(summary)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("header-limit-not-named", "limit is 49 rows above the header"),
        ("labels-minus-one", '−1 was read as uncertain.*uncertain = "negative"'),
        ("patient-id-scientific", "rounded by a spreadsheet"),
        ("row-per-box", "12 images whose rows disagree.*'im23.png'.*one_row_per_image = true"),
    ],
)
def test_refusals(case, name, message):
    with pytest.raises(InputError, match=message):
        case(name).check()


def test_minus_one_can_be_made_negative(case):
    summary = case("labels-minus-one").edit('"y" }', '"y", uncertain = "negative" }').check()
    assert summary.positives["y"] + summary.negatives["y"] == 80


def test_rows_for_boxes_are_merged_and_counted(case):
    summary = case("row-per-box").edit("[labels]", "one_row_per_image = true\n[labels]").check()
    assert (summary.rows, summary.positives) == (24, {"cardiomegaly": 12})
    assert summary.rows_read - summary.filters[0].removed == 24


def test_a_code_for_unknown_is_no_group_unless_it_is_kept(case):
    harvard = case("harvard-unknown-codes")
    summary = harvard.check()
    assert (summary.groups["language"], summary.ungrouped["language"]) == ({"0": 8, "1": 8}, 8)
    assert "not reused" in said(summary)
    kept = harvard.edit('"language" }', '"language", keep = [-1] }').check()
    assert kept.groups["language"] == {"-1": 8, "0": 8, "1": 8}
    assert "not reused" not in said(kept)


def test_several_findings_in_a_cell(case):
    several = case("several-findings-in-a-cell")
    assert several.check("lists.toml").positives == {"effusion": 18}
    assert 'separator = ","' in said(several.check())
    assert several.init("comma.csv")[0]["labels"]["Effusion"]["separator"] == ","
    assert several.check("draft.toml").positives == {"Effusion": 18}


@pytest.mark.parametrize("name", ["dataset.toml", "minus.toml"])
def test_rows_without_an_id_are_patients_of_their_own(case, name):
    summary = case("patient-id-partly-unknown").check(name)
    assert (summary.rows, summary.patients) == (120, 120)
    assert "60 rows with no id" in said(summary)


def test_an_id_that_went_through_a_float(case):
    ids = case("patient-id-float-suffix")
    assert ids.check().patients == 40
    assert "not reused" in said(ids.check())
    ids.edit("1000.0,", "007,", "rows.csv").edit("1000,", "7,", "rows.csv")
    assert ids.check().patients == 41
    assert ids.edit("[labels]", 'as_written = ["patient_id"]\n[labels]').check().patients == 80


def test_a_totals_row(case):
    summary = case("totals-row").check()
    assert summary.rows == 80
    assert "skipped row 82, a totals row" in said(summary)


def test_fairvision_is_not_harvard_gf(case):
    eyes = case("fairvision-taken-for-harvard-gf")
    keys, _ = eyes.init()
    assert "format" not in keys
    for name in ("draft.toml", "dataset.toml"):
        cohort = eyes.load(name)
        assert (cohort.summary.splits, cohort.summary.positives) == (EIGHT_EACH, {"glaucoma": 12})
        pixels = np.stack([np.load(path)["slo_fundus"] for path in cohort.images.paths])
        assert 245 in pixels
        assert np.array_equal(open_images(cohort.images, 8)[:][..., 0], pixels)


def test_init_prefers_absent_images_to_features(case):
    sheets = case("init-features-instead-of-images")
    for name, column in (("summary.csv", "filename"), ("nihlike.csv", "Image Index")):
        keys, warnings = sheets.init(name)
        assert f"{{{column}}}" in keys["image"]
        assert "No image was found" in warnings
        assert "features" not in keys
        assert "y]" not in (sheets.folder / "draft.toml").read_text()


def test_init_finds_a_patient_id_by_its_values(case):
    eyes = case("init-misses-patient-id")
    assert eyes.init()[0]["patient"] == "ID"
    assert (eyes.check("draft.toml").rows, eyes.check("draft.toml").patients) == (80, 40)
    assert eyes.edit("ID,", "Nummer,", "rows.csv").init()[0]["patient"] == "Nummer"


def test_init_passes_over_a_history(case):
    keys, warnings = case("init-wrong-attribute-and-label").init()
    assert keys["attributes"] == {"skin_type": {"column": "fitspatrick"}}
    assert [label["column"] for label in keys["labels"].values()] == ["diagnostic"]
    assert "The label 'BCC' is a guess" in warnings


def test_json_in_an_ascii_locale(case, lab):
    lab.env = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    folder = case("ascii-locale-json").folder
    printed = lab.wgeo("data", "check", folder, "--json").stdout
    assert json.loads(printed)["groups"]["sex"] == {"Féminin": 48, "Masculin": 32}


def test_images_in_several_folders(case):
    parts = case("images-in-several-folders")
    assert parts.init()[0]["image"] == "images_part_*/{image_id}.png"
    shutil.copy(parts.folder / "images_part_1/im0.png", parts.folder / "images_part_2")
    with pytest.raises(InputError, match="matches 2 files"):
        parts.check()


def test_validation_is_drawn_from_an_official_training_set(case):
    official = case("split-without-validation")
    cohort = official.load()
    uses = read_table(official.folder / "rows.csv")["use"].text()
    assert cohort.rows("test").tolist() == [i for i, use in enumerate(uses) if use == "test"]
    assert cohort.summary.splits == {"train": 69, "validation": 11, "test": 40}
    assert "no validation rows" in said(cohort.summary)


def test_chexpert_in_batches(case):
    batches = case("chexpert-batch-folders")
    batches.init()
    summary = load_cohort(batches.folder / "draft.toml").summary
    assert (summary.rows, summary.groups["race"]) == (40, {"Asian": 10, "Black": 10, "White": 20})


def test_a_blank_is_missing_though_anything_but_normal_is_positive(case):
    notes = case("label-is-anything-but-normal").edit("free text number 1,", ",", "rows.csv")
    assert (notes.check().rows, notes.check().positives) == (23, {"abnormal": 11})


def test_one_array_gives_each_row_its_image(case):
    stack = case("all-images-in-one-array")
    stack.init()
    images = np.load(stack.folder / "stack.npz")["images"]
    for name in ("dataset.toml", "draft.toml"):
        assert np.array_equal(
            open_images(stack.load(name).images, len(images[0]))[:][..., 0], images
        )


def test_demographics_in_dicom_headers(case):
    export = case("demographics-in-dicom")
    with pytest.raises(InputError, match='"dicom:PatientSex"'):
        export.check()
    summary = export.edit('"PatientSex"', '"dicom:PatientSex"').check()
    assert summary.groups["sex"] == {"F": 12, "M": 12}
    columns = [entry["column"] for entry in export.init()[0]["attributes"].values()]
    assert columns == ["dicom:PatientAge", "dicom:PatientSex"]


def test_an_age_from_a_year_of_birth(case):
    dates = case("age-from-birth-year")
    assert "born" in said(dates.check())
    entry = 'born = "PatientBirth", at = "StudyDate_DICOM", bins = [60]'
    dates.edit('column = "PatientBirth", bins = [1960]', entry)
    assert dates.check().groups["age"] == {"<60": 11, "60+": 13}
    assert dates.init()[0]["attributes"]["age"] == tomllib.loads(f"a = {{ {entry} }}")["a"]


def test_insurance_from_mimics_admissions(case):
    summary = case("mimic-insurance").check()
    assert summary.groups["insurance"] == {"Medicaid": 18, "Medicare": 18}
    assert "4 patients with more than one 'insurance'" in said(summary)


def test_compressed_dicom(case):
    pytest.importorskip("pylibjpeg")
    assert len(case("compressed-dicom").load().images.paths) == 12


@pytest.mark.parametrize(
    ("syntax", "decoder"),
    [(JPEGLosslessSV1, JPEGLosslessSV1Decoder), (JPEGExtended12Bit, JPEGExtended12BitDecoder)],
)
def test_compressed_dicom_without_its_decoder(case, monkeypatch, syntax, decoder):
    export = case("compressed-dicom")
    data = pydicom.dcmread(export.folder / "im0.dcm")
    data.file_meta.TransferSyntaxUID, data.BitsStored, data.BitsAllocated = syntax, 12, 16
    data.save_as(export.folder / "im0.dcm")
    monkeypatch.setattr(decoder, "_available", {})
    with pytest.raises(InputError, match="pip install pylibjpeg pylibjpeg-libjpeg") as refusal:
        export.check()
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("name", ["commas.csv", "spaces.txt"])
def test_r_write_table(name):
    table = read_table(CASES / "r-write-table" / name, ["sex", "y"], numbers=["score"])
    assert (table["sex"].text()[0], table["y"].text()[:2]) == ("F", ["1", "0"])
    assert table.numbers("score")[:2].tolist() == [0.9, 0.2]
