"""For a machine with a CUDA device: `make test-gpu`."""

import numpy as np
import pytest
import torch

from tests.trainers.small_runs import after, configured, of_kind, run, small_cohort
from trainers import events
from trainers.errors import TrainingError
from trainers.runtime import Runtime, Stopped
from trainers.settings.catalogue import METHODS
from trainers.training.learner import Learner
from trainers.training.run_folder import RunFolder
from trainers.training.scoring import evaluate_test

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="torch sees no CUDA device"),
]
DEVICE = "cuda"
every_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    return small_cohort(train_rows=400, images_in=tmp_path_factory.mktemp("images"))


@every_method
@pytest.mark.parametrize("precision", ["auto", "float32", "bfloat16", "float16"])
def test_every_method_learns_and_resumes_in_every_precision(method, precision, images, tmp_path):
    if precision == "bfloat16" and torch.cuda.is_available() and not torch.cuda.is_bf16_supported():
        pytest.skip("this GPU has no bfloat16")
    config = configured(images, method, precision=precision, epochs=4, augment="flip")
    with pytest.raises(Stopped):
        run(config, images, tmp_path, device=DEVICE, should_stop=after(20))
    seen = run(config, images, tmp_path, device=DEVICE, test=True)
    assert seen[0].device == DEVICE
    assert seen[-1].test.auc > 0.75


@every_method
def test_a_resumed_run_agrees_with_an_unbroken_one(method, tmp_path):
    cohort = small_cohort(labels=3)
    config = configured(cohort, method, select="last")
    run(config, cohort, tmp_path / "whole", device=DEVICE)
    with pytest.raises(Stopped):
        run(config, cohort, tmp_path / "broken", device=DEVICE, should_stop=after(6))
    run(config, cohort, tmp_path / "broken", device=DEVICE)
    whole, broken = (np.load(path) for path in tmp_path.glob("*/scores/validation-2.npy"))
    np.testing.assert_allclose(broken, whole, atol=1e-3)


@every_method
def test_steps_after_the_first_never_wait_for_the_gpu(method, images, tmp_path, monkeypatch):
    step, steps = Learner.step, []

    def watched(learner, inputs, batch):
        torch.cuda.set_sync_debug_mode("error" if steps else "default")
        try:
            steps.append(step(learner, inputs, batch))
        finally:
            torch.cuda.set_sync_debug_mode("default")

    monkeypatch.setattr(Learner, "step", watched)
    run(configured(images, method), images, tmp_path, device=DEVICE)
    assert len(steps) >= 26


@pytest.mark.parametrize(("first", "second"), [(DEVICE, "cpu"), ("cpu", DEVICE)])
def test_a_run_moves_between_gpu_and_cpu(first, second, images, tmp_path):
    config, seen = configured(images, "adv", epochs=4, augment="flip"), []
    with pytest.raises(Stopped):
        run(config, images, tmp_path, device=first, should_stop=after(20))
    run(config, images, tmp_path, device=second)
    evaluate_test(config, images, RunFolder(tmp_path), Runtime(first, emit=seen.append))
    assert seen[-1].test.auc > 0.75


@pytest.mark.parametrize(
    "settings", [{"model": "resnet34"}, {"model": "densenet121"}, {"compile": True}], ids=str
)
def test_the_papers_models_and_compilation(settings, images, tmp_path):
    config = configured(images, "wgeo", weights="none", image_size=32, lr=0.001, **settings)
    first, second = of_kind(run(config, images, tmp_path, device=DEVICE), events.Epoch)
    assert second.losses["total"] < first.losses["total"]


def test_running_out_of_gpu_memory_gives_advice(images, tmp_path):
    config = configured(images, model="resnet34", weights="none")
    torch.cuda.empty_cache()
    torch.cuda.set_per_process_memory_fraction(1e-4)
    try:
        with pytest.raises(TrainingError, match="Out of memory"):
            run(config, images, tmp_path, device=DEVICE)
    finally:
        torch.cuda.set_per_process_memory_fraction(1.0)
