"""Each claim rests on its own rate's evidence, on synthetic cohorts where the truth is known."""

import numpy as np
import pytest

from tests.trainers.metrics import simulated
from tests.trainers.metrics.simulated import THRESHOLD, truth_of
from trainers.metrics.evaluate import evaluate
from trainers.metrics.power import detectable_tpr_gap
from trainers.metrics.reading import chance_sentence, standings
from trainers.metrics.truth import Attribute, Truth

slow = pytest.mark.slow
MIMIC = {"age": (0.04, 0.08, 0.28, 0.6), "race": (0.8, 0.16, 0.04), "sex": (0.5, 0.5)}


def report_of(**groups):
    """From each group's (tp, fn, fp, tn)."""
    cells = [(1, 1), (1, 0), (0, 1), (0, 0)]
    rows = [
        (name, *cell)
        for name, counts in groups.items()
        for cell, count in zip(cells, counts, strict=True)
        for _ in range(count)
    ]
    names, labels, answers = zip(*rows, strict=True)
    truth = truth_of(labels, site=names)
    return evaluate(np.array(answers, float)[:, None], truth, [0.5], intervals=True)


def marks(report):
    return {own.group.group: own.mark for own in standings(report.labels["y0"])}


def test_a_clear_tpr_gap_is_not_hidden_by_few_false_positives():
    report = report_of(a=(50, 50, 1, 99), b=(90, 10, 2, 98))
    assert report.labels["y0"].rate_p["site"]["tpr"] < 0.01
    assert marks(report) == {"a": "▼ under", "b": ""}
    assert "more than chance explains" in chance_sentence(report)


def test_an_fpr_gap_marks_no_one_as_under_diagnosed():
    report = report_of(a=(79, 21, 10, 190), b=(80, 20, 80, 120))
    assert report.labels["y0"].rate_p["site"]["tpr"] > 0.5
    assert marks(report) == {"a": "", "b": "▲ over"}


def test_one_patient_does_not_decide_the_measurable_eodds():
    groups = {"a": (79, 21, 20, 80), "b": (80, 20, 20, 80)}
    before, after = report_of(**groups), report_of(**groups, c=(0, 1, 0, 0))
    assert after.eodds["site"] == pytest.approx(0.5)
    assert after.eodds_measurable == before.eodds_measurable == before.eodds


def test_predictive_values_are_the_counts_and_lie_in_their_intervals():
    group = report_of(a=(60, 40, 20, 180), b=(5, 5, 5, 5)).labels["y0"].groups[0]
    assert (group.ppv, group.npv) == pytest.approx((60 / 80, 180 / 220))
    assert group.ppv_interval == pytest.approx((0.65, 0.84), abs=0.02)
    assert group.npv_interval == pytest.approx((0.76, 0.87), abs=0.02)


def uneven_reports(cohorts, patients, prevalence, images):
    random = np.random.default_rng(0)
    attributes = tuple(Attribute(name, tuple("abcd"[: len(p)])) for name, p in MIMIC.items())
    names = tuple(f"y{index}" for index in range(len(prevalence)))
    for _ in range(cohorts):
        rows = np.repeat(np.arange(patients), random.geometric(1 / images, patients))
        groups = np.column_stack([random.choice(len(p), patients, p=p) for p in MIMIC.values()])
        ill = random.random((patients, len(prevalence))) < prevalence
        truth = Truth(names, attributes, ill[rows].astype("f4"), groups[rows].astype("i2"), rows)
        scores = simulated.scores(random, truth)
        yield evaluate(scores, truth, [THRESHOLD] * len(names), resamples=300)


def false_alarms(found):
    """By test, the share of reports in which it fires."""
    fired = {}
    for report in found:
        tests = {"overall": report.disparity_p}
        tests |= {f"EOdds {key}": p for key, p in report.p_value.items()}
        tests |= report.attribute_p
        for attribute, by_rate in report.labels["y0"].rate_p.items():
            tests |= {f"{rate} {attribute}": p for rate, p in by_rate.items()}
        for key, p in tests.items():
            fired.setdefault(key, []).append(p is not None and p < 0.05)
    return {key: np.mean(own) for key, own in fired.items()}


@pytest.mark.parametrize(
    ("patients", "prevalence", "images"),
    [
        (1500, (0.05,), 1),
        pytest.param(1500, (0.03, 0.05, 0.1), 1, marks=slow),
        pytest.param(1500, (0.03, 0.05, 0.1), 3, marks=slow),
    ],
)
def test_uneven_groups_and_rare_labels_raise_few_false_alarms(patients, prevalence, images):
    assert max(false_alarms(uneven_reports(500, patients, prevalence, images)).values()) <= 0.08


def test_the_overall_test_finds_a_planted_gap():
    random, fired = np.random.default_rng(0), []
    for _ in range(100):
        truth = simulated.cohort(random, 900)
        scores = simulated.scores(random, truth, age_shift=0.6)
        fired.append(evaluate(scores, truth, [THRESHOLD], resamples=300).disparity_p < 0.05)
    assert np.mean(fired) >= 0.9


def test_the_detectable_gap_is_found_four_times_in_five():
    sizes, random = (60, 240), np.random.default_rng(0)
    gap = detectable_tpr_gap(sizes, 0.8)
    truth = truth_of([1] * 300, site=["a"] * 60 + ["b"] * 240)
    tpr = np.repeat([0.8 - 0.8 * gap, 0.8 + 0.2 * gap], sizes)[:, None]
    found = [
        evaluate(1.0 * (random.random(tpr.shape) < tpr), truth, [0.5], resamples=300)
        for _ in range(200)
    ]
    power = np.mean([report.labels["y0"].rate_p["site"]["tpr"] < 0.05 for report in found])
    assert 0.7 <= power <= 0.9
