import csv
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.trainers.metrics import simulated
from trainers.errors import InputError
from wgeo_tui.cli.main import app

USUAL = "--label ill --score p --attribute sex --attribute age:60 --patient id"


@pytest.fixture
def frame():
    random = np.random.default_rng(0)
    truth = simulated.cohort(random, 600, images=2)
    logit = simulated.scores(random, truth, age_shift=0.8)[:, 0]
    return pd.DataFrame(
        {
            "id": truth.patients,
            "split": np.array(["train", "validation", "test", "test"])[truth.patients % 4],
            "ill": truth.labels[:, 0].astype(int),
            "p": 1 / (1 + np.exp(-logit)),
            "logit": logit,
            "rank": logit.argsort().argsort() + 1,
            "age": 45 + 30 * truth.groups[:, 0],
            "sex": np.array(["F", "M"])[truth.groups[:, 2]],
        }
    )


def invoke(path, flags):
    return CliRunner().invoke(app, ["audit", str(path), *flags.split()], catch_exceptions=False)


@pytest.fixture
def run(tmp_path):
    def run(frame, flags, **saving):
        frame.to_csv(tmp_path / "t.csv", index=False, **saving)
        return invoke(tmp_path / "t.csv", flags)

    return run


@pytest.fixture
def report(run):
    return lambda frame, flags, **saving: json.loads(run(frame, f"{flags} --json", **saving).stdout)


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
