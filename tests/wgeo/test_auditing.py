import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import wgeo
from tests.studies.audit.auditing import USUAL, invoke
from tests.studies.audit.test_repair import predictions

KEYWORDS = {"label": "ill", "score": "p", "attributes": ["sex", "age:60"], "patient": "id"}


@pytest.fixture
def frame():
    return predictions(0.5, rows=3000)


def test_a_frame_a_path_and_the_command_give_one_report(frame, tmp_path):
    frame.to_csv(tmp_path / "t.csv", index=False)
    flags = f"{USUAL} --split split --repair --operating-point sensitivity=0.9 --json"
    printed = json.loads(invoke(tmp_path / "t.csv", flags).stdout)
    for table in (frame, tmp_path / "t.csv"):
        found = wgeo.audit(
            table, **KEYWORDS, split="split", repair=True, operating_point="sensitivity=0.9"
        )
        assert found.to_dict() == printed
    assert found.repaired.eodds == printed["repaired"]["eodds"]
    assert len(found.offsets) == 4
    assert len(found.repaired_scores()) == len(frame)


def test_groups_and_gaps_are_numbers(frame):
    found = wgeo.audit(frame, **KEYWORDS, threshold=0.5, max_eodds=0.01)
    women = found.groups.set_index("group").loc["F"]
    assert women.tpr == (frame.query("sex == 'F' and ill == 1").p >= 0.5).mean()
    assert women.tpr_low < women.tpr < women.tpr_high
    gaps = found.gaps.set_index("attribute")
    assert gaps.eodds.to_dict() == found.eodds
    assert gaps.tpr_p["age"] < 0.01
    assert "exceeds" in found.failure


def test_pandas_own_types_are_read_as_they_look(frame):
    typed = frame.astype({"ill": "boolean", "p": "Float64", "sex": "category", "age": "Int64"})
    typed.loc[:4, ["ill", "sex", "age"]] = pd.NA
    plain = frame.astype({"ill": float, "age": float})
    plain.loc[:4, ["ill", "sex", "age"]] = np.nan
    found = wgeo.audit(typed.set_index("id"), **KEYWORDS)
    assert found.groups.equals(wgeo.audit(plain, **KEYWORDS).groups)


def test_repaired_scores_keep_the_frames_index(frame):
    shuffled = frame.sample(frac=1, random_state=0)
    before = shuffled.copy()
    found = wgeo.audit(shuffled, **KEYWORDS, split="split", repair=True, where={"sex": "F"})
    scores = found.repaired_scores()
    assert scores[list(frame)].equals(shuffled[shuffled.sex == "F"])
    assert scores.groupby("age").apply(lambda g: g.p.corr(g.repaired_p, "spearman")).min() > 0.9999
    assert shuffled.equals(before)


def test_it_shows_users_text_as_text(frame, tmp_path):
    hostile = frame.replace({"sex": {"F": "<img src=x>", "M": "\x1b[2J"}})
    found = wgeo.audit(hostile, **KEYWORDS)
    found.export(tmp_path / "report.html")
    for page in (found._repr_html_(), (tmp_path / "report.html").read_text()):
        assert "&lt;img src=x&gt;" in page
        assert "<img src=x" not in page
    assert "\x1b" not in repr(found)
    assert repr(found).split()[:5] == found.verdict.split()[:5]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"score": "q"}, "the DataFrame has no column 'q'"),
        ({"treshold": 1}, "Did you mean 'threshold'"),
        ({"threshold": "high"}, "must be a number"),
        ({"scale": "odds"}, "probability, logit or rank"),
        ({"resamples": 1}, "from 100"),
        ({"label": None}, "come in pairs"),
    ],
)
def test_it_raises_what_the_command_prints(frame, keywords, message):
    with pytest.raises(wgeo.InputError, match=message):
        wgeo.audit(frame, **KEYWORDS | keywords)


SCRIPT = """
import sys
{before}
import wgeo
assert not {{"torch", "pandas"}} & sys.modules.keys()
from wgeo import ablate, audit, benchmark, evaluate, open_store, repair, train, tune
found = audit("t.csv", label="ill", score="p", attribute="age:60", split="split", repair=True)
assert found.repaired.eodds["age"] < found.eodds["age"]
assert "<table" in found.export(format="html")
assert open_store().runs().empty
try:
    train("absent.toml")
except wgeo.WgeoError as error:
    print(error)
assert "torch" not in sys.modules
import trainers.metrics, studies
assert trainers.metrics.MINE and studies.MINE
"""


@pytest.mark.parametrize("before", ["", "import trainers.metrics, studies"])
def test_it_works_without_torch_beside_a_users_own_packages(frame, tmp_path, before):
    frame.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "trainers").mkdir()
    for name in ("trainers/__init__.py", "trainers/metrics.py", "studies.py"):
        (tmp_path / name).write_text("MINE = True")
    command = [sys.executable, "-c", SCRIPT.format(before=before)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Cannot read the dataset file absent.toml" in done.stdout
    assert not (tmp_path / "wgeo-runs").exists()


def test_every_public_name_is_there():
    from trainers.loss import WorstGroupEO

    assert all(getattr(wgeo, name).__name__ == name for name in dir(wgeo))
    assert wgeo.WorstGroupEO is WorstGroupEO
