"""What every method must do, whatever its rule."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.trainers.small_runs import after, configured, of_kind, results, run, small_cohort
from trainers import events
from trainers.methods.method import Batch, build_method
from trainers.methods.rows import TrainingRows
from trainers.metrics.truth import Attribute
from trainers.models.classifier import image_classifier
from trainers.runtime import Stopped
from trainers.settings.catalogue import METHODS
from trainers.training.hardware import Hardware
from trainers.training.inputs import Inputs
from trainers.training.learner import Learner

VARIANTS = [(name, {}) for name in METHODS]
VARIANTS += [("adv", {"adv_input": "logits"}), ("gdro", {"gdro_balanced": False})]
every_variant = pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)
every_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    return small_cohort(images_in=tmp_path_factory.mktemp("images"))


@every_variant
@pytest.mark.parametrize("labels", [1, 3])
def test_learns_with_missing_values_and_a_group_of_one(method, options, labels, tmp_path):
    cohort = small_cohort(train_rows=200, labels=labels)
    seen = run(configured(cohort, method, epochs=3, **options), cohort, tmp_path, test=True)
    epochs = of_kind(seen, events.Epoch)
    assert [epoch.epoch for epoch in epochs] == [1, 2, 3]
    assert all({"total", "bce"} <= epoch.losses.keys() for epoch in epochs)
    assert of_kind(seen, events.Tested)[0].test.auc > 0.75


@every_variant
@pytest.mark.parametrize("labels", [1, 3])
def test_a_step_never_waits_for_the_host(method, options, labels, images):
    """On the meta device, reading a value or mixing devices raises."""
    config, hardware = configured(images, method, **options), Hardware(torch.device("meta"))
    rows = TrainingRows.of(small_cohort(labels=labels).truth)
    model = image_classifier(config, labels)
    learner = Learner(config, model, build_method(config, rows, model.head.in_features), hardware)
    gradients = []
    model.head.weight.register_hook(gradients.append)
    pixels = Inputs(np.zeros((8, 16, 16, 1), np.uint8), hardware)
    parts = (np.arange(8), rows.labels[:8], rows.membership[:8].astype(np.float32))
    batch = Batch(*(hardware.send(torch.from_numpy(part)) for part in parts), 0.5)
    learner.step(pixels.on_device(pixels.array, hardware.send(torch.zeros(8, 2, 3))), batch)
    assert [gradient.device.type for gradient in gradients] == ["meta"]


@every_method
@pytest.mark.parametrize("batch_size", [64, 1000])
def test_batchnorm_gets_65_rows_at_any_batch_size(method, batch_size, images, tmp_path):
    # At 8 px the last BatchNorm has nothing but rows to average over.
    config = configured(images, method, batch_size=batch_size, epochs=1, image_size=8)
    assert of_kind(run(config, images, tmp_path), events.Trained)[0].epoch == 1


@every_variant
def test_stopping_at_every_step_changes_nothing(method, options, tmp_path):
    cohort = small_cohort(labels=3)
    config = configured(cohort, method, **options)
    whole = of_kind(run(config, cohort, tmp_path / "whole"), events.Epoch)
    seen, stops = [], 0
    while not of_kind(seen, events.Trained):
        try:
            # Scoring starts over when stopped, and an epoch may end with two passes of it.
            patience = 2 if stops % 2 else 1
            run(config, cohort, tmp_path / "broken", emit=seen.append, should_stop=after(patience))
        except Stopped:
            stops += 1
    assert stops >= 4
    assert results(tmp_path / "broken") == results(tmp_path / "whole")
    assert [(e.losses, e.picked) for e in of_kind(seen, events.Epoch)] == [
        (e.losses, e.picked) for e in whole
    ]


@every_method
def test_resuming_replays_augmentation_and_batchnorm(method, images, tmp_path):
    config = configured(images, method)
    run(config, images, tmp_path / "whole")
    with pytest.raises(Stopped):
        run(config, images, tmp_path / "broken", should_stop=after(7))
    run(config, images, tmp_path / "broken")
    assert results(tmp_path / "broken") == results(tmp_path / "whole")


@every_method
def test_sees_neither_test_rows_nor_hidden_attributes(method, tmp_path):
    cohort = small_cohort()
    config, truth, test = configured(cohort, method), cohort.truth, cohort.rows("test")
    run(config, cohort, tmp_path / "plain")
    labels, features = truth.labels.copy(), cohort.features.copy()
    labels[test], features[test] = 1 - labels[test], np.nan
    hidden = replace(
        truth,
        labels=labels,
        attributes=(Attribute("site", ("a", "b"), trains=False), *truth.attributes),
        groups=np.hstack((labels.astype(np.int16), truth.groups)),
    )
    run(config, replace(cohort, truth=hidden, features=features), tmp_path / "other")
    assert results(tmp_path / "plain" / "scores") == results(tmp_path / "other" / "scores")


@every_method
def test_trains_when_every_attribute_is_hidden(method, tmp_path):
    cohort = small_cohort(train_rows=200)
    attributes = tuple(replace(a, trains=False) for a in cohort.truth.attributes)
    cohort = replace(cohort, truth=replace(cohort.truth, attributes=attributes))
    seen = run(configured(cohort, method), cohort, tmp_path)
    assert of_kind(seen, events.Trained)[0].validation.auc > 0.75


@pytest.mark.parametrize(
    ("method", "off"),
    [
        ("wgeo", {"lambda_pos": 0, "lambda_neg": 0}),
        ("jtt", {"jtt_weight": 1}),
        ("adv", {"adv_strength": 0}),
        ("fami", {"fami_mu": 0}),
        ("prior", {"prior_tau": 0}),
    ],
)
def test_switched_off_it_is_exactly_the_baseline(method, off, images, tmp_path):
    run(configured(images), images, tmp_path / "baseline")
    run(configured(images, method, **off), images, tmp_path / "off")
    run(configured(images, method), images, tmp_path / "on")
    baseline = results(tmp_path / "baseline" / "scores")
    assert results(tmp_path / "off" / "scores") == baseline != results(tmp_path / "on" / "scores")


def test_all_methods_start_from_the_same_weights(tmp_path):
    cohort = small_cohort()
    for method in METHODS:
        run(configured(cohort, method, lr=1e-12, epochs=1), cohort, tmp_path / method)
    first, *others = (np.load(path) for path in tmp_path.glob("*/scores/validation-1.npy"))
    np.testing.assert_allclose(others, [first] * (len(METHODS) - 1), atol=1e-6)
