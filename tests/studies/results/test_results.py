import json

import numpy as np
import pytest
from msgspec.structs import replace

from studies.exports.export import ExportOptions, export, export_tables, live_tables
from studies.plans.queueing import queue_members
from studies.store import event_log
from studies.store.layout import StoreError
from studies.store.store import Store
from tests.studies.exports.finished import BENCHMARK, add_study, regularized, usual_scores
from tests.trainers.metrics.simulated import older
from trainers.events import Started


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def rows(store, name, **options):
    exported = json.loads(export(store, [name], "json", ExportOptions(**options)))
    return {row["name"]: row for row in exported["rows"]}


def reports(store, name, arm, split="test"):
    members = [member for member in store.study(name).members if member.arm == arm]
    return [getattr(store.reports(member.run), split) for member in members]


def mean_and_se(values):
    se = np.std(values, ddof=1) / len(values) ** 0.5
    return pytest.approx({"mean": np.mean(values), "se": se})


def column(table, header):
    index = [column.full for column in table.columns].index(header)
    return [row[index] for row in table.rows]


@pytest.mark.parametrize("split", ["test", "validation"])
def test_figures_are_means_and_errors_over_the_runs_reports(studied, split):
    row = rows(studied, "bench", split=split)["wgeo"]
    own, base = (reports(studied, "bench", arm, split) for arm in ("wgeo", "baseline"))
    assert row["seeds"] == 3
    assert row["auc"] == mean_and_se([report.auc for report in own])
    assert row["delta_auc"] == mean_and_se([a.auc - b.auc for a, b in zip(own, base, strict=True)])
    for key in ("age", "sex", "joint"):
        assert row["eodds"][key] == mean_and_se([report.eodds[key] for report in own])
        assert row["eom"][key] == mean_and_se([report.eom[key] for report in own])
    group = row["labels"]["cataract"]["groups"][1]
    assert group["fpr"] == mean_and_se([report.labels["cataract"].groups[1].fpr for report in own])


def test_the_papers_joint_error_is_across_attributes(studied):
    eodds = rows(studied, "bench", joint_se="attributes")["wgeo"]["eodds"]
    assert eodds["joint"] == mean_and_se([eodds["age"]["mean"], eodds["sex"]["mean"]])
    text = export(studied, ["bench"], "markdown", ExportOptions(joint_se="attributes"))
    assert "across attributes" in text


def test_unfinished_runs_are_shown_and_pairs_keep_their_seeds(studied):
    row = rows(studied, "rough")["gdro"]
    own, base = (reports(studied, "rough", arm)[1:] for arm in ("gdro", "baseline"))
    assert row["seeds"] == row["change"]["seeds"] == 2
    assert row["delta_auc"] == mean_and_se([a.auc - b.auc for a, b in zip(own, base, strict=True)])
    assert [(run["seed"], run["status"]) for run in row["unfinished"]] == [(0, "failed")]
    for format in ("terminal", "latex", "markdown", "csv", "json", "svg"):
        text = str(export(studied, ["rough"], format, ExportOptions(width=300)))
        assert "2 of 9 runs" in text
        assert "became NaN" in text


def test_a_deleted_run_is_shown(store):
    study = add_study(store, "s", seeds=2)
    with store.write() as ledger:
        ledger.remove_run(study.members[-1].run)
    assert rows(store, "s")["wgeo"]["unfinished"][0]["status"] == "deleted"


def test_one_seed_has_no_error_and_no_interval(store):
    add_study(store, "s", seeds=1)
    row = rows(store, "s")["wgeo"]
    assert row["auc"]["se"] is row["eodds"]["joint"]["se"] is None
    assert row["change"]["joint_eodds"]["interval"] is None
    assert "±" not in export(store, ["s"], "markdown")


@pytest.mark.parametrize("format", ["terminal", "latex", "markdown", "csv", "json"])
def test_a_study_with_nothing_finished_exports(store, format):
    add_study(store, "s", seeds=1, fates={(arm, 0): "queued" for arm in BENCHMARK})
    assert "3 of 3 runs" in export(store, ["s"], format)


def test_without_a_baseline_there_are_no_changes(store):
    add_study(store, "s", {"wgeo": BENCHMARK["wgeo"]}, seeds=2)
    row = rows(store, "s")["wgeo"]
    assert (row["delta_auc"], row["change"]) == ({"mean": None, "se": None}, None)
    assert export(store, ["s"], "svg").startswith(b"<?xml")


def test_a_planted_change_is_marked_and_a_copy_of_the_baseline_is_not(store):
    def scores(config, truth):
        return usual_scores(BENCHMARK["baseline"] if config.method == "gdro" else config, truth)

    add_study(store, "s", scores=scores)
    found = rows(store, "s")
    change = found["wgeo"]["change"]["joint_eodds"]
    assert change["interval"][0] < change["mean"] < change["interval"][1] < 0
    assert change["distinguishable"] is True
    assert found["gdro"]["change"]["joint_eodds"]["distinguishable"] is False
    assert found["gdro"]["change"]["comparisons"] == 2


def test_levelling_down_is_flagged(studied):
    found = rows(studied, "bench")
    flag = found["gdro"]["levelling_down"][0]
    assert (flag["attribute"], flag["rate"], flag["better"]["group"]) == ("age", "tpr", "60+")
    assert flag["worst"]["after"] == pytest.approx(flag["worst"]["before"], abs=0.005)
    assert found["wgeo"]["levelling_down"] == []


@pytest.mark.parametrize(
    "change",
    [lambda truth: 0.1, lambda truth: 0.6 * truth.labels * (older(truth) < 0)],
    ids=["a moved threshold", "levelling up"],
)
def test_other_changes_are_not_levelling_down(store, change):
    def scores(config, truth):
        return usual_scores(BENCHMARK["baseline"], truth) + (config.method == "wgeo") * change(
            truth
        )

    add_study(store, "s", seeds=2, scores=scores)
    assert rows(store, "s", changes=False)["wgeo"]["levelling_down"] == []


def test_the_best_is_bold_and_the_second_underlined(studied):
    (table,) = export_tables(studied, ["bench"], ExportOptions(tables=("main",)))
    for header, best in (("EOdds Joint", min), ("EOM Joint", max), ("AUC", max)):
        cells = column(table, header)
        first = best(cells, key=lambda cell: cell.data[0])
        second = best((c for c in cells if c is not first), key=lambda cell: cell.data[0])
        assert [cell for cell in cells if cell.bold] == [first]
        assert [cell for cell in cells if cell.underline] == [second]


def test_a_constant_classifier_never_wins(store):
    add_study(store, "s", seeds=2, scores=lambda c, t: usual_scores(c, t) * (c.method != "gdro"))
    table = live_tables(store, ["s"])[0]
    _, constant, regularized = column(table, "EOdds Joint")
    assert (constant.text, constant.bold, regularized.bold) == ("0.000", False, True)
    assert any("same answer" in note for note in table.notes)


def test_the_ablation_has_its_ticks_and_a_sorted_sweep(studied):
    main, sweep, *_ = export_tables(studied, ["abl"])
    assert ["".join(c.text for c in column(main, term)) for term in ("EO+", "EO−")] == [
        "✗✓✗✓",
        "✗✗✓✓",
    ]
    assert [cell.text for cell in column(sweep, "Strength")] == ["Baseline", "λ=0.1", "λ=2"]
    assert list(rows(studied, "abl")) == ["baseline", "eo+", "eo-", "both"]


def test_studies_with_other_attributes_stack(studied):
    table = live_tables(studied, ["bench", "../R&D_50%"])[0]
    assert len(table.sections) == 2
    assert [cell.data[0] is None for cell in column(table, "EOdds sex")] == [False] * 3 + [True] * 3


def test_lost_scores_stop_only_the_intervals(store):
    study = add_study(store, "s", seeds=2)
    store.folder(study.members[0].run).test_scores.write_bytes(b"")
    with pytest.raises(StoreError, match="--no-changes"):
        export(store, ["s"])
    assert len(live_tables(store, ["s"])[0].rows) == 3


def test_rows_say_what_made_them_and_a_note_says_how_they_differ(store):
    study = add_study(store, "s", seeds=1)
    for member in study.members:
        where = ("cuda:1", "bfloat16") if member.arm == "wgeo" else ("cpu", "float32")
        version = "2.9" if member.arm == "gdro" else "2.14"
        event_log.append(store.folder(member.run).events, Started(*where, 1, {"torch": version}))
    with store.write() as ledger:
        queue_members(ledger, replace(study, tuned={"wgeo": 30}), ())
    exported = json.loads(export(store, ["s"], "json"))
    assert exported["rows"][-1]["provenance"] == {
        "devices": ["cuda"],
        "precisions": ["bfloat16"],
        "versions": {"torch": ["2.14"]},
        "tuning_trials": 30,
    }
    notes = " ".join(exported["warnings"])
    for note in ("cuda (Worst-group EO)", "bfloat16 (Worst", "2.9 (GDRO)", "GDRO: untuned"):
        assert note in notes


def test_a_strength_of_zero_is_not_called_the_regularizer(store):
    add_study(store, "s", {**BENCHMARK, "wgeo": regularized(0, 0)}, seeds=1)
    table = export(store, ["s"], "markdown", ExportOptions(tables=("main",)))
    assert "| Baseline again (wgeo, λ = 0)" in table
    assert "| Worst-group EO" not in table
