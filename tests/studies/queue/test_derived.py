"""Repairs and external validations are ordinary runs, which start from finished ones."""

import csv

import pytest
from msgspec.structs import replace

from studies.processes.launching import ready
from studies.queue import control
from studies.queue.derived import submit_evaluation, submit_repair
from tests.lab import DATASET, write_cohort
from trainers.errors import InputError


def test_a_repair_waits_for_its_seeds_baseline_and_is_the_run_that_repair_makes(idle):
    store, ask = idle
    runs = ask("benchmark", name="b", methods="refit,thresholds", seeds=2).runs
    baselines = {run.config.seed: run for run in runs if run.config.method == "baseline"}
    repairs = [run for run in runs if run.config.info.repair]
    assert [run.config.parent for run in repairs] == [baselines[s].id for s in (0, 0, 1, 1)]
    assert ready(runs, runs) == list(baselines.values())
    assert ready(repairs, [*repairs, baselines[1]]) == repairs[:2]
    assert submit_repair(store, baselines[1], {"using": "refit"}).runs[0].id == repairs[3].id
    assert ask("train", method="thresholds").runs[0].id == repairs[0].id
    assert submit_repair(store, baselines[1], {"max_auc_drop": 0.02}).runs[0] not in repairs
    with pytest.raises(InputError, match="Repair its parent"):
        submit_repair(store, repairs[0])


def test_the_default_is_the_papers_seven_and_all_adds_three(idle):
    _, ask = idle
    seven = list(ask("benchmark", name="b", seeds=1).study.arms)
    assert len(seven) == 7
    every = ask("benchmark", name="b", seeds=1, methods="all").study.arms
    assert list(every) == [*seven, "prior", "thresholds", "refit"]


def test_resuming_a_repair_takes_up_its_parent(idle):
    store, ask = idle
    (repair,) = ask("train", method="refit").runs
    control.stop(store, store.runs())
    control.resume(store, [repair])
    assert [run.status for run in store.runs()] == ["queued", "queued"]


def test_a_corrected_method_replaces_every_seed_of_its_row(idle):
    store, ask = idle
    study = ask("benchmark", name="b", methods="baseline,jtt", seeds=3).study
    released = replace(study.arms["jtt"].using("jtt", jtt_weight=3.0), results_version=1)
    old = replace(study, arms={**study.arms, "jtt": released})
    members = tuple(old.member(m.arm, m.seed, test=True) for m in old.members)
    with store.write() as ledger:
        ledger.save_study(replace(old, members=members))
    again = ask("benchmark", name="b", methods="jtt", seeds=1)
    assert again.study.members == study.members
    assert [run.config.seed for run in again.runs] == [0, 1, 2]


def test_a_search_of_a_corrected_method_goes_on_as_it_began(idle):
    store, ask = idle
    study = ask(
        "tune", name="t", method="jtt", trials=2, jtt_weight=3, ranges="jtt_weight=2:9"
    ).study
    plan = replace(study.plan, base=replace(study.plan.base, results_version=1))
    with store.write() as ledger:
        ledger.save_study(replace(study, plan=plan))
    again = ask("tune", name="t", method="jtt", trials=4).study.plan
    assert (again.base, again.space, again.trials) == (plan.base, plan.space, 4)


def test_an_evaluation_says_what_overlaps_and_what_differs(idle, tmp_path):
    store, ask = idle
    study = ask("benchmark", name="b", methods="baseline", seeds=1).study
    other = write_cohort(tmp_path / "other", rows=30)
    other.write_text(DATASET.replace("[60]", "[50]").replace("ill = {", "sick = {"))
    warnings = " ".join(submit_evaluation(store, study, other).warnings)
    for part in ("20 patient ids", "20 identical rows", "'sick' is taken for", "'age' has"):
        assert part in warnings
    with pytest.raises(InputError, match="already a study"):
        submit_evaluation(store, study, other, {"name": "b"})


def test_a_study_is_repaired_and_evaluated_at_frozen_thresholds(lab):
    methods = ("--methods", "thresholds,refit", "--seeds", "1")
    table = lab.json("benchmark", lab.dataset, "--name", "b", *methods)
    # The other hospital holds exactly the test rows, with its features in another order.
    with lab.dataset.with_name("rows.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row.pop("split") == "test"]
    with (lab.folder / "rows.csv").open("w") as file:
        writer = csv.DictWriter(file, list(rows[0])[::-1])
        writer.writeheader()
        writer.writerows(rows)
    other = lab.folder / "other.toml"
    other.write_text(DATASET.replace('split = "split"\n', ""))

    done = lab.wgeo("evaluate", "b", other, "--name", "there")
    assert "overlap" not in done.stderr
    for here, there in zip(table["rows"], lab.json("export", "there")["rows"], strict=True):
        for key in ("name", "auc", "eodds", "matched"):
            assert there[key] == here[key]
    run = lab.store.study("b").members[1].run
    assert (
        lab.json("evaluate", run, other)["test"]["eodds"] == lab.json("show", run)["test"]["eodds"]
    )
    assert len(lab.store.runs()) == 6
