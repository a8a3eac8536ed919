"""Tables as people have them. The files in `cases/` hold invented values."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.studies.audit.auditing import USUAL, invoke
from trainers.errors import InputError

PLAIN = "--label y --score p --threshold 0.5"


@pytest.fixture
def case(monkeypatch):
    def case(file, flags):
        path = Path(__file__).parent / "cases" / file
        monkeypatch.chdir(path.parent)
        return json.loads(invoke(path.name, f"{flags} --json").stdout)

    return case


def tprs(report):
    (label,) = report["labels"].values()
    return {group["group"]: group["tpr"] for group in label["groups"]}


def figures(report):
    return {key: value for key, value in report.items() if key != "warnings"}


@pytest.mark.parametrize(("column", "code"), [("fitzpatrick", "-1"), ("race", "Patient Refused")])
def test_a_code_for_unknown_is_no_group_unless_it_is_kept(case, column, code):
    found = case("unknown-code-as-group/preds.csv", f"{PLAIN} --attribute {column}")
    assert (len(tprs(found)), found["eodds"]["joint"]) == (2, 0)
    assert any("40 rows in no group" in warning for warning in found["warnings"])
    kept = case("unknown-code-as-group/preds.csv", f"{PLAIN} --attribute {column} --keep '{code}'")
    assert code in tprs(kept)
    assert kept["eodds"]["joint"] > 0


def test_each_rate_is_judged_on_its_own_evidence(case):
    found = case("clear-tpr-gap-called-chance/preds.csv", f"{PLAIN} --attribute sex")
    assert found["labels"]["y"]["rate_p"]["sex"]["tpr"] < 0.01
    clear, reverse = (
        invoke(name, f"{PLAIN} --attribute sex --format csv").stdout.splitlines()[1:]
        for name in ("preds.csv", "reverse.csv")
    )
    assert any(",▼ under," in row for row in clear)
    assert not any(",▼ under," in row or ",▼▲ both," in row for row in reverse)


def test_a_band_of_ages_goes_into_its_bin_or_is_refused(case):
    flags = "--label y --score score --threshold 0.5 --attribute band:"
    assert tprs(case("age-forms/rows.csv", f"{flags}60")).keys() == {"<60", "60+"}
    with pytest.raises(InputError, match=r"60-69.*65"):
        case("age-forms/rows.csv", f"{flags}65")


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("parquet-table/preds.parquet", PLAIN),
        (
            "audit-separate-files/preds.csv",
            "--join truth.csv:path --join 'people.csv:path=Image Index' --label Effusion "
            "--score prob_Effusion --threshold 0.5",
        ),
        (
            "audit-text-label/preds.csv",
            "--label benign_malignant --positive malignant --score p --threshold 0.5",
        ),
        ("duplicate-identical-column/preds.csv", "--label y --score score --threshold 5"),
    ],
)
def test_ordinary_tables_give_the_same_rates(case, file, flags):
    found = case(file, f"{flags} --attribute sex")
    assert (tprs(found), found["rows"]) == ({"F": 0.5, "M": 1}, 40)


def test_twin_columns_that_differ_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("y,p,p\n1,0.9,0.9\n0,0.2,0.3\n")
    with pytest.raises(InputError, match="'p'"):
        invoke(tmp_path / "t.csv", PLAIN)


@pytest.mark.parametrize("file", ["commas.csv", "spaces.txt"])
def test_a_table_from_r(case, file):
    found = case(f"r-write-table/{file}", "--label y --score score --attribute sex --threshold 0.8")
    assert (tprs(found), found["rows"]) == ({"F": 1, "M": 0}, 4)


def test_where_keeps_rows_and_counts_the_others(frame, report):
    found = report(frame, f"{USUAL} --where split=test --where split=train --where rank>=100")
    kept = frame[(frame.split != "validation") & (frame["rank"] >= 100)]
    assert figures(found) == figures(report(kept, USUAL))
    assert str((frame.split == "validation").sum()) in " ".join(found["warnings"])
    assert report(frame, f"{USUAL} --where split!=test")["rows"] == (frame.split != "test").sum()


def test_positive_applies_to_the_labels_that_hold_it(frame, report):
    both = frame.assign(dx=np.where(frame.ill, "mel", np.where(frame.id % 2, "nv", "bkl")))
    found = report(both, f"{USUAL} --label dx --score p --positive mel")["labels"]
    assert found["dx"] == found["ill"]


def test_a_label_of_minus_one_can_be_made_negative(frame, report):
    signed = frame.assign(ill=2 * frame.ill - 1)
    assert report(signed, f"{USUAL} --negative -1") == report(frame, USUAL)


@pytest.mark.parametrize(
    ("column", "code", "flag"),
    [
        ("sex", "Other", "Other"),
        ("sex", 0, "0"),
        ("ill", 9, "9"),
        ("p", -1, "-1"),
        ("p", "failed", "failed"),
        ("p", 0, "p=0"),
    ],
)
def test_a_missing_code_is_a_blank_and_spares_real_values(frame, report, column, code, flag):
    def with_cells(cell):
        return frame.assign(**{column: frame[column].astype(object).mask(frame.index < 30, cell)})

    found = report(with_cells(code), f"{USUAL} --missing={flag}")
    assert figures(found) == figures(report(with_cells(None), USUAL))
    assert any("30 rows" in warning for warning in found["warnings"])


def test_a_missing_code_among_the_real_scores_is_a_score(frame, report):
    flags = USUAL.replace("score p", "score rank")
    assert report(frame, f"{flags} --missing 9") == report(frame, flags)
