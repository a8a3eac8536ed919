import json
import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trainers.metrics import simulated
from tests.trainers.metrics.simulated import truth_of
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.metrics.reading import chance_sentence, format_p, standings, verdict
from trainers.metrics.report import Report


def report_of(said, labels, **attributes):
    truth = truth_of(labels, **attributes)
    scores = np.array(said, float).reshape(truth.labels.shape)
    return evaluate(scores, truth, [0.5] * scores.shape[1], intervals=True)


def test_a_case_worked_by_hand():
    # a: TPR 1/2, FPR 1/4.  b: TPR 1, FPR 1/2.
    report = report_of(
        [1, 0, 1, 0, 0, 0, 1, 1, 1, 0], [1, 1, 0, 0, 0, 0, 1, 1, 0, 0], site=list("aaaaaabbbb")
    )
    assert report.eodds == {"site": 0.5, "joint": 0.5}
    assert report.eom["joint"] == pytest.approx((1 / 2 + 2 / 3) / 2)
    a, b = standings(report.labels["y0"])
    assert (a.tpr, a.fpr, a.mark) == ("lowest", "lowest", "")
    assert (b.tpr, b.fpr, b.mark) == ("highest", "highest", "")


def test_a_group_without_positives_is_left_out_of_the_tpr_ratio():
    report = report_of([1, 0, 1, 0, 0], [1, 0, 1, 0, 0], site=list("aabbc"))
    alone = report.labels["y0"].groups[2]
    assert (alone.tpr, alone.fpr, alone.auc, alone.tpr_interval) == (None, 0, None, None)
    assert alone.too_small
    assert report.eodds["site"] == 0
    assert any("no positives in site c" in warning for warning in report.warnings)


def test_a_mean_that_leaves_something_out_says_so():
    report = report_of([1, 0, 0, 0], [1, 0, 1, 0], site=list("aaaa"), sex=list("FFMM"))
    assert report.eodds == {"site": None, "sex": 0.5, "joint": 0.5}
    assert report.chance["site"] is report.p_value["site"] is None
    assert any("by site are undefined" in w and "Joint leaves" in w for w in report.warnings)
    assert "cannot be measured" in chance_sentence(report, "site")


def test_missing_labels_and_attributes_touch_only_their_own_figures():
    labels = [[1, None], [0, 0], [1, 1], [0, 0], [1, 1]]
    report = report_of([[1, 1]] * 4 + [[0, 0]], labels, site=["a", "a", "b", "b", None])
    assert [(g.tp, g.fn, g.fp) for g in report.labels["y0"].groups] == [(1, 0, 1), (1, 0, 1)]
    assert [(g.tp, g.fn, g.fp) for g in report.labels["y1"].groups] == [(0, 0, 1), (1, 0, 1)]
    assert report.labels["y0"].auc == pytest.approx(1 / 3)


def test_constant_scores_get_a_finite_threshold_and_a_warning():
    truth, scores = truth_of([1, 0, 1, 0], site=list("aabb")), np.full((4, 1), 0.25)
    assert fit_thresholds(scores, truth) == (0.25,)
    report = evaluate(scores, truth, (0.25,), intervals=True)
    assert (report.constant, report.auc, report.eodds["joint"]) == (True, 0.5, 0)
    assert "same answer" in report.warnings[0]


def test_a_threshold_is_not_rounded_to_the_scores_precision():
    scores = np.array([[0.1], [0.0]], np.float32)
    just_above = float(scores[0, 0]) + 1e-12
    report = evaluate(scores, truth_of([1, 0], site=["a", "a"]), [just_above])
    assert report.labels["y0"].groups[0].fn == 1


def test_scores_must_be_finite():
    with pytest.raises(ValueError, match="finite"):
        fit_thresholds(np.array([[np.nan], [0]]), truth_of([1, 0]))


def test_the_report_ignores_row_order_patient_ids_and_the_scores_units():
    random = np.random.default_rng(0)
    truth = simulated.cohort(random, 700, images=2, labels=2)
    scores = simulated.scores(random, truth)
    order = random.permutation(len(truth))
    renamed = replace(truth, patients=random.permutation(700)[truth.patients] * 7).take(order)
    first = evaluate(scores, truth, [0, 0], intervals=True, scale="rank")
    second = evaluate(np.sinh(scores[order]), renamed, [0, 0], intervals=True, scale="rank")
    assert (first.chance, first.p_value) == (second.chance, second.p_value)
    assert first.labels["y1"].groups == second.labels["y1"].groups
    assert first.auc_interval == pytest.approx(second.auc_interval)
    assert evaluate(scores, truth, [0, 0]).chance == first.chance


ROWS = st.tuples(
    st.sampled_from([0, 1, None]),
    st.sampled_from(["a", "b", "c", None]),
    st.integers(0, 5),
    st.floats(-1e30, 1e30),
)


@pytest.mark.filterwarnings("error")
@given(st.lists(ROWS, min_size=1, max_size=25))
def test_any_cohort_gives_valid_json_and_figures_in_range(rows):
    labels, site, patients, score = zip(*rows, strict=True)
    truth, scores = truth_of(labels, site=site, patients=patients), np.array(score)[:, None]
    report = evaluate(scores, truth, fit_thresholds(scores, truth), intervals=True, resamples=50)
    assert msgspec.json.decode(msgspec.json.encode(report), type=Report) == report
    json.dumps(msgspec.to_builtins(report), allow_nan=False)
    for figures in (report.eodds, report.eom, report.chance, report.p_value):
        assert all(value is None or 0 <= value <= 1 for value in figures.values())
        assert (figures["joint"] is None) == (report.eodds["joint"] is None)


def test_the_wording_follows_the_p_value():
    random = np.random.default_rng(0)
    truth = simulated.cohort(random, 2000)
    report = evaluate(simulated.scores(random, truth, age_shift=1), truth, [0.75])
    assert verdict(report, "age") == "beyond chance"
    assert "more than chance explains" in chance_sentence(report, "age")
    assert "p < 0.001" in chance_sentence(report, "age")
    assert [s.mark for s in standings(report.labels["y0"])[:2]] == ["▼ under", "▲ over"]
    assert "does not show that the classifier is fair" in chance_sentence(report, "sex")
    assert [format_p(p) for p in (0.04996, 0.05, 0.0123)] == ["0.049", "0.05", "0.012"]


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("trainers.metrics.evaluate", {"pandas", "scipy", "torch"}),
        ("trainers.metrics.reading", {"numpy"}),
    ],
)
def test_imports_stay_light(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert heavy.isdisjoint(loaded.stdout.split())
