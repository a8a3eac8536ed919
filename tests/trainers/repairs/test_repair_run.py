"""A repair as a run, on real trained parents."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from studies.exports.figures.canvas import drawn
from studies.exports.figures.repair import repair_figure
from studies.exports.tables.repair import repair_sentence, repair_tables
from tests.trainers.small_runs import after, configured, results, run, small_cohort
from trainers.errors import TrainingError
from trainers.events import Epoch, Progress, Started, Trained
from trainers.metrics.truth import Attribute
from trainers.repairs import refit
from trainers.repairs.record import read_record
from trainers.repairs.run import repair
from trainers.repairs.trade_off import mean_auc
from trainers.runtime import Runtime, Stopped
from trainers.trained_model import TrainedModel
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import apply_model, evaluate_test

both = pytest.mark.parametrize("method", ["thresholds", "refit"])


@pytest.fixture(scope="module")
def parent(tmp_path_factory):
    """The old are ill more often, and the last feature gives age away. `site` is not to be seen."""
    cohort, random = small_cohort(train_rows=2320, labels=2), np.random.default_rng(0)
    truth, old = cohort.truth, cohort.truth.groups[:, :1] == 1
    labels = (random.random((2400, 2)) < 0.15 + 0.4 * old).astype(np.float32)
    features = random.normal(size=(2400, 6)).astype(np.float32)
    features[:, :2] += 1.5 * labels
    features[:, -1:] += 3 * old
    truth = replace(
        truth,
        attributes=(*truth.attributes, Attribute("site", ("a", "b"), trains=False)),
        groups=np.column_stack([truth.groups, features[:, 0] > 0]).astype(np.int16),
        labels=np.where(np.isnan(truth.labels), np.nan, labels),
    )
    splits = (np.arange(2400) % 6 - 3).clip(0).astype(np.int8)
    cohort = replace(cohort, truth=truth, features=features, splits=splits)
    config, path = (
        configured(cohort, "wgeo", lambda_pos=0.01, lambda_neg=0),
        tmp_path_factory.mktemp("p"),
    )
    run(config, cohort, path, test=True)
    return config, cohort, RunFolder(path)


def mend(method, config, cohort, parent, path, **runtime):
    config = msgspec.structs.replace(config.using(method, max_auc_drop=0.03), parent="parent")
    events = []
    repair(config, cohort, parent, RunFolder(path), Runtime("cpu", emit=events.append, **runtime))
    return config, RunFolder(path), [event for event in events if not isinstance(event, Progress)]


@both
def test_a_repair_leaves_a_fairer_model_that_scores_like_any_other(parent, method, tmp_path):
    config, folder, events = mend(method, *parent, tmp_path)
    cohort = parent[1]
    assert list(map(type, events)) == [Started, Epoch, Trained]
    trained, rows = TrainedModel.load(folder.best), cohort.rows("validation")
    logits = apply_model(trained, config, cohort, rows, Runtime("cpu"), "")
    assert np.array_equal(logits, np.load(folder.validation_scores(1)))
    assert trained.card.thresholds == events[-1].validation.thresholds
    assert [own.attribute for own in trained.card.offsets] == ["age", "sex"] * (method != "refit")

    evaluate_test(config, cohort, folder, Runtime("cpu"))
    truth = cohort.truth.take(cohort.rows("test"))

    def lead_of_the_healthy_old(scores):
        healthy, old = truth.labels[:, 0] == 0, truth.groups[:, 0] == 1
        return scores[healthy & old, 0].mean() - scores[healthy & ~old, 0].mean()

    before, now = (lead_of_the_healthy_old(np.load(f.test_scores)) for f in (parent[2], folder))
    assert now < 0.6 * before

    # The record describes the model that was saved.
    record, seen = read_record(folder.repair), np.flatnonzero(cohort.splits < 2)
    logits = apply_model(trained, config, cohort, seen, Runtime("cpu"), "")
    assert mean_auc(logits, cohort.truth.take(seen)) == pytest.approx(record.chosen.auc, abs=1e-5)
    path, groups = repair_tables(record)
    assert [row[-1].text for row in path.rows if row[-1].text] == ["parent", "chosen"]
    assert {"age young", "age old"} <= {row[1].text for row in groups.rows}
    assert f"{record.chosen.joint_eodds:.3f}" in repair_sentence(record)
    if method == "refit":
        assert b"Chosen" in drawn([repair_figure(record)], "svg")


@both
def test_no_repair_sees_test_rows_or_an_evaluation_only_attribute(parent, method, tmp_path):
    config, cohort, trained = parent
    test, truth = cohort.rows("test"), cohort.truth
    labels, groups, features = truth.labels.copy(), truth.groups.copy(), cohort.features.copy()
    labels[test], groups[test], features[test] = 1 - labels[test], 0, np.nan
    groups[:, 2] = np.arange(len(groups)) % 2
    other = replace(cohort, features=features, truth=replace(truth, labels=labels, groups=groups))
    first, second = (
        results(mend(method, config, each, trained, tmp_path / name)[1].path)
        for name, each in (("a", cohort), ("b", other))
    )
    assert read_record(RunFolder(tmp_path / "a").repair).changed
    # That table lists every attribute, for people.
    assert {name for name in first if first[name] != second[name]} == {"validation.csv"}


@both
def test_a_stopped_repair_is_made_again_to_the_same_bytes(parent, method, tmp_path):
    untouched = results(parent[2].path)
    for calls in (0, 12):
        with pytest.raises(Stopped):
            mend(method, *parent, tmp_path, should_stop=after(calls))
    first = results(mend(method, *parent, tmp_path)[1].path)
    assert results(mend(method, *parent, tmp_path)[1].path) == first
    assert results(parent[2].path) == untouched


@both
def test_a_small_cohort_of_images_is_left_as_it_was(method, tmp_path):
    cohort = small_cohort(train_rows=8, images_in=tmp_path / "images")
    config, trained = configured(cohort, epochs=1), RunFolder(tmp_path / "parent")
    run(config, cohort, trained.path)
    _, folder, _ = mend(method, config, cohort, trained, tmp_path / "repair")
    record = read_record(folder.repair)
    assert repair_sentence(record).startswith("Nothing was changed: there are too few patients")
    assert repair_tables(record) == []
    for path in (folder.validation_scores(1), folder.held_out_scores):
        assert np.array_equal(np.load(path), np.load(trained.validation_scores(1)))
    with pytest.raises(TrainingError, match="itself a repair"):
        mend(method, config, cohort, folder, tmp_path / "again")


def test_components_come_in_row_order_from_a_sample(monkeypatch):
    monkeypatch.setattr(refit, "SAMPLE_ROWS", 50)
    random = np.random.default_rng(0)
    features = (random.normal(size=(333, 5)) @ random.normal(size=(5, 40)) + 3).astype(np.float32)
    order = refit.sample_first(333)
    found = refit.leading_components(np.array_split(features[order], 20), order)
    assert found.values.shape == (333, 5)
    weights = random.normal(size=(2, 6))
    change, bias = found.head_change(weights)
    expected = found.values @ weights[:, :-1].T + weights[:, -1]
    assert features @ change.T + bias == pytest.approx(expected, abs=1e-3)
