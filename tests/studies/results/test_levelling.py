"""How often ‡ is right, on synthetic cohorts where the truth is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from studies.results.arms import Arm, Finished, arranged
from studies.results.levelling import levelling_down
from studies.results.matching import with_matched
from studies.results.scores import Scored
from tests.studies.exports.finished import BENCHMARK
from tests.trainers.metrics import simulated
from tests.trainers.metrics.simulated import older
from trainers.metrics.evaluate import evaluate, fit_thresholds

slow = pytest.mark.slow


def marked(random, change, *, seeds=3, patients=1500, **design):
    """The baseline finds more of the old's disease, and flags more of the old who are well."""
    truth = simulated.cohort(random, 2 * patients, **design)
    halves = [np.flatnonzero(truth.patients % 2 == half) for half in (0, 1)]
    common = simulated.scores(random, truth, age_shift=0.6)
    scored, arms = {}, []
    for name, moved in (("baseline", 0), ("wgeo", change(random, truth))):
        finished = {}
        for seed in range(seeds):
            scores = common + moved + 0.25 * simulated.noise(random, truth)
            fitted, judged = scored[name, seed] = [
                Scored(scores[rows], truth.take(rows), None, rows) for rows in halves
            ]
            thresholds = fit_thresholds(fitted.logits, fitted.truth)
            report = evaluate(judged.logits, judged.truth, thresholds, resamples=0)
            finished[seed] = Finished((name, seed), 1, report)
        arms.append(Arm(name, name, BENCHMARK[name], finished))
    study = SimpleNamespace(kind="benchmark", arms=BENCHMARK)
    results = arranged(study, "test", with_matched(arms, scored.get))
    return bool(levelling_down(results, results.rows[1]))


DOWN = {
    "more of the old missed": lambda r, t: -0.5 * t.labels * (older(t) > 0),
    "more of the young flagged": lambda r, t: 0.5 * (1 - t.labels) * (older(t) < 0),
    "noise for the old": lambda r, t: 1.5 * simulated.noise(r, t) * (older(t) > 0),
}
NOT_DOWN = {
    "a moved threshold": lambda r, t: 0.5,
    "an equally good model": lambda r, t: 0.2 * simulated.noise(r, t),
    "levelling up": lambda r, t: 0.5 * t.labels * (older(t) < 0),
    "a threshold for each age": lambda r, t: -0.6 * older(t),
}
DESIGNS = [
    pytest.param({"seeds": 1}, id="one seed"),
    pytest.param({"images": 2, "labels": 2, "races": (0.04, 0.16, 0.8)}, id="uneven", marks=slow),
]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("change", DOWN)
def test_a_gap_closed_at_the_better_groups_expense_is_marked(change, design):
    random = np.random.default_rng(0)
    assert np.mean([marked(random, DOWN[change], **design) for _ in range(30)]) >= 0.8


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("change", NOT_DOWN)
def test_other_changes_are_rarely_marked(change, design):
    random = np.random.default_rng(0)
    assert np.mean([marked(random, NOT_DOWN[change], **design) for _ in range(30)]) <= 0.1
