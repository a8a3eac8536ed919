import pytest

from studies.store.records import TuningPlan
from studies.store.store import Store
from tests.lab import write_cohort
from tests.studies.exports.finished import (
    ABLATION,
    HOSTILE,
    add_study,
    config,
    hostile_cohort,
    regularized,
)
from trainers.settings.options import Search


@pytest.fixture
def idle(monkeypatch, tmp_path):
    """A real store whose supervisor is never started, and a function that queues work in it."""
    from studies.plans.requests import parse_request
    from studies.queue.submit import submit

    monkeypatch.setattr("studies.queue.wake._start_supervisor", lambda store: None)
    store, dataset = Store(tmp_path / "store"), write_cohort(tmp_path / "cohort", rows=150)

    def ask(kind, tuned=(), **given):
        return submit(store, parse_request(kind, dataset, {"device": "cpu", **given}, tuned))

    ask.dataset = dataset
    return store, ask


@pytest.fixture(scope="session")
def studied(tmp_path_factory):
    """A store that tests only read."""
    store = Store(tmp_path_factory.mktemp("exports") / "store")
    add_study(store, "bench")
    add_study(store, "abl", ABLATION, seeds=2)
    add_study(store, "rough", fates={("gdro", 0): "The loss became NaN.", ("wgeo", 2): "queued"})
    add_study(
        store, "../R&D_50%", seeds=2, cohort=hostile_cohort(), fates={("gdro", 1): HOSTILE[7]}
    )
    plan = TuningPlan(
        base=regularized(0.5, 0.5),
        space={"lambda_pos": Search(0, 2), "lambda_neg": Search(0.01, 2, log=True)},
        sampler="random",
        sampler_seed=0,
        seeds_per_trial=1,
        trials=5,
        parallel=1,
        max_auc_drop=0.01,
        confirm=False,
        confirm_seeds=3,
        confirm_candidates=3,
        state="finished",
    )
    tried = [config("baseline"), *(regularized(value, value / 2) for value in (0.1, 0.4, 1.0, 2.0))]
    trials = {f"trial {number}": each for number, each in enumerate(tried)}
    add_study(store, "tune", trials, seeds=1, plan=plan, fates={("trial 4", 0): "Diverged."})
    return store
