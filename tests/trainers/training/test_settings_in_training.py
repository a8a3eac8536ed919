"""--average, --patience, --weight-decay and --schedule."""

import math

import numpy as np
import pytest
import torch

from tests.trainers.small_runs import after, configured, of_kind, results, run, small_cohort
from trainers import events
from trainers.runtime import Runtime, Stopped
from trainers.settings.catalogue import METHODS
from trainers.trained_model import TrainedModel
from trainers.training.average import Average
from trainers.training.learner import Learner
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import apply_model

COHORT = small_cohort(labels=3)
ALL_ON = {"average": True, "weight_decay": 0.1, "schedule": "cosine", "patience": 5}


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    return small_cohort(train_rows=200, images_in=tmp_path_factory.mktemp("images"))


def watch_steps(monkeypatch, look):
    step, seen = Learner.step, []

    def watched(learner, *arguments):
        step(learner, *arguments)
        seen.append(look(learner))

    monkeypatch.setattr(Learner, "step", watched)
    return seen


def test_the_average_of_weights_and_buffers_is_validated_and_kept(images, tmp_path, monkeypatch):
    live = watch_steps(
        monkeypatch, lambda it: {n: t.double() for n, t in it.model.state_dict().items()}
    )
    config = configured(images, average=True, select="last", batch_size=100, epochs=8)
    run(config, images, tmp_path)
    folder = RunFolder(tmp_path)
    trained = TrainedModel.load(folder.best)
    for name, kept in trained.model.state_dict().items():
        if kept.is_floating_point():
            expected = 0
            for step, state in enumerate(live):
                expected += max(100 / 200, 9 / (step + 9)) * (state[name] - expected)
            torch.testing.assert_close(kept, expected.float())
    assert not torch.allclose(trained.model.head.weight.double(), live[-1]["head.weight"])
    scores = apply_model(trained, config, images, images.rows("validation"), Runtime("cpu"), "")
    np.testing.assert_array_equal(scores, np.load(folder.validation_scores(8)))


def test_a_mask_of_infinities_is_not_averaged():
    model = torch.nn.Linear(1, 1)
    model.mask = torch.nn.Buffer(torch.tensor([0, -math.inf]))
    average = Average(model, 0.1)
    average.follow()
    assert average.model.mask.tolist() == [0, -math.inf]


@pytest.mark.parametrize("method", ["jtt", "fairbatch"])
def test_averaging_leaves_the_course_of_training_alone(method, tmp_path):
    plain, averaged = (
        run(configured(COHORT, method, average=on, epochs=3), COHORT, tmp_path / str(on))
        for on in (False, True)
    )
    plain, averaged = (of_kind(seen, events.Epoch) for seen in (plain, averaged))
    assert [e.losses for e in plain] == [e.losses for e in averaged]
    assert plain[-1].validation_loss != averaged[-1].validation_loss


@pytest.mark.parametrize("method", METHODS)
def test_every_method_resumes_exactly_with_them_all_on(method, tmp_path):
    config = configured(COHORT, method, select="last", **ALL_ON)
    run(config, COHORT, tmp_path / "whole")
    for calls in (2, 4):
        with pytest.raises(Stopped):
            run(config, COHORT, tmp_path / "broken", should_stop=after(calls))
    run(config, COHORT, tmp_path / "broken")
    assert results(tmp_path / "broken") == results(tmp_path / "whole")


def test_the_cosine_falls_from_the_learning_rate_towards_zero(tmp_path, monkeypatch):
    rates = watch_steps(monkeypatch, lambda it: {g["lr"] for g in it._optimiser.param_groups})
    run(configured(COHORT, schedule="cosine", weight_decay=0.1), COHORT, tmp_path)
    expected = [0.01 * math.cos(math.pi * step / 12) ** 2 for step in range(6)]
    assert [rate for (rate,) in rates] == pytest.approx(expected)


def test_decay_is_decoupled_and_spares_biases(tmp_path):
    def trained(name, **settings):
        config = configured(COHORT, epochs=1, batch_size=65, **settings)
        run(config, COHORT, tmp_path / name)
        return TrainedModel.load(RunFolder(tmp_path / name).best).model.head

    start, plain = trained("start", lr=1e-12), trained("plain")
    decayed = trained("decayed", weight_decay=10)
    torch.testing.assert_close(decayed.weight, plain.weight - 0.01 * 10 * start.weight)
    assert torch.equal(decayed.bias, plain.bias)


@pytest.mark.parametrize("rule", ["auc", "loss"])
def test_patience_stops_a_run_and_resuming_does_not_prolong_it(rule, tmp_path):
    config = configured(COHORT, select=rule, epochs=200, lr=0.05, patience=3)
    seen = run(config, COHORT, tmp_path / "whole")
    last = of_kind(seen, events.Epoch)[-1].epoch
    assert last == seen[-1].epoch + 3 < 200

    def die_after_the_last_checkpoint(event):
        scored = RunFolder(tmp_path / "broken").validation_scores(last).exists()
        if scored and isinstance(event, events.Checkpointed):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(config, COHORT, tmp_path / "broken", emit=die_after_the_last_checkpoint)
    assert run(config, COHORT, tmp_path / "broken") == [seen[0], seen[-1]]
    assert results(tmp_path / "broken") == results(tmp_path / "whole")
