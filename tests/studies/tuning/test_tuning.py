"""The tuner's decisions, on a real store whose runs' results are filled in by the test."""

import optuna
import pytest
from msgspec.structs import replace
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from studies.queue import control
from studies.store.records import FRESH_SEED
from studies.tuning.confirming import confirm
from studies.tuning.driver import Tuner
from studies.tuning.journal import journal_path
from studies.tuning.outcome import outcome
from trainers.errors import InputError
from trainers.settings.options import Search


def bowl(config):
    """Fairest at λ+ = λ− = 1; AUC falls with strength."""
    pos, neg = (config.options.get(name, 0) for name in ("lambda_pos", "lambda_neg"))
    return {
        "joint_eodds": 0.1 + ((pos - 1) ** 2 + (neg - 1) ** 2) / 20,
        "auc": 0.9 - (pos + neg) / 200,
    }


def play(store, results=bowl, name="t"):
    """A new tuner for every decision, as if the supervisor were killed each time."""
    for _ in range(200):
        before = store.revision()
        Tuner(store).step()
        with store.write() as ledger:
            for run in store.active_runs():
                if run.selected_epoch is None:
                    done = {"status": "done", "selected_epoch": 1, **results(run.config)}
                    ledger.put(replace(run, **done))
        if store.revision() == before:
            return outcome(store, store.study(name))
    raise AssertionError("the study never settled")


def as_released(store, study):
    space = dict.fromkeys(study.plan.space, Search(0, 2))
    with store.write() as ledger:
        ledger.save_study(replace(study, plan=replace(study.plan, space=space, objective="eodds")))


def failure():
    return {"status": "failed", "selected_epoch": None, "note": "The loss became NaN."}


@pytest.mark.parametrize("sampler", ["gp", "tpe", "random", "grid"])
def test_a_study_extends_without_repeating_itself(idle, sampler):
    store, ask = idle
    ask("tune", name="t", trials=4, sampler=sampler, lambda_pos=0.6)
    first = play(store).trials
    ask("tune", name="t", trials=7, sampler=sampler, lambda_pos=0.6)
    result = play(store)
    points = [tuple(trial.params.values()) for trial in result.trials]
    assert result.state == "finished"
    assert points[:2] == [(0, 0), (0.6, 0.5)]
    assert points[:4] == [tuple(trial.params.values()) for trial in first]
    assert len(set(points)) == 7
    assert all(0 <= value <= 2 for point in points for value in point)
    assert not any(run.order.test for run in store.runs())
    assert {run.config.seed for run in store.runs()} == {0}


def test_an_existing_study_keeps_its_range_and_recommends_within_the_auc_budget(idle):
    store, ask = idle
    given = {"name": "t", "sampler": "grid", "lambda_pos": 0.6, "max_auc_drop": 0.008}
    as_released(store, ask("tune", trials=2, **given).study)
    ask("tune", trials=26, **given)
    result = play(store)
    assert sorted(result.recommended.params.values()) == [0.5, 1.0]
    front = {tuple(sorted(t.params.values())) for t in result.trials if t.pareto}
    assert front == {(0, 0), (0, 0.5), (0.5, 0.5), (0.5, 0.6), (0.5, 1), (1, 1)}


def test_a_constant_classifier_is_never_recommended(idle):
    store, ask = idle
    ask("tune", name="t", trials=4, sampler="random")
    constant = {"joint_eodds": 0.0, "auc": 0.9, "constant": True}
    result = play(store, lambda config: constant if config.options else bowl(config))
    assert result.recommended.number == 0
    assert result.verdict.startswith("Nothing beats the baseline")


def test_tuning_goes_on_past_a_failure_and_stops_after_three(idle):
    store, ask = idle
    ask("tune", name="t", trials=4, sampler="random", parallel=1)
    result = play(store, lambda c: failure() if c.options.get("lambda_pos") == 0.5 else bowl(c))
    assert [trial.state for trial in result.trials] == ["complete", "fail", "complete", "complete"]
    assert result.state == "finished"

    ask("tune", name="t", trials=20, sampler="random", parallel=1)
    result = play(store, lambda config: failure())
    assert (result.state, len(result.trials)) == ("failed", 7)
    assert "NaN" in result.plan.note
    control.resume(store, [result.study])
    assert {trial.state for trial in play(store).trials} == {"complete"}


def test_confirmation_chooses_on_fresh_seeds_and_only_then_tests(idle):
    store, ask = idle
    ask("tune", name="t", trials=5, sampler="random", seeds_per_trial=2, max_auc_drop=1)
    lucky = play(store).recommended

    def fresh(config):
        assert not any(run.order.test for run in store.runs())
        assert config.seed >= FRESH_SEED
        return bowl(config) | ({"joint_eodds": 0.9} if config.options == lucky.params else {})

    ask(
        "tune",
        name="t",
        trials=5,
        sampler="random",
        seeds_per_trial=2,
        max_auc_drop=1,
        confirm=True,
    )
    result = play(store, fresh)
    assert result.recommended.number not in (0, lucky.number)
    tested = {member.arm for member in result.study.members if member.test}
    assert tested == {"trial 0", f"trial {result.recommended.number}"}
    assert all(run.config.seed >= FRESH_SEED for run in store.runs() if run.order.test)


def test_a_finished_study_can_be_confirmed_without_its_request(idle):
    store, ask = idle
    ask("tune", name="t", trials=3, sampler="random")
    assert play(store).confirmation is None
    confirm(store, store.study("t"))
    assert play(store).confirmation.chosen is not None


def test_a_choice_at_the_edge_of_its_range_is_called_so(idle):
    store, ask = idle
    ask("tune", name="t", trials=5, sampler="grid", ranges="lambda_pos=0:0.8,lambda_neg=0:20")
    result = play(store)
    assert result.recommended.params == {"lambda_pos": 0.5, "lambda_neg": 0.5}
    assert "edge" not in result.verdict
    ask("tune", name="u", trials=5, sampler="grid", ranges="lambda_pos=0:0.8,lambda_neg=0:0.6")
    result = play(store, name="u")
    assert result.to_json()["at_edge"] == ["lambda_pos", "lambda_neg"]
    assert "--ranges lambda_pos=0:3.2,lambda_neg=0:2.4" in result.verdict


def test_a_stopped_trial_stops_the_study_instead_of_hanging_it(idle):
    store, ask = idle
    ask("tune", name="t", trials=3, sampler="random")
    Tuner(store).step()
    control.stop(store, store.runs())
    assert play(store).state == "stopped"
    control.resume(store, [store.study("t")])
    assert play(store).state == "finished"


def test_no_trial_starts_after_the_timeout(idle):
    store, ask = idle
    ask("tune", name="t", trials=3, sampler="random", timeout=1e-6)
    assert (play(store).state, store.runs()) == ("timed out", [])
    ask("tune", name="t", trials=3, sampler="random")
    assert play(store).state == "finished"


def test_optuna_opens_the_study_even_after_its_journal_was_torn(idle):
    store, ask = idle
    ask("tune", name="t", trials=3, sampler="random", ranges="lambda_pos=1:2")
    play(store)
    with journal_path(store, "t").open("a") as journal:
        journal.write('{"op_code": 4, "wor')
    ask("tune", name="t", trials=5, sampler="random", ranges="lambda_pos=1:2")
    result = play(store)
    storage = JournalStorage(JournalFileBackend(str(journal_path(store, "t"))))
    study = optuna.load_study(study_name="t", storage=storage)
    assert [(t.params, tuple(t.values)) for t in study.trials] == [
        (t.params, t.objectives) for t in result.trials
    ]
    assert {t.number for t in study.best_trials} == {t.number for t in result.trials if t.pareto}


def test_tuned_options_reach_a_benchmark_and_flags_override_them(idle):
    store, ask = idle
    ask("tune", name="t", trials=4, sampler="random")
    with pytest.raises(InputError, match="still tuning"):
        ask("train", tuned=("t",))
    best = play(store).recommended.params
    ask("tune", name="g", trials=4, sampler="random", method="gdro")
    rival = play(
        store, lambda c: {"auc": 0.9, "joint_eodds": 0.15 - c.options.get("gdro_eta", 0) / 9}, "g"
    )
    arms = ask("benchmark", name="b", tuned=("t", "g"), lambda_neg=0.123).study.arms
    assert arms["wgeo"].options == {**best, "lambda_neg": 0.123}
    assert arms["gdro"].options["gdro_eta"] == max(
        t.params.get("gdro_eta", 0) for t in rival.trials
    )
    assert ask("train", tuned=("g",)).runs[0].config.method == "gdro"
    with pytest.raises(InputError, match="does not train"):
        ask("ablate", name="a", tuned=("g",))
