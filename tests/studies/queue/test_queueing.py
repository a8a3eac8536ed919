import pytest

from studies.plans.requests import parse_request
from studies.queue import control
from trainers.errors import InputError


def test_a_benchmark_is_queued_by_seed(idle):
    store, ask = idle
    ask("benchmark", name="b", seeds=2)
    assert [run.config.seed for run in store.runs()] == [0] * 7 + [1] * 7
    assert len({run.config.method for run in store.runs()[:7]}) == 7


def test_asking_again_adds_only_what_is_missing(idle):
    store, ask = idle
    first = ask("benchmark", name="b", seeds=1, methods="wgeo").runs
    ask("benchmark", name="b", seeds=2, methods="wgeo,baseline")
    ask("benchmark", name="b", seeds=1, methods="wgeo")
    assert len(store.runs()) == len(store.study("b").members) == 4
    assert store.runs()[0] == first[0]
    assert list(store.study("b").arms) == ["baseline", "wgeo"]


def test_an_ablation_borrows_the_benchmarks_runs(idle):
    store, ask = idle
    ask("benchmark", name="b", seeds=1, methods="baseline,wgeo")
    study = ask("ablate", name="a", seeds=1, lambdas="0.5,2,0").study
    assert list(study.arms) == ["baseline", "eo+", "eo-", "both", "λ=0", "λ=0.5", "λ=2"]
    assert study.arms["eo+"].options == {"lambda_pos": 0.5, "lambda_neg": 0.0}
    assert study.arms["eo-"].options == {"lambda_pos": 0.0, "lambda_neg": 0.5}
    assert len(store.runs()) == 5


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("benchmark", {"epochs": 4}, "epochs was 3 and is now 4"),
        ("benchmark", {"gdro_eta": 0.1}, "gdro_eta was 0.01 and is now 0.1"),
        ("ablate", {"lambda_pos": 1}, "lambda_pos was 0.5 and is now 1.0"),
        ("tune", {"ranges": "lambda_pos=0:1"}, "range of lambda_pos was 0:2 and is now 0:1"),
        ("tune", {"seeds_per_trial": 2}, "seeds_per_trial was 1"),
        ("tune", {"method": "gdro"}, "method was wgeo"),
    ],
)
def test_a_name_never_changes_its_meaning(idle, kind, change, message):
    store, ask = idle
    ask(kind, name="s")
    before = store.changes()
    with pytest.raises(InputError, match=message):
        ask(kind, name="s", **change)
    assert store.changes() == before


def test_a_changed_table_is_another_cohort(idle):
    _, ask = idle
    before = ask("train").runs[0]
    ask("tune", name="t")
    table = ask.dataset.with_name("rows.csv")
    table.write_text("\n".join(table.read_text().splitlines()[:-1]))
    assert ask("train").runs[0].id != before.id
    with pytest.raises(InputError, match="cohort's rows"):
        ask("tune", name="t")


def test_stopping_and_deleting_spare_runs_that_others_use(idle):
    store, ask = idle
    benchmark = ask("benchmark", name="b", seeds=1, methods="baseline,wgeo,gdro,jtt").study
    ablation = ask("ablate", name="a", seeds=1).study
    ask("train", method="jtt")
    assert [run.config.method for run in control.stop(store, [benchmark])] == ["gdro"]
    assert [run.config.method for run in control.resume(store, [benchmark])].count("gdro") == 1

    (gone,) = control.delete(store, [benchmark])
    assert not store.folder(gone).path.exists()
    assert store.find_study("b") is None
    assert {run.status for run in store.runs()} == {"queued"}
    control.delete(store, [ablation])
    assert [run.config.method for run in store.runs()] == ["jtt"]
    control.delete(store, store.runs())
    assert not list((store.path / "cohorts").iterdir())


def test_resume_restores_a_deleted_member(idle):
    store, ask = idle
    submitted = ask("ablate", name="a", seeds=1)
    control.delete(store, submitted.runs[:1])
    control.resume(store, [submitted.study])
    assert set(store.study_runs(submitted.study)) == set(submitted.study.run_ids)


def test_an_option_of_another_method_is_flagged(idle):
    assert any(
        "--lambda-pos has no effect" in w
        for w in idle[1]("train", method="gdro", lambda_pos=1).warnings
    )


def test_the_command_line_says_what_was_asked(tmp_path):
    given = {"name": "a b", "seeds": "2", "freeze": False, "methods": "wgeo, GDRO", "lr": None}
    request = parse_request("benchmark", tmp_path, given, ("t",))
    assert request.run_count == 4
    assert request.command_line == (
        f"wgeo benchmark {tmp_path} --name 'a b' --methods 'wgeo, GDRO' --seeds 2 "
        "--no-freeze --tuned t"
    )


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        ("benchmark", {}, "needs --name"),
        ("benchmark", {"name": "s", "methods": "wgoe"}, "Did you mean 'wgeo'"),
        ("benchmark", {"name": "s", "methods": ","}, "at least one"),
        ("ablate", {"name": "s", "lambdas": "1,x"}, "must be a number"),
        ("tune", {"name": "s", "method": "baseline"}, "no options to tune"),
        ("tune", {"name": "s", "ranges": "lambda_pos=2:1"}, "lower bound first"),
        ("tune", {"name": "s", "ranges": "eta=0:1"}, "NAME=LOW:HIGH"),
    ],
)
def test_bad_requests_are_refused_before_any_file_is_read(tmp_path, kind, given, message):
    with pytest.raises(InputError, match=message):
        parse_request(kind, tmp_path / "absent.toml", given)
