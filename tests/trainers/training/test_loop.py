import csv
import subprocess
import sys
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from tests.trainers.small_runs import configured, of_kind, results, run, small_cohort
from trainers import events
from trainers.cohorts.load import load_cohort
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.metrics.truth import Attribute
from trainers.runtime import Runtime, Stopped
from trainers.settings.config import resolve
from trainers.trained_model import TrainedModel
from trainers.training import loop, progress
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import apply_model
from trainers.training.selection import Rule

COHORT = small_cohort(labels=3)


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_reports_each_epoch_before_its_checkpoint(tmp_path):
    seen = run(configured(COHORT, "wgeo"), COHORT, tmp_path, test=True)
    kinds = [type(e).__name__ for e in seen if not isinstance(e, events.Progress)]
    assert kinds == ["Started", *["Epoch", "Checkpointed"] * 2, "Trained", "Tested"]
    assert (seen[0].device, seen[0].precision) == ("cpu", "float32")
    assert {"python", "torch", "wgeo"} <= seen[0].versions.keys()
    epoch = of_kind(seen, events.Epoch)[0]
    terms = epoch.losses
    assert terms["total"] == pytest.approx(terms["bce"] + (terms["eo_pos"] + terms["eo_neg"]) / 2)
    assert sum(picked.eo_pos for picked in epoch.picked) == pytest.approx(1)
    assert epoch.rows_per_second * epoch.seconds >= 96
    assert of_kind(seen, events.Trained)[0].validation.auc_interval is not None


@pytest.mark.parametrize("rule", ["auc", "last", "loss", "fair"])
def test_keeps_the_selected_epoch_and_tests_at_its_thresholds(rule, tmp_path):
    config = configured(COHORT, select=rule, epochs=6, lr=0.05, select_auc_drop=0.05)
    seen, folder = run(config, COHORT, tmp_path, test=True), RunFolder(tmp_path)
    chosen = Rule(rule, 0.05, ("age", "sex")).select(of_kind(seen, events.Epoch))
    assert of_kind(seen, events.Trained)[0].epoch == chosen.epoch
    assert not list(folder.contenders.iterdir()) and not folder.last.exists()

    rows, scores = COHORT.rows("validation"), np.load(folder.validation_scores(chosen.epoch))
    again = apply_model(TrainedModel.load(folder.best), config, COHORT, rows, Runtime("cpu"), "")
    np.testing.assert_array_equal(again, scores)
    thresholds = fit_thresholds(scores, COHORT.truth.take(rows))
    truth = COHORT.truth.take(COHORT.rows("test"))
    assert seen[-1].test == evaluate(np.load(folder.test_scores), truth, thresholds, intervals=True)


def test_the_seed_decides_the_result(tmp_path):
    for name, seed in (("first", 0), ("again", 0), ("other", 2**32 - 1)):
        run(configured(COHORT, seed=seed), COHORT, tmp_path / name)
    first, again, other = (results(tmp_path / name) for name in ("first", "again", "other"))
    assert first == again
    assert first["validation.csv"] != other["validation.csv"]


def test_training_leaves_the_test_rows_alone_and_can_be_repeated(tmp_path):
    first = run(configured(COHORT), COHORT, tmp_path)
    kept = results(tmp_path)
    assert not [name for name in kept if "test" in name]
    assert run(configured(COHORT), COHORT, tmp_path) == [first[0], first[-1]]
    assert results(tmp_path) == kept


def test_features_are_standardised_by_the_training_rows(tmp_path):
    features = COHORT.features.copy()
    features[COHORT.rows("train"), 4] = 0.1
    run(configured(COHORT), replace(COHORT, features=features), tmp_path)
    model, training = TrainedModel.load(RunFolder(tmp_path).best).model, features[:65]
    np.testing.assert_allclose(model.mean, training.mean(0), rtol=1e-5)
    np.testing.assert_allclose(model.std[:4], training.std(0)[:4], rtol=1e-5)
    assert model.std[4] == 1


def test_constant_scores_give_a_finite_threshold_and_a_warning(tmp_path):
    blind = replace(COHORT, features=np.ones_like(COHORT.features))
    report = run(configured(blind, "fami", select="fair"), blind, tmp_path, test=True)[-1].test
    assert report.constant and report.warnings
    assert np.isfinite(report.thresholds).all()


def test_tables_hold_exact_logits_and_inert_text(tmp_path):
    attributes = (
        Attribute("=cmd()", ("-1+1", 'a,"b"\n', "\x1b[2J")),
        Attribute("Split", ("F", "M")),
    )
    truth = replace(COHORT.truth, attributes=attributes)
    cohort = replace(COHORT, truth=truth, patient_ids=np.char.add("@", COHORT.patient_ids))
    report = run(configured(cohort), cohort, tmp_path, test=True)[-1].test
    table, rows = read_table(tmp_path / "test.csv"), cohort.rows("test")

    assert [(r["row"], r["patient"], r["split"]) for r in table] == [
        (f"r{row}", f"'@p{row}", "test") for row in rows
    ]
    logits = [[float(r[f"logit_y{i}"]) for i in range(3)] for r in table]
    assert logits == np.load(RunFolder(tmp_path).test_scores).tolist()
    np.testing.assert_array_equal([float(r["y1"] or "nan") for r in table], truth.labels[rows, 1])
    said_yes = [r["Split_"] for r in table if r["predicted_y0"] == r["y0"] == "1"]
    assert said_yes.count("M") == report.labels["y0"].groups[-1].tp
    assert {r["'=cmd()"] for r in table} == {"'-1+1", 'a,"b"\\n', ""}


def test_progress_comes_once_a_second_with_the_time_left(tmp_path, monkeypatch):
    ticks, now, seen = count(), [0.0], []
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])

    def quarter_of_a_second_passes():
        now[0] = next(ticks) / 4
        return False

    def note(event):
        if isinstance(event, events.Progress):
            seen.append((now[0], event))

    config = configured(COHORT, "jtt", batch_size=2)
    run(config, COHORT, tmp_path, should_stop=quarter_of_a_second_passes, emit=note)
    assert np.diff([moment for moment, _ in seen]).min() >= 1
    assert (np.diff([event.fraction for _, event in seen]) > 0).all()
    assert (seen[0][1].phase, seen[-1][1].phase) == ("first stage", "epoch 2/2")
    moment, event = seen[len(seen) // 2]
    assert event.seconds_left == pytest.approx(now[0] - moment, rel=0.1)


def test_a_long_epoch_is_checkpointed_on_the_way(tmp_path, monkeypatch):
    config = configured(COHORT, epochs=1)
    run(config, COHORT, tmp_path / "quick")
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    assert len(of_kind(run(config, COHORT, tmp_path / "long"), events.Checkpointed)) == 5
    assert results(tmp_path / "long") == results(tmp_path / "quick")


def test_can_be_stopped_while_caching_images(tmp_path, monkeypatch):
    monkeypatch.setenv("WGEO_CACHE", str(tmp_path / "cache"))
    cohort = small_cohort(images_in=tmp_path / "images")
    with pytest.raises(Stopped):
        run(configured(cohort), cohort, tmp_path / "run", should_stop=lambda: True)
    assert not RunFolder(tmp_path / "run").last.exists()


WARM = """
import os, sys, pathlib, torch
from tests.trainers.small_runs import configured, run, small_cohort
from trainers.settings.catalogue import METHODS
from trainers.training.loop import warm_up
threads = len(os.listdir("/proc/self/task"))
warm_up()
assert not torch.cuda.is_initialized() and len(os.listdir("/proc/self/task")) == threads
before, cohort = set(sys.modules), small_cohort()
for method in METHODS:
    run(configured(cohort, method), cohort, pathlib.Path(sys.argv[1], method), test=True)
print(*set(sys.modules) - before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_after_warming_up_a_run_imports_nothing_heavy(tmp_path, pytestconfig):
    command = [sys.executable, "-c", WARM, tmp_path]
    imported = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True).split()
    assert len(imported) < 10, imported


@pytest.mark.slow
@pytest.mark.parametrize(("name", "floor"), [("ham10000", 0.85), ("chexnet", 0.80)])
def test_the_baseline_reaches_its_auc_on_real_data(name, floor, real_data, tmp_path):
    cohort = load_cohort(real_data / name / "dataset.toml")
    config = resolve("baseline", 0, cohort.defaults, images=cohort.images is not None)
    assert run(config, cohort, tmp_path, test=True)[-1].test.auc >= floor
