"""Chance levels, p-values and intervals, on synthetic cohorts where the truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from tests.trainers.metrics import simulated
from tests.trainers.metrics.simulated import SEPARATION, THRESHOLD, truth_of
from trainers.metrics.change import change_interval, resampled_figures
from trainers.metrics.evaluate import (
    evaluate,
    false_positive_rates,
    fit_thresholds,
    matched_thresholds,
)
from trainers.metrics.operating_point import OperatingPoint
from trainers.metrics.refitting import Refitter

slow = pytest.mark.slow


def reports(cohorts, patients, *, shift=0.0, threshold=THRESHOLD, intervals=False, **design):
    random = np.random.default_rng(0)
    for _ in range(cohorts):
        truth = simulated.cohort(random, patients, **design)
        scores = simulated.scores(random, truth, age_shift=shift)
        thresholds = [threshold] * scores.shape[1]
        yield evaluate(scores, truth, thresholds, intervals=intervals, resamples=300)


@pytest.mark.parametrize(
    ("patients", "design"),
    [
        (300, {"images": 4}),
        pytest.param(900, {"images": 4}, marks=slow),
        pytest.param(900, {}, marks=slow),
        pytest.param(300, {}, marks=slow),
        pytest.param(900, {"races": (0.1, 0.2, 0.7)}, marks=slow),
        pytest.param(900, {"images": 3, "labels": 3, "prevalence": (0.05, 0.2)}, marks=slow),
    ],
)
def test_fair_classifiers_rarely_fire_and_score_their_chance_level(patients, design):
    found = list(reports(500, patients, **design))
    for key in ("age", "race", "sex", "joint"):
        assert np.mean([report.p_value[key] < 0.05 for report in found]) <= 0.08
        observed = np.mean([report.eodds[key] for report in found])
        assert np.mean([report.chance[key] for report in found]) == pytest.approx(
            observed, rel=0.15
        )


def test_a_planted_gap_fires_for_its_own_attribute():
    found = list(reports(100, 900, shift=0.6))
    fired = {key: np.mean([r.p_value[key] < 0.05 for r in found]) for key in found[0].p_value}
    assert fired["age"] >= 0.9
    assert fired["joint"] >= 0.75
    assert fired["sex"] <= 0.12


def test_taking_rows_for_patients_would_give_false_alarms():
    random = np.random.default_rng(0)
    fired = []
    for _ in range(60):
        truth = simulated.cohort(random, 300, images=6)
        by_row = replace(truth, patients=np.arange(len(truth)))
        report = evaluate(simulated.scores(random, truth), by_row, [THRESHOLD], resamples=200)
        fired.append(report.p_value["joint"] < 0.05)
    assert np.mean(fired) > 0.3


@pytest.mark.parametrize(
    ("patients", "design"),
    [(300, {"races": (0.04, 0.16, 0.8)}), (900, {"races": (0.05, 0.15, 0.8), "threshold": 2})],
)
def test_groups_too_small_for_the_chance_level_are_flagged(patients, design):
    flagged = [r.labels["y0"].groups[2].too_small for r in reports(40, patients, **design)]
    assert np.mean(flagged) >= 0.9
    assert not any(g.too_small for r in reports(5, 900) for g in r.labels["y0"].groups)


def test_intervals_cover_the_true_rates_and_auc():
    found = list(reports(200, 600, images=3, intervals=True))
    groups = [group for report in found for group in report.labels["y0"].groups]
    for intervals, true in (
        ([group.tpr_interval for group in groups], norm.cdf(THRESHOLD)),
        ([group.fpr_interval for group in groups], norm.sf(THRESHOLD)),
        ([report.auc_interval for report in found], norm.cdf(SEPARATION / 2**0.5)),
    ):
        assert 0.91 <= np.mean([low <= true <= high for low, high in intervals]) <= 0.98


@slow
def test_the_auc_interval_matches_a_plain_bootstrap_of_patients():
    random = np.random.default_rng(0)
    truth = simulated.cohort(random, 200, images=3)
    scores = simulated.scores(random, truth).round(1)
    weights = random.multinomial(200, [1 / 200] * 200, 1000)[:, truth.patients]
    plain = [roc_auc_score(truth.labels[:, 0], scores[:, 0], sample_weight=w) for w in weights]
    report = evaluate(scores, truth, [THRESHOLD], intervals=True)
    assert report.auc_interval == pytest.approx(np.quantile(plain, [0.025, 0.975]), abs=0.008)


def test_five_hits_in_five_is_not_certainty():
    truth = truth_of([1] * 5 + [0] * 5, site=["a"] * 10)
    (group,) = evaluate(truth.labels, truth, [0.5], intervals=True).labels["y0"].groups
    assert group.tpr_interval == pytest.approx((0.478, 1), abs=0.001)
    assert group.fpr_interval == pytest.approx((0, 0.522), abs=0.001)


def marked(random, *, seeds, by_seed, by_method, by_both, methods=1, gain=0.0, **design):
    """For Joint EOdds, Joint EOM, AUC and matched EOdds: is any method marked as changed?

    The three `by_` are the sizes of a seed's own age gap, of the errors that a method makes on
    the same patients in every seed, and of those that differ from seed to seed.
    """
    fitted, judged = design.get("patients", (200, 400))
    truth = simulated.cohort(random, fitted + judged, images=2)
    validation, test = truth.patients < fitted, truth.patients >= fitted
    on_validation, on_test = truth.take(validation), truth.take(test)
    refitter = Refitter(on_validation)
    common = simulated.scores(random, truth, age_shift=0.6)
    point = OperatingPoint.parse(design.get("point", "youden"))

    def method(gain):
        own = common + by_method * simulated.noise(random, truth) - gain * simulated.older(truth)
        return [
            own
            + by_both * simulated.noise(random, truth)
            + by_seed * random.normal() * simulated.older(truth)
            for _ in range(seeds)
        ]

    def judge(runs, thresholds, rules):
        scores = [run[test] for run in runs]
        found = [
            evaluate(s, on_test, at, resamples=0) for s, at in zip(scores, thresholds, strict=True)
        ]
        observed = np.array([(r.eodds["joint"], r.eom["joint"], r.auc) for r in found]).T
        each = zip(runs, thresholds, rules, strict=True)
        refitted, fprs = zip(
            *(refitter.refit(run[validation], *how) for run, *how in each), strict=True
        )
        refitted = None if design.get("fixed") else refitted
        return (
            observed,
            resampled_figures(scores, thresholds, on_test, 250, refitted=refitted),
            fprs,
        )

    def own_thresholds(runs):
        return [fit_thresholds(run[validation], on_validation, point) for run in runs]

    baseline = method(0)
    thresholds = own_thresholds(baseline)
    base, base_draws, drawn_fprs = judge(baseline, thresholds, [point] * seeds)
    fprs = [
        false_positive_rates(run[validation], on_validation, at)
        for run, at in zip(baseline, thresholds, strict=True)
    ]

    def clear(figure, observed, draws, _):
        low, high = change_interval(
            observed[figure] - base[figure], (draws[figure] - base_draws[figure]).T, methods
        )
        return not low <= 0 <= high

    marks = np.zeros(4, bool)
    for _ in range(methods):
        runs = method(gain)
        own = judge(runs, own_thresholds(runs), [point] * seeds)
        at = [
            matched_thresholds(r[validation], on_validation, f)
            for r, f in zip(runs, fprs, strict=True)
        ]
        marks |= [
            *(clear(figure, *own) for figure in range(3)),
            clear(0, *judge(runs, at, drawn_fprs)),
        ]
    return marks


@pytest.mark.parametrize(
    ("seeds", "by_seed", "by_method", "by_both", "methods"),
    [
        pytest.param(2, 0.1, 0.3, 0.2, 1, marks=slow),
        pytest.param(4, 0.3, 0, 0.05, 1, marks=slow),
        pytest.param(4, 0, 0.4, 0.05, 1, marks=slow),
        pytest.param(4, 0, 0, 0.4, 1, marks=slow),
        pytest.param(3, 0.1, 0.3, 0.2, 3, marks=slow),
    ],
)
def test_equally_good_methods_are_rarely_marked(seeds, by_seed, by_method, by_both, methods):
    random = np.random.default_rng(0)
    design = {"by_seed": by_seed, "by_method": by_method, "by_both": by_both}
    rates = np.mean([marked(random, seeds=seeds, methods=methods, **design) for _ in range(100)], 0)
    assert (rates <= 0.09).all()


@slow
def test_holding_the_thresholds_fixed_would_mark_them_too_often():
    design = {"seeds": 3, "by_seed": 0, "by_method": 0.4, "by_both": 0.01, "patients": (300, 3000)}

    def rate(fixed):
        random = np.random.default_rng(0)
        return np.mean([marked(random, fixed=fixed, **design)[0] for _ in range(100)])

    assert rate(fixed=True) > 0.12
    assert rate(fixed=False) <= 0.06


def test_a_real_change_is_marked():
    random = np.random.default_rng(0)
    design = {"seeds": 6, "by_seed": 0.05, "by_method": 0.1, "by_both": 0.2, "gain": 0.4}
    # The interval allows for the thresholds' noise, so it takes enough validation patients too.
    design["patients"] = (600, 600)
    assert np.mean([marked(random, **design)[0] for _ in range(15)]) >= 0.6


def test_with_no_patient_noise_the_interval_is_students():
    differences = [0.01, 0.03, 0.02]
    draws = [np.full(10, value) for value in differences]
    reach = 4.302653 * 0.01 / 3**0.5
    assert change_interval(differences, draws, 1) == pytest.approx((0.02 - reach, 0.02 + reach))
    assert change_interval(differences, draws, 6)[1] > 0.02 + 2 * reach
    assert change_interval(differences[:1], draws[:1], 1) is None
    assert change_interval([-0.3, 0.3], draws[:2], 6) == (-1, 1)
