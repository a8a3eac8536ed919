from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from studies.exports.export import ExportOptions, export, export_json
from studies.exports.verdicts import verdict_of
from studies.results.verdict import in_patients, report_verdict
from studies.store.store import Store
from tests.studies.exports.finished import ATTRIBUTES, add_study, config, make_cohort, regularized
from tests.trainers.metrics import simulated
from trainers.metrics.evaluate import evaluate
from trainers.training.score_files import save_scores

COHORT = make_cohort(labels=("glaucoma",))
TRUTH = COHORT.truth
OLD, MALE = simulated.older(TRUTH), TRUTH.groups[:, 1:] - 0.5
ON_TEST = (COHORT.splits == 2)[:, None]
FAIR = simulated.SEPARATION * TRUTH.labels + simulated.noise(np.random.RandomState(9), TRUTH)
UNFAIR = FAIR + OLD
CONFIGS = {
    "baseline": config("baseline"),
    "gdro": config("gdro", gdro_eta=0.01),
    "wgeo": regularized(0.5, 0.5),
    "thresholds": config("thresholds", max_auc_drop=0.01),
}
NOISE = np.random.RandomState(1).normal(size=FAIR.shape)


@pytest.fixture
def judged(tmp_path):
    """The verdict on a study whose methods give these scores, and the baseline UNFAIR ones."""
    store = Store(tmp_path / "store")

    def judge(*, cohort=COHORT, seeds=2, fates=None, options=None, held_out=None, **scores):
        scores = {"baseline": UNFAIR} | scores

        def of(config, truth):
            return scores[config.method] + 0.05 * np.random.RandomState(config.seed).normal(
                size=FAIR.shape
            )

        name = f"study {len(store.studies())}"
        cohort = replace(cohort, fingerprint=f"f{len(store.studies())}")
        arms = {method: CONFIGS[method] for method in scores}
        study = add_study(store, name, arms, seeds=seeds, cohort=cohort, scores=of, fates=fates)
        for member in (m for m in study.members if m.arm == "thresholds"):
            crossed = (scores["thresholds"] if held_out is None else held_out)[
                cohort.rows("validation")
            ]
            save_scores(store.folder(member.run).held_out_scores, crossed.astype("f4"))
        judge.study = study
        return verdict_of(store, study, ExportOptions(**options or {}))

    judge.store = store
    return judge


def test_a_real_gain_is_recommended_confirmed_and_counted_in_patients(judged):
    verdict = judged(gdro=FAIR + 0.6 * OLD, wgeo=FAIR)
    assert (verdict.recommended, verdict.confirmed) == ("wgeo", True)
    assert verdict.headline.startswith("Take Worst-group EO")
    row = export_json(judged.store, [judged.study.name])["rows"][0]
    young, old = (round(100 - 100 * g["tpr"].mean) for g in row["labels"]["glaucoma"]["groups"][:2])
    assert (
        f"under-diagnoses age <60: there it misses {young} of 100 patients with glaucoma, "
        f"against {old} of 100 in age 60+" in verdict.text
    )
    assert "over-diagnoses age 60+" in verdict.text


def test_the_groups_that_lose_are_named(judged):
    verdict = judged(wgeo=FAIR)
    assert {("60+", "tpr"), ("<60", "fpr")} <= {(harm.group, harm.rate) for harm in verdict.harmed}
    assert "age 60+" in verdict.harms[0]
    assert "gains nothing" not in verdict.text


def test_a_gap_that_narrows_only_from_above_is_called_so(judged):
    verdict = judged(wgeo=UNFAIR - 1.2 * TRUTH.labels * (OLD > 0), options={"max_auc_drop": 1})
    assert "So age <60 gains nothing there: that gap narrows only because age 60+" in verdict.text
    assert verdict.harms[0].startswith("It harms age 60+")


def test_the_test_labels_cannot_change_the_recommendation(judged):
    methods = {
        "gdro": np.where(ON_TEST, FAIR, FAIR + 0.6 * OLD),
        "wgeo": np.where(ON_TEST, FAIR + 2 * OLD, FAIR),
    }
    verdict = judged(**methods)
    assert (verdict.recommended, verdict.confirmed) == ("wgeo", False)
    assert "test does not confirm it: there the gaps are wider" in verdict.headline
    for labels in (1 - TRUTH.labels, np.zeros_like(TRUTH.labels)):
        truth = replace(TRUTH, labels=np.where(ON_TEST, labels, TRUTH.labels))
        assert judged(cohort=replace(COHORT, truth=truth), **methods).recommended == "wgeo"


def test_a_moved_threshold_is_no_help(judged):
    verdict = judged(wgeo=UNFAIR + 1.5)
    assert (verdict.recommended, verdict.confirmed) == ("baseline", False)
    assert verdict.headline.startswith("Nothing helps")


def test_a_method_over_the_auc_budget_is_passed_over_and_named(judged):
    verdict = judged(wgeo=FAIR + 1.5 * NOISE)
    assert verdict.recommended == "baseline"
    assert "Worst-group EO, costs 0." in verdict.text
    assert judged(wgeo=FAIR + 1.5 * NOISE, options={"max_auc_drop": 0.3}).recommended == "wgeo"


def test_an_auc_loss_that_shows_only_on_test_is_not_confirmed(judged):
    verdict = judged(wgeo=FAIR + 1.5 * NOISE * ON_TEST)
    assert (verdict.recommended, verdict.confirmed) == ("wgeo", False)


def test_an_attribute_for_evaluation_only_does_not_steer(judged):
    methods = {"baseline": UNFAIR + MALE, "gdro": FAIR + 0.7 * OLD, "wgeo": FAIR + MALE}
    assert judged(**methods).recommended == "gdro"
    attributes = (ATTRIBUTES[0], replace(ATTRIBUTES[1], trains=False))
    hidden = replace(COHORT, truth=replace(TRUTH, attributes=attributes))
    assert judged(cohort=hidden, **methods).recommended == "wgeo"


def test_methods_that_read_attributes_can_be_ruled_out(judged):
    verdict = judged(wgeo=FAIR + 0.5 * OLD, thresholds=FAIR)
    assert verdict.recommended == "thresholds"
    assert "validation favours Worst-group EO (--no-attribute-methods)" in verdict.text
    blind = verdict_of(judged.store, judged.study, ExportOptions(attribute_methods=False))
    assert blind.recommended == "wgeo"
    assert "which you ruled out" in blind.text


def test_a_repair_competes_on_scores_that_its_fit_did_not_see(judged):
    assert judged(wgeo=FAIR + 0.5 * OLD, thresholds=FAIR, held_out=UNFAIR).recommended == "wgeo"


def test_an_unfinished_study_confirms_nothing(judged):
    verdict = judged(wgeo=FAIR, fates={("wgeo", 1): "queued"})
    assert (verdict.recommended, verdict.confirmed) == ("wgeo", False)
    assert verdict.headline.startswith("So far")
    assert "leaves out 1 of 4 runs, and may change" in verdict.text
    assert judged(wgeo=FAIR, seeds=1, fates={("baseline", 0): "queued"}).recommended is None


def test_validation_alone_shows_no_test_figure(judged):
    verdict = judged(wgeo=FAIR, options={"split": "validation"})
    assert (verdict.recommended, verdict.confirmed) == ("wgeo", False)
    assert "on test" not in verdict.text.lower()


def test_lost_scores_do_not_read_as_nothing_helps(judged):
    judged(wgeo=FAIR)
    judged.store.folder(judged.study.members[1].run).validation_scores(1).unlink()
    verdict = verdict_of(judged.store, judged.study)
    assert verdict.recommended is None
    assert "scores are gone" in verdict.headline


def test_a_fair_model_is_not_accused_or_cleared():
    text = report_verdict(evaluate(FAIR, TRUTH, [simulated.THRESHOLD])).text
    assert "diagnoses" not in text
    assert "does not show that it is fair" in text


def test_one_answer_for_all_is_not_called_fair():
    verdict = report_verdict(evaluate(FAIR, TRUTH, [100.0], resamples=100), "")
    assert verdict.fails == (
        "The model gives everyone the same answer for glaucoma, which looks fair and helps no one.",
    )


def test_rare_errors_are_counted_in_a_thousand():
    assert in_patients(0.31, 0.12) == ([31, 12], "100")
    assert in_patients(0.014, 0.004) == ([14, 4], "1,000")


def test_every_study_opens_with_its_verdict_and_tuning_keeps_its_keys(studied):
    for name in ("bench", "abl", "rough"):
        verdict = export_json(studied, [name])["verdict"]
        assert verdict["recommended"] in studied.study(name).arms
        assert " ".join(export(studied, [name]).split()).startswith(verdict["text"])
    tuning = export_json(studied, ["tune"])
    assert tuning["verdict"].startswith("Recommended")
    assert tuning["conclusion"]["recommended"] == f"trial {tuning['recommended']['number']}"
    assert not tuning["conclusion"]["confirmed"]


def test_the_threshold_that_is_handed_over_is_told_when_it_differs(judged):
    assert "own threshold" not in judged(wgeo=FAIR).text
    verdict = judged(wgeo=FAIR - 0.5)
    row = export_json(judged.store, [judged.study.name])["rows"][-1]
    missed = round(100 - 100 * row["tpr"].mean)
    assert f"which it is saved with, it misses {missed} of 100 cases" in verdict.text
    assert "remain" not in verdict.text
    assert "Gaps beyond chance remain" in judged(wgeo=FAIR + 0.7 * OLD).text


def test_the_choice_shows_its_validation_figures(judged):
    judged(gdro=FAIR + 2 * OLD, wgeo=FAIR)
    exported = export_json(judged.store, [judged.study.name], ExportOptions(split="validation"))
    baseline, *rows = exported["rows"]
    told = {own["name"]: own for own in exported["verdict"]["validation"]}
    assert list(told) == ["wgeo", "gdro"]
    for row in rows:
        change = row["matched"].joint_eodds.mean - baseline["matched"].joint_eodds.mean
        assert told[row["name"]]["matched_eodds"] == pytest.approx(change)
        assert told[row["name"]]["auc"] == pytest.approx(row["delta_auc"].mean)


def test_a_worse_rate_in_a_group_too_small_to_name_is_not_hidden():
    report = evaluate(UNFAIR, TRUTH, [simulated.THRESHOLD])
    label = report.labels["glaucoma"]
    young = label.groups[0]
    small = structs.replace(young, group="<20", tpr=young.tpr - 0.05, underdiagnosed=False)
    labels = {"glaucoma": structs.replace(label, groups=(small, *label.groups))}
    assert "worse still" not in report_verdict(report).text
    text = report_verdict(structs.replace(report, labels=labels)).text
    assert "under-diagnoses age <60" in text
    assert "(age <20 may fare worse still)" in text
