from contextlib import nullcontext

import numpy as np
import pytest
import torch

from tests.trainers.small_runs import after, configured, results, run, small_cohort
from trainers.disks.locks import holding
from trainers.images.cache import open_images
from trainers.models.classifier import image_classifier
from trainers.models.small import small_cnn
from trainers.runtime import Stopped
from trainers.settings.catalogue import METHODS


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.setenv("WGEO_CACHE", str(tmp_path / "cache"))
    for seed in (0, 1):
        torch.manual_seed(seed)
        torch.save(small_cnn().state_dict(), tmp_path / f"{seed}.pt")
    return small_cohort(images_in=tmp_path / "images")


def frozen(cohort, folder, method="baseline", weights=0):
    return configured(cohort, method, freeze=True, weights=str(folder / f"{weights}.pt"))


def cached(folder):
    return sorted(folder.glob("cache/features/*.npy"))


def test_every_method_shares_one_copy_of_the_backbones_features(cohort, tmp_path):
    config = frozen(cohort, tmp_path)
    assert run(config, cohort, tmp_path / "first", test=True)[-1].test.auc > 0.7
    (path,) = cached(tmp_path)
    pixels = torch.tensor(np.array(open_images(cohort.images, 16))).permute(0, 3, 1, 2) / 255
    expected = image_classifier(config, 1).eval().features(pixels).detach()
    np.testing.assert_allclose(np.load(path), expected, atol=1e-6)

    inode = path.stat().st_ino
    for method in METHODS:
        run(frozen(cohort, tmp_path, method), cohort, tmp_path / method)
    assert [path.stat().st_ino for path in cached(tmp_path)] == [inode]
    run(frozen(cohort, tmp_path, weights=1), cohort, tmp_path / "other")
    assert len(cached(tmp_path)) == 2


def test_a_damaged_cache_is_rebuilt_by_whoever_gets_the_lock(cohort, tmp_path):
    config = frozen(cohort, tmp_path)
    run(config, cohort, tmp_path / "first")
    (path,) = cached(tmp_path)
    path.write_bytes(path.read_bytes()[:500])
    with holding(path.with_suffix(".lock"), 0), pytest.raises(Stopped):
        run(config, cohort, tmp_path / "second", should_stop=after(1))
    assert path.stat().st_size == 500
    run(config, cohort, tmp_path / "second")
    assert results(tmp_path / "second") == results(tmp_path / "first")


def test_a_lock_that_excludes_nobody_does_no_harm(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr("trainers.training.frozen.taking_turn", lambda *_: nullcontext())
    config, inodes = frozen(cohort, tmp_path), []

    def another_node_comes():
        if not inodes and list(tmp_path.glob("cache/features/.*.partial")):
            with torch.enable_grad():
                run(config, cohort, tmp_path / "second")
            inodes.append(cached(tmp_path)[0].stat().st_ino)
        return False

    run(config, cohort, tmp_path / "first", should_stop=another_node_comes)
    assert results(tmp_path / "first") == results(tmp_path / "second")
    assert [path.stat().st_ino for path in tmp_path.glob("cache/features/*")] == inodes
