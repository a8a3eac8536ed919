import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from tests.studies.audit.auditing import USUAL, invoke
from trainers.errors import InputError


def test_with_a_split_thresholds_come_from_validation_and_figures_from_test(frame, report):
    found = report(frame, f"{USUAL} --split split")
    fitted = report(frame[frame.split == "validation"], USUAL)
    threshold = found["labels"]["ill"]["threshold"]
    assert threshold == fitted["labels"]["ill"]["threshold"]
    assert found == report(frame[frame.split == "test"], f"{USUAL} --threshold {threshold!r}")
    assert found["warnings"] == []
    assert "fitted on the same rows" in fitted["warnings"][0]


def test_with_a_threshold_all_rows_are_used(frame, report):
    found = report(frame, f"{USUAL} --threshold 0.7")
    women = frame[(frame.sex == "F") & (frame.ill == 1)]
    assert found["rows"] == len(frame)
    assert found["labels"]["ill"]["groups"][0]["tpr"] == pytest.approx((women.p >= 0.7).mean())


def test_probabilities_logits_and_ranks_give_one_report(frame, report):
    found = [
        report(frame, f"{USUAL} --split split".replace("score p", f"score {column}"))
        for column in ("p", "logit", "rank")
    ]
    for key in ("auc", "eodds", "chance", "p_value"):
        assert found[0][key] == found[1][key] == found[2][key]
    errors = [each["labels"]["ill"]["groups"][0]["calibration_error"] for each in found]
    assert errors == [pytest.approx(errors[1]), errors[1], None]


def test_a_european_spreadsheet_gives_the_same_report(frame, report):
    messy = frame.rename(columns=str.upper).replace({"ILL": {0: "no", 1: "Yes"}})
    saving = {"sep": ";", "decimal": ",", "encoding": "utf-16"}
    assert report(messy, USUAL, **saving) == report(frame, USUAL)


def test_blank_scores_are_left_out_and_counted(frame, report):
    found = report(frame.assign(p=frame.p.mask(frame.index < 3)), USUAL)
    assert found["eodds"] == report(frame[3:], USUAL)["eodds"]
    assert "no score for 3 rows (first: row 2)" in found["warnings"][0]


def test_doubtful_use_is_warned_of(frame, run):
    result = run(frame.assign(p=1 - frame.p), "--label ill --score p --json")
    for warning in ("Without --patient", "Without --attribute", "AUC is below 0.5"):
        assert warning in result.stderr


def test_the_gate(frame, run, report):
    gap = report(frame, USUAL)["eodds"]["joint"]
    assert run(frame, f"{USUAL} --max-eodds {gap!r}").exit_code == 0
    over = run(frame, f"{USUAL} --max-eodds {gap - 0.001} --json")
    assert (over.exit_code, json.loads(over.stdout)["eodds"]["joint"]) == (1, gap)
    assert "exceeds" in over.stderr
    assert run(frame.assign(p=0.5), USUAL).exit_code == 0
    assert run(frame.assign(p=0.5), f"{USUAL} --max-eodds 0.9").exit_code == 1
    assert run(frame.assign(sex="F", age=1), f"{USUAL} --max-eodds 0.9").exit_code == 1


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        (lambda f: np.where((f.ill == 0) & (f.id < 200), "b", "a"), "site b has no positives"),
        (lambda f: np.where((f.ill == 0) & (f.id < 200), "c", f.sex), "site c has no positives"),
        (lambda f: np.where((f.ill == 1) & (f.id < 200), "b", "a"), "site b has no negatives"),
        (lambda f: np.where(f.index.isin(f.groupby("ill").head(3).index), "b", "a"), "10 positive"),
        (lambda f: "a", "site has fewer than two groups"),
    ],
)
def test_a_gate_that_cannot_see_fails_and_says_why(frame, run, site, cause):
    assert run(frame, f"{USUAL} --max-eodds 1").exit_code == 0
    blind = run(frame.assign(site=site(frame)), f"{USUAL} --attribute site --max-eodds 1")
    assert blind.exit_code == 1
    assert cause in blind.stderr.splitlines()[-1]


def test_the_gate_sees_every_label(frame, run):
    flags = f"{USUAL} --label rare --score p --threshold 0.5 --max-eodds 1"
    result = run(frame.assign(rare=0), flags)
    assert result.exit_code == 1
    assert "rare: it needs both positives and negatives" in result.stderr


def test_a_stray_row_does_not_blind_the_gate_and_is_named_when_it_decides(frame, run):
    flags = "--label ill --score p --attribute sex --threshold 0.5 --max-eodds 0.4"
    healthy, missed = frame[frame.ill == 0].p.idxmax(), frame[frame.ill == 1].p.idxmin()
    stray = frame.assign(sex=frame.sex.mask(frame.index == healthy, "X"))
    assert run(stray, flags.replace("0.4", "0.6")).exit_code == 0
    lone = frame.assign(sex=frame.sex.mask(frame.index == missed, "X"))
    decided = run(lone, flags)
    assert decided.exit_code == 1
    assert "without them it is" in decided.stderr
    assert run(lone, f"{flags} --missing sex=X").exit_code == 0


@pytest.mark.parametrize(("point", "value"), [("sensitivity", 1), ("specificity", 0)])
def test_an_operating_point_is_fitted_on_validation(frame, report, point, value):
    found = report(frame, f"{USUAL} --split split --operating-point {point}=0.9")
    rows = frame[(frame.split == "validation") & (frame.ill == value)]
    right = ((rows.p >= found["labels"]["ill"]["threshold"]) == value).mean()
    assert 0.9 <= right < 0.95


def test_the_plain_sentence_comes_first(frame, run):
    for flags in ("", "--format markdown"):
        first = run(frame, f"{USUAL} {flags}").stdout.split("\n\n")[0]
        assert "age" in first
        assert "of 100" in " ".join(first.split())


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("r.html", "<!doctype html>"),
        ("r.md", "| :--"),
        ("r.tex", r"\begin{tab"),
        ("r.json", '"eodds"'),
        ("r.csv", "Group attribute,"),
        ("r.txt", "EOdds"),
    ],
)
def test_a_report_is_written_in_the_format_of_its_suffix(frame, run, tmp_path, name, sign):
    hostile = frame.assign(id="secret" + frame.id.astype(str)).replace({"sex": {"F": "<script>"}})
    result = run(hostile, f"{USUAL} --split split --repair -o {tmp_path / name}")
    text = (tmp_path / name).read_text()
    assert sign.lower() in text.lower()
    assert "secret" not in text
    assert str(tmp_path) not in text
    assert "<script>" not in text or not name.endswith((".html", ".md"))
    assert "Wrote" in result.stderr


def test_the_page_accounts_for_every_row_and_names_no_excluded_patient(frame, run, tmp_path):
    named = frame.assign(id="secret" + frame.id.astype(str))
    where = "--where id!=secret1 --where id!=secret_typo --missing id=secret2"
    run(named, f"{USUAL} --split split {where} --resamples 100 -o {tmp_path}/r.html")
    text = (tmp_path / "r.html").read_text()
    assert f"the {len(frame):,} rows read" in text
    assert "secret" not in text


def test_no_output_replaces_an_input(frame, run, tmp_path):
    (people := tmp_path / "people.csv").write_text("id,site\n1,a\n")
    (tmp_path / "link.html").symlink_to(tmp_path / "t.csv")
    flags = f"{USUAL} --split split --repair --join {people}:id"
    for output in ("-o {}/t.csv", "-o {}/link.html", "--repaired-scores {}/people.csv"):
        with pytest.raises(InputError, match="that this command reads"):
            run(frame, f"{flags} {output.format(tmp_path)}")
    assert (tmp_path / "t.csv").read_text() == frame.to_csv(index=False)
    assert people.read_text() == "id,site\n1,a\n"


def test_the_terminal_report_fits_and_keeps_users_text(frame, run):
    text = run(frame.replace({"sex": {"F": "[/x]", "M": "\x1b[2Jm"}}), USUAL).stdout
    assert "sex [/x]" in text
    assert "\x1b" not in text
    assert "beyond chance" in text
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ({}, "--label rank", "come in pairs"),
        ({}, "--label ILL --score logit", "given twice"),
        ({}, "--attribute sexx", "Did you mean 'sex'"),
        ({}, "--attribute id", "limit without bins"),
        ({}, "--attribute rank:9,3", "rising numbers"),
        ({}, "--split split --threshold 0.5", "not both"),
        ({}, "--threshold 0.1 --threshold 0.2", "one for each --label"),
        ({}, "--threshold nan", "finite"),
        ({}, "--max-eodds nan", "from 0 to 1"),
        ({}, "--threshold 0.5 --operating-point sensitivity=0.9", "not both"),
        ({}, "--operating-point best", "youden"),
        ({}, "--repair", "needs --split"),
        ({}, "--max-auc-drop 0.1", "Add --repair"),
        ({}, "--split split --repair --max-auc-drop -1", "at least 0"),
        ({}, "--repaired-scores x.csv", "needs --repair"),
        ({"p": lambda f: f.p.round()}, "--split split --repair", "decisions, not scores"),
        ({}, "-o report.pdf", "End it in one of"),
        ({}, "--join people.csv", "FILE:KEY"),
        ({}, "--where sex", "COL=VALUE"),
        ({}, "--where age>=old", "needs a number"),
        ({}, "--where sex=X", "holds none of"),
        ({}, "--positive sick", "never holds 'sick'"),
        ({"p": np.inf}, "", "row 2, column 'p': the score is infinite"),
        ({"p": "high"}, "", "row 2, column 'p'.*not a number"),
        ({"p": None}, "", "is blank"),
        ({"p": 7}, "--scale probability", "not probabilities"),
        ({"ill": 3}, "", "not 0/1"),
        ({"ill": 0}, "--split split", "no positives in its validation rows"),
        ({"split": "test"}, "--split split", "no validation rows"),
        ({"id": 1}, "--split split", "more than one split"),
    ],
)
def test_refusals_name_the_cause(frame, run, change, flags, message):
    with pytest.raises(InputError, match=message):
        run(frame.assign(**change), f"{USUAL} {flags}")


def test_it_needs_no_store_and_no_torch(frame, tmp_path):
    frame.to_csv(tmp_path / "t.csv", index=False)
    command = [sys.executable, "-X", "importtime", "-m", "wgeo_tui", "audit", "t.csv"]
    done = subprocess.run([*command, *USUAL.split()], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0
    assert " torch\n" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def chexnet(real_data, labels, flags=""):
    pairs = " ".join(f"--label y_{label} --score prob_{label}" for label in labels)
    result = invoke(real_data / "chexnet" / "predictions.csv", f"{pairs} {flags} --json")
    return json.loads(result.stdout)


def test_all_fourteen_chexnet_aucs_equal_the_published_ones(real_data):
    with (real_data / "chexnet" / "published_aucs.csv").open() as file:
        published = {row["label"]: float(row["auc"]) for row in csv.DictReader(file)}
    found = chexnet(real_data, published, "--resamples 100")["labels"]
    assert len(published) == 14
    assert {name[2:]: own["auc"] for name, own in found.items()} == pytest.approx(
        published, abs=1e-12
    )


def test_the_chexnet_report_has_every_reference_value(real_data):
    path = real_data.parent / "reference" / "chexnet_report.json"
    if not path.exists():
        pytest.skip(f"{path} is absent")
    reference = json.loads(path.read_text())
    flags = "--attribute age:36,50,65 --attribute sex --patient patient_id --split split"
    found = chexnet(real_data, reference["labels"], flags)
    found["labels"] = {name[2:]: label for name, label in found["labels"].items()}
    for label in found["labels"].values():
        label["groups"].sort(key=lambda group: (group["attribute"], group["group"]))

    def check(expected, own):
        if isinstance(expected, dict):
            for key, value in expected.items():
                check(value, own[key])
        elif isinstance(expected, list):
            for pair in zip(expected, own, strict=True):
                check(*pair)
        else:
            assert own == pytest.approx(expected, abs=1e-12)

    check(reference, found)
