"""Where a search looks, what it minimises, and when it should stop."""

import random

import numpy as np
import pytest
from msgspec.structs import replace

from studies.exports.tables.tuning import tuning_tables
from studies.queue.following import Standing
from studies.store import event_log
from studies.tuning.doubts import hiding_noise, patients_error
from studies.tuning.driver import Tuner
from studies.tuning.outcome import Trial, outcome
from studies.tuning.sampling import suggest
from studies.tuning.scale import place_of
from tests.lab import write_cohort
from trainers.events import Trained
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.metrics.operating_point import OperatingPoint
from trainers.metrics.truth import Attribute, Truth
from trainers.training.score_files import save_scores
from wgeo_tui.cli import waiting


@pytest.fixture
def plan(idle):
    return idle[1]("tune", name="t", sampler="random").study.plan


def tried(plan, count):
    trials = []
    for number in range(count):
        params = suggest(plan, trials)
        trials.append(Trial(number=number, title="", params=params, state="waiting", runs=()))
    return [trial.params for trial in trials]


def test_a_new_study_looks_mostly_below_0_3_and_at_0_itself(plan):
    values = [value for params in tried(plan, 40) for value in params.values()]
    assert 0.55 < np.mean(np.array(values) < 0.3) < 0.85
    assert 4 < values.count(0) < 25
    assert min(filter(None, values)) >= 0.01
    assert 1 < max(values) <= 2


def test_noise_is_told_from_an_effect(plan):
    options, chance = tried(plan, 30), random.Random(0)

    def called_noise(effect):
        points = [
            (
                own,
                chance.gauss(0.3, 0.01)
                - effect * place_of(own["lambda_neg"], plan.space["lambda_neg"]),
            )
            for own in options
        ]
        return hiding_noise(plan, points, 0.002) is not None

    assert sum(called_noise(0) for _ in range(100)) >= 80
    assert sum(called_noise(0.06) for _ in range(100)) <= 10
    close = [(own, 0.3 + number / 100) for number, own in enumerate(options[:5])]
    assert hiding_noise(plan, close, 0.03) == 0.03
    assert hiding_noise(plan, close, 0.01) is None


def test_the_patients_error_is_near_the_spread_over_cohorts():
    chance, reports = np.random.default_rng(0), []
    for _ in range(100):
        groups = chance.integers(2, size=(1000, 1)).astype(np.int16)
        labels = (chance.random((1000, 1)) < 0.3).astype(np.float32)
        truth = Truth(("y",), (Attribute("a", ("u", "v")),), labels, groups, np.arange(1000))
        scores = 1.5 * labels + 0.6 * groups + chance.normal(size=labels.shape)
        reports.append(evaluate(scores, truth, [1.0], resamples=0))
    spread = np.std([report.eodds["a"] for report in reports])
    assert np.mean([patients_error(r, ["a"]) for r in reports]) == pytest.approx(spread, rel=0.2)


def finish(store, name, scores):
    """Give each run these validation scores, as a worker would."""
    while store.study(name).searching:
        Tuner(store).step()
        for run in store.active_runs():
            cohort, files = store.cohort(run.cohort.fingerprint), store.folder(run.id)
            truth = cohort.truth.take(cohort.rows("validation"))
            logits = scores(run.config, truth).astype(np.float32)
            files.scores.mkdir(exist_ok=True)
            save_scores(files.validation_scores(1), logits)
            report = evaluate(logits, truth, fit_thresholds(logits, truth))
            event_log.append(files.events, Trained(1, report))
            with store.write() as ledger:
                ledger.put(replace(ledger.catch_up(run), status="done"))
    return outcome(store, store.study(name))


def traded(config, truth):
    """The regularizer closes a gap by age, and opens a wider one by sex."""
    noise = np.random.default_rng(0).normal(size=truth.labels.shape)
    return 2 * truth.labels + noise + truth.groups @ ([[0], [3]] if config.options else [[1], [0]])


def test_an_evaluation_only_attribute_steers_only_a_study_that_already_exists(idle):
    store, ask = idle
    dataset = write_cohort(ask.dataset.parent, rows=1500)
    dataset.write_text(dataset.read_text().replace('"sex" }', '"sex", evaluation_only = true }'))
    ask("tune", name="t", trials=2, max_auc_drop=1)
    result = finish(store, "t", traded)
    assert result.recommended.number == 1
    assert result.trials[1].joint_eodds > result.trials[0].joint_eodds
    assert {"Searched EOdds", "Joint EOdds"} <= {c.header for c in tuning_tables(result)[0].columns}
    released = replace(result.study, plan=replace(result.plan, objective="eodds"))
    assert outcome(store, released).recommended.number == 0


def test_trials_are_judged_at_the_studys_operating_point(idle):
    store, ask = idle
    write_cohort(ask.dataset.parent, rows=1500)
    ask("tune", name="t", trials=2, operating_point="sensitivity=0.95")
    result = finish(store, "t", traded)
    cohort = store.cohort(result.study.cohort.fingerprint)
    truth = cohort.truth.take(cohort.rows("validation"))
    logits = traded(result.study.arms["trial 0"], truth).astype(np.float32)
    thresholds = fit_thresholds(logits, truth, OperatingPoint.parse("sensitivity=0.95"))
    expected = evaluate(logits, truth, thresholds).eodds["joint"]
    assert (
        result.trials[0].joint_eodds == expected != store.run(result.trials[0].runs[0]).joint_eodds
    )
    assert "95% sensitivity" in tuning_tables(result)[0].notes[0]


def test_a_waiting_command_says_once_that_the_search_finds_only_noise(idle, monkeypatch, capsys):
    store, ask = idle
    write_cohort(ask.dataset.parent, rows=1500)
    ask("tune", name="t", trials=6, sampler="random")
    ended = finish(store, "t", lambda _, truth: traded(store.study("t").plan.base, truth)).study
    going = replace(ended, plan=replace(ended.plan, state="running", trials=30))
    for study, times in ((going, 1), (ended, 0)):
        monkeypatch.setattr(waiting, "follow", lambda *_, s=study: [Standing([], [s])] * 3)
        waiting.wait_for(store, [study])
        assert " ".join(capsys.readouterr().err.split()).count("than their noise") == times
