"""Reading ahead, and the precision of scoring."""

import threading

import numpy as np
import pytest
import torch

from tests.trainers.small_runs import configured, run, small_cohort
from trainers.models.classifier import Classifier
from trainers.models.small import small_cnn
from trainers.training.hardware import Hardware
from trainers.training.inputs import BATCHES_AHEAD, Inputs

PIXELS = np.random.default_rng(0).integers(256, size=(60, 4, 4, 1), dtype=np.uint8)
BATCHES = np.random.default_rng(1).permutation(60).reshape(-1, 3)
CPU = Hardware(torch.device("cpu"))


def test_later_batches_are_read_while_the_first_is_slow_and_come_in_order():
    overtaken, asked = threading.Event(), []

    class Disk:
        ndim = 4

        def __getitem__(self, rows):
            asked.append(rows)
            if rows[0] == BATCHES[0, 0]:
                assert overtaken.wait(60)
            if rows[0] == BATCHES[BATCHES_AHEAD, 0]:
                overtaken.set()
            return PIXELS[rows]

    read = Inputs(Disk(), CPU).read(BATCHES)
    first = next(read)
    assert len(asked) == BATCHES_AHEAD + 1
    np.testing.assert_array_equal([first, *read], PIXELS[BATCHES])


def test_giving_up_leaves_no_thread_behind():
    before, read = set(threading.enumerate()), Inputs(PIXELS, CPU).read(BATCHES)
    next(read)
    read.close()
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("freeze", [False, True])
def test_tf32_is_off_whenever_rows_are_scored(freeze, tmp_path, monkeypatch, request):
    monkeypatch.setenv("WGEO_CACHE", str(tmp_path / "cache"))
    torch.backends.cuda.matmul.allow_tf32 = True
    request.addfinalizer(lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", False))
    features, seen = Classifier.features, set()

    def watched(model, inputs):
        flags = torch.backends.cudnn.allow_tf32, torch.backends.cuda.matmul.allow_tf32
        seen.add((model.training, *flags))
        return features(model, inputs)

    monkeypatch.setattr(Classifier, "features", watched)
    cohort = small_cohort(images_in=tmp_path)
    torch.save(small_cnn().state_dict(), tmp_path / "w.pt")
    config = configured(cohort, "jtt", freeze=freeze, weights=str(tmp_path / "w.pt"))
    run(config, cohort, tmp_path / "run", test=True)
    assert seen == {(True, True, True), (False, False, False)}
