"""What a dataset file makes of a table's cells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.layouts import write_csv
from trainers.cohorts.load import load_cohort
from trainers.cohorts.snapshot import open_cohort, save_cohort
from trainers.cohorts.splits import draw_splits
from trainers.errors import InputError


def edited(path, old, new):
    path.write_text(path.read_text().replace(old, new))
    return path


def test_spellings_of_a_group_merge_under_the_commonest(sheet):
    sheet.set("sex", "F", "female", "FEMALE ")
    assert sheet.load().summary.groups["sex"] == {"Female": 60, "Male": 60}


def test_unknown_and_impossible_values_are_in_no_group(sheet):
    sheet.set("age", "", "NA", "unknown", "411", "-3")
    sheet.set("sex", "nan", "")
    summary = sheet.load().summary
    assert summary.rows == 120
    assert summary.ungrouped == {"age": 5, "sex": 2}
    assert list(summary.groups["sex"]) == ["Female", "Male"]
    assert any("5 rows in no group" in warning for warning in summary.warnings)


def test_a_bin_includes_its_lower_edge(sheet):
    sheet.set("age", "35.9", "36", "49.99", "50", "013M", "060Y")
    cohort = load_cohort(edited(sheet.write(), "[60]", "[36, 50]"))
    assert cohort.truth.attributes[0].groups == ("<36", "36-50", "50+")
    assert cohort.truth.groups[:6, 0].tolist() == [0, 1, 1, 2, 0, 2]


def test_ids_stay_text_and_numeric_groups_do_not(sheet):
    sheet.set("patient", "007", "7", "7A")
    sheet.recode("site", {"Málaga": "3", "Oslo": "4"})
    sheet.set("site", "3.0")
    cohort = sheet.load(bottom='site = "site"')
    assert cohort.patient_ids[:3].tolist() == ["007", "7", "7A"]
    assert cohort.summary.patients == 120
    assert cohort.summary.groups["site"] == {"3": 91, "4": 29}


@pytest.mark.parametrize("words", [("0.0", "1.0"), ("no", "Yes"), ("FALSE", "true")])
def test_the_usual_labels_are_read(sheet, words):
    clean = sheet.load()
    sheet.recode("ill", dict(zip("01", words, strict=True)))
    assert sheet.load().fingerprint == clean.fingerprint


def test_uncertain_and_blank_labels_follow_a_stated_policy(sheet):
    sheet.set("ill", "-1", "")
    summary = sheet.load().summary
    assert summary.rows == 118
    assert [(f.reason, f.removed) for f in summary.filters] == [("no label is known", 2)]
    cohort = sheet.load(label=', uncertain = "positive", blank = "negative"')
    assert cohort.truth.labels[:2, 0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("column", "cells", "parts", "message"),
    [
        ("ill", "23", {}, "row 2, column 'ill'.*'0', '1', '2', '3'"),
        ("ill", "", {"label": ', positive = ["mel"]'}, "never holds 'mel'"),
        ("ill", "", {"bottom": 'dose = "x"'}, "column 'x' has 120 different numbers"),
        ("ill", "", {"bottom": 'id = "patient"'}, "limit is 64 groups"),
        ("ill", "", {"bottom": 'joint = "sex"'}, "cannot be called 'joint'"),
        ("ill", "", {"top": 'patiant = "id"'}, "no key 'patiant'. Did you mean 'patient'"),
        ("ill", "", {"bottom": "[train]\nepoch = 3"}, "Did you mean 'epochs'"),
        ("patient", "aa", {}, "'a' in train and validation"),
        ("split", ["later"], {}, "'later' is not a split"),
        ("x", ["1", ""], {}, "row 3: the feature 'x' is blank"),
    ],
)
def test_refusals_name_the_cause(sheet, column, cells, parts, message):
    sheet.set(column, *cells)
    with pytest.raises(InputError, match=message):
        sheet.load(**parts)


def test_a_label_is_never_a_feature(sheet):
    with pytest.raises(InputError, match="handed the answer"):
        load_cohort(edited(sheet.write(), '["x"]', '["x", "ill"]'))


def test_a_label_without_positives_is_said_before_training(sheet):
    for row in sheet.rows[2::3]:
        row["ill"] = "0"
    assert any("no positives in the test" in text for text in sheet.load().summary.warnings)
    for row in sheet.rows[1::3]:
        row["ill"] = "0"
    with pytest.raises(InputError, match="no positives in the validation"):
        sheet.load()


def test_scarce_groups_are_warned_of(sheet):
    sheet.set("sex", "Other", "Other", "Other")
    assert any("sex Other (0/1)" in warning for warning in sheet.load().summary.warnings)


def test_filters_joins_and_intersections(sheet):
    people = [(f"P{i}", ("Asian", "Black")[i % 2], ("AP", "LL")[i >= 90]) for i in range(120)]
    write_csv(sheet.folder / "people.csv", ("id", "race", "view"), reversed(people))
    cohort = sheet.load(
        top='join = { table = "people.csv", on = "patient", other_on = "id" }\n'
        'where = { view = ["AP", "PA"], age = { min = 32 } }',
        bottom='race = "race"\nboth = { intersect = ["race", "sex"], evaluation_only = true }',
    )
    assert [f.removed for f in cohort.summary.filters] == [30, 4]
    both = cohort.truth.attributes[3]
    assert not both.trains
    assert [both.groups[code] for code in cohort.truth.groups[:, 3]] == [
        f"{person[1]} × {row['sex']}"
        for person, row in zip(people[:90], sheet.rows, strict=False)
        if int(row["age"]) >= 32
    ]


def test_a_join_with_conflicting_rows_is_refused(sheet):
    write_csv(sheet.folder / "people.csv", ("patient", "race"), [("p1", "Asian"), ("p1", "Black")])
    with pytest.raises(InputError, match="rows 2 and 3 have the same key"):
        sheet.load(top='join = { table = "people.csv", on = "patient" }', bottom='race = "race"')


def test_features_can_come_from_an_array_but_never_from_a_pickle(sheet):
    path = edited(sheet.write(), '["x"]', '"x.npy"')
    np.save(sheet.folder / "x.npy", np.arange(240).reshape(120, 2))
    assert load_cohort(path).features[5].tolist() == [10, 11]
    np.save(sheet.folder / "x.npy", np.array([{}] * 120))
    with pytest.raises(InputError, match="never loaded"):
        load_cohort(path)


def test_the_default_split_is_by_patient_whatever_the_order(sheet):
    def splits():
        cohort = load_cohort(edited(sheet.write(), 'split = "split"', ""))
        assert cohort.summary.splits == {"train": 72, "validation": 12, "test": 36}
        return dict(zip(cohort.patient_ids, cohort.splits, strict=True))

    sheet.set("patient", *(f"p{i % 60}" for i in range(120)))
    sheet.set("ill", *"0" * 60, *"1" * 60)
    before = splits()
    sheet.rows.reverse()
    assert splits() == before


@given(st.lists(st.text(max_size=3), min_size=1), st.randoms())
def test_a_drawn_split_depends_only_on_the_set_of_patients(keys, random):
    shuffled = random.sample(keys * 2, 2 * len(keys))
    drawn = [set(zip(order, draw_splits(order), strict=True)) for order in (keys, shuffled)]
    assert drawn[0] == drawn[1]
    assert len(drawn[0]) == len(set(keys))


def test_a_row_without_an_id_moves_no_patient():
    for count in range(1, 40):
        keys = [f"p{i}" for i in range(count)]
        assert draw_splits([*keys, ""])[:-1].tolist() == draw_splits(keys).tolist()


@pytest.mark.parametrize(("column", "cell"), [("ill", "1"), ("sex", "Male"), ("x", "0.01")])
def test_one_changed_cell_changes_the_fingerprint(sheet, column, cell):
    before = sheet.load()
    assert sheet.load(top='name = "renamed"').fingerprint == before.fingerprint
    sheet.set(column, cell)
    assert sheet.load().fingerprint != before.fingerprint


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_dataset_file_saved_on_windows(sheet, encoding):
    clean, path = sheet.load(), sheet.write(top="# café")
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_cohort(path).fingerprint == clean.fingerprint


def test_a_snapshot_opens_without_its_table(sheet):
    cohort = sheet.load()
    save_cohort(cohort, sheet.folder / "copy")
    (sheet.folder / "rows.csv").unlink()
    copy = open_cohort(sheet.folder / "copy")
    assert copy.summary == cohort.summary
    assert np.array_equal(copy.features, cohort.features)
    assert np.array_equal(copy.truth.groups, cohort.truth.groups)


def test_split_seed_draws_another_split_and_zero_is_the_default(sheet):
    path = sheet.write()
    unsplit = path.read_text().replace('split = "split"\n', "")

    def drawn(line):
        path.write_text(line + unsplit)
        cohort = load_cohort(path)
        return cohort.fingerprint, cohort.splits.tolist()

    assert drawn("") == drawn("split_seed = 0\n")
    assert all(a != b for a, b in zip(drawn(""), drawn("split_seed = 1\n"), strict=True))
