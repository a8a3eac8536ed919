import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from tests.studies.audit.auditing import USUAL, invoke

REPAIR = f"{USUAL} --split split --repair --resamples 100"


def predictions(age_shift, rows=6000):
    """Synthetic: the old get higher scores, ill or not."""
    random = np.random.default_rng(1)
    ill, old = (random.random(rows) < 0.3).astype(int), random.random(rows) < 0.5
    score = random.normal(size=rows) + 1.5 * ill + age_shift * old - 1
    return pd.DataFrame(
        {
            "id": [f"{row:05}" for row in range(rows)],
            "split": np.resize(["train", "validation", "test"], rows),
            "ill": ill,
            "p": expit(score),
            "age": 45 + 30 * old,
            "sex": random.choice(["F", "M"], rows),
            "note": "=1+1",
        }
    )


@pytest.fixture(scope="module")
def repaired(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repair")
    predictions(0.5).to_csv(folder / "t.csv", index=False)
    result = invoke(folder / "t.csv", f"{REPAIR} --repaired-scores {folder}/new.csv --json")
    return json.loads(result.stdout), folder


def test_it_narrows_the_gap_and_leaves_the_first_report_alone(repaired):
    found, folder = repaired
    assert found["repaired"]["eodds"]["age"] < found["eodds"]["age"] / 2
    assert found["repaired"]["auc"] > found["auc"] - 0.013
    offsets = found["repaired"]["labels"]["ill"]["offsets"]["age"]
    assert offsets["<60"] - offsets["60+"] == pytest.approx(0.5, abs=0.15)
    plain = json.loads(invoke(folder / "t.csv", REPAIR.replace("--repair", "--json")).stdout)
    assert {key: found[key] for key in plain} == plain


def test_the_written_scores_follow_from_the_offsets_and_give_the_report(repaired):
    found, folder = repaired
    label = found["repaired"]["labels"]["ill"]
    new = pd.read_csv(folder / "new.csv", dtype={"id": str})
    offsets = new.sex.map(label["offsets"]["sex"])
    offsets += new.age.map({45: "<60", 75: "60+"}).map(label["offsets"]["age"])
    assert np.allclose(logit(new.repaired_p), logit(new.p) + offsets)
    assert (new.repaired_predicted_ill == (new.repaired_p >= label["threshold"] - 1e-12)).all()
    assert (new.id[0], new.note[0], len(new)) == ("00000", "'=1+1", 6000)
    flags = REPAIR.replace("--repair", "--json").replace("score p", "score repaired_p")
    again = json.loads(invoke(folder / "new.csv", flags).stdout)["labels"]["ill"]
    assert again == {key: label[key] for key in again}


def test_test_rows_fit_nothing(repaired, report):
    frame = predictions(0.5)
    test = frame.split == "test"
    frame.loc[test, "ill"] = 1 - frame.ill
    frame.loc[test, "p"] = frame.p**3
    frame.loc[test, "age"] = 120 - frame.age
    own, other = (
        each["repaired"]["labels"]["ill"] for each in (repaired[0], report(frame, REPAIR))
    )
    assert (own["offsets"], own["threshold"]) == (other["offsets"], other["threshold"])


def test_it_says_what_it_reads_and_what_it_costs(repaired):
    text = " ".join(invoke(repaired[1] / "t.csv", REPAIR).stdout.split())
    for words in ("sex and age to decide", "calibration error goes", "60+, which had the fewest"):
        assert words in text


@pytest.mark.parametrize("frame", [predictions(0), predictions(0.5, rows=45)], ids=["fair", "few"])
def test_with_nothing_to_mend_nothing_changes(frame, run, report, tmp_path):
    found = report(frame, f"{REPAIR} --repaired-scores {tmp_path}/new.csv")
    assert not found["repair"]["changed"]
    assert found["repaired"]["eodds"] == found["eodds"]
    assert found["repaired"]["labels"]["ill"]["offsets"]["age"] == {"<60": 0, "60+": 0}
    new = pd.read_csv(tmp_path / "new.csv")
    assert new.repaired_p.equals(new.p)
    assert found["repair"]["notes"][0] in " ".join(run(frame, REPAIR).stdout.split())


def test_blank_scores_saturated_ones_and_a_group_seen_only_in_training(report, tmp_path):
    frame = predictions(0.5)
    frame.loc[:2, "p"], frame.loc[3:5, "p"], frame.loc[6:8, "p"] = np.nan, 0, 1
    frame.loc[9, "sex"] = "A"
    found = report(frame, f"{REPAIR} --repaired-scores {tmp_path}/new.csv")
    assert found["repaired"]["eodds"]["age"] < found["eodds"]["age"] / 2
    assert found["repaired"]["labels"]["ill"]["offsets"]["sex"].keys() == {"F", "M"}
    assert pd.read_csv(tmp_path / "new.csv").repaired_p.isna().equals(frame.p.isna())


def test_a_repair_that_widens_the_gap_on_test_is_advised_against(run):
    frame = predictions(0.5)
    frame.loc[frame.split == "test", "p"] = predictions(0).p
    assert "widen the gap: do not use them" in " ".join(run(frame, REPAIR).stdout.split())
