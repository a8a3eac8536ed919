import json

import numpy as np
import pytest
from typer.testing import CliRunner

from studies.results.mistakes import mistakes
from trainers.errors import InputError
from wgeo_tui.cli.main import app


@pytest.fixture
def errors(studied):
    def run(*arguments):
        command = ["errors", *map(str, arguments), "--store", str(studied.path)]
        return CliRunner().invoke(app, command, catch_exceptions=False).stdout

    return run


def baselines(store, study):
    return [store.run(m.run) for m in store.study(study).members if m.arm == "baseline"]


def test_the_rows_are_those_that_the_report_counts(studied):
    run = baselines(studied, "bench")[0]
    for name, label in studied.reports(run.id).test.labels.items():
        for group in label.groups:
            asked = {"label": name, "groups": [(group.attribute, group.group)]}
            for kind, expected in (("missed", group.fn), ("false-alarm", group.fp)):
                assert len(mistakes(studied, run, kind=kind, **asked).rows) == expected


def test_each_row_of_a_released_run_leads_to_its_patient_and_picture(released_store):
    run = baselines(released_store, "demo")[0]
    cohort = released_store.cohort(run.cohort.fingerprint)
    logits = dict(
        zip(cohort.rows("test"), np.load(released_store.folder(run.id).test_scores), strict=True)
    )
    found = mistakes(released_store, run).rows
    assert found
    for mistake in found:
        index, label = mistake.index, cohort.truth.label_names.index(mistake.label)
        assert (mistake.row, mistake.patient) == (cohort.row_ids[index], cohort.patient_ids[index])
        assert mistake.image == cohort.images.paths[index]
        assert mistake.logit == logits[index][label]
        assert cohort.truth.labels[index, label] == (mistake.kind == "missed")


def test_the_worst_come_first(studied, errors):
    asked = baselines(studied, "bench")[0].id[:12], "--label", "Glaucoma", "--json", "--kind"
    missed, flagged = (json.loads(errors(*asked, kind)) for kind in ("missed", "false-alarm"))
    assert {"row", "patient", "label", "kind", "score"} <= missed[0].keys()
    assert [m["score"] for m in missed] == sorted(m["score"] for m in missed)
    assert [m["score"] for m in flagged] == sorted((m["score"] for m in flagged), reverse=True)
    assert missed[-1]["score"] < missed[0]["threshold"] <= flagged[-1]["score"]


def test_a_study_counts_the_seeds_that_miss_each_row(studied):
    seeds = [
        {(m.row, m.label) for m in mistakes(studied, run).rows}
        for run in baselines(studied, "bench")
    ]
    found = mistakes(studied, studied.study("bench")).rows
    assert {(m.row, m.label): m.wrong_seeds for m in found} == {
        key: sum(key in seed for seed in seeds) for key in set.union(*seeds)
    }
    assert [m.wrong_seeds for m in found] == sorted((m.wrong_seeds for m in found), reverse=True)
    assert {m.seeds for m in found} == {3}
    assert {m.seeds for m in mistakes(studied, baselines(studied, "bench")[0]).rows} == {3}


def test_groups_add_within_an_attribute_and_narrow_across(errors):
    def groups(*flags):
        return {tuple(m["groups"].values()) for m in json.loads(errors("bench", "--json", *flags))}

    assert groups("--group", "Sex=f", "--group", "age=<60") == {("<60", "F")}
    assert len(groups("--group", "sex=F", "--group", "sex=M")) == 4


def test_another_operating_point_moves_the_errors(errors):
    asked = "bench", "--json", "--kind", "missed", "--operating-point"
    assert (
        0
        < len(json.loads(errors(*asked, "sensitivity=0.99")))
        < len(json.loads(errors(*asked, "youden")))
    )


def test_the_table_is_short_and_the_file_whole(errors, tmp_path):
    assert "worst 20" in errors("bench")
    assert "\x1b[31m" not in errors("../R&D_50%")
    errors("bench", "-o", tmp_path / "all.csv")
    lines = (tmp_path / "all.csv").read_text().splitlines()
    assert len(lines) == 1 + len(json.loads(errors("bench", "--json")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bench", "--group", "sex=X"), "'sex=F', 'sex=M'"),
        (("bench", "--label", "glacoma"), "Did you mean 'glaucoma'"),
        (("bench", "--method", "jtt"), "--method takes 'baseline', 'gdro', 'wgeo'"),
        (("tune", "--split", "test"), "no test scores"),
        (("tune", "--method", "trial 4"), "has finished"),
    ],
)
def test_refusals_name_the_fix(errors, arguments, message):
    with pytest.raises(InputError, match=message):
        errors(*arguments)
