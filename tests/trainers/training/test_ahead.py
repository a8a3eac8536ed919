"""What is known before a run is queued: that its model can be built, and the disk it takes."""

import subprocess

import pytest
import torch

from tests.trainers.small_runs import configured, run, small_cohort
from trainers.errors import InputError
from trainers.models.small import mlp
from trainers.training import vetting
from trainers.training.ahead import disk_needed
from trainers.training.run_folder import RunFolder
from trainers.training.vetting import vet_model

TABLE = small_cohort()


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    return small_cohort(images_in=tmp_path_factory.mktemp("images"))


@pytest.fixture(autouse=True)
def asked(monkeypatch, tmp_path):
    """Each process that is started."""
    monkeypatch.setenv("WGEO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(vetting, "_answers", {})
    start, started = subprocess.run, []
    monkeypatch.setattr(subprocess, "run", lambda *a, **k: started.append(a) or start(*a, **k))
    return started


def test_our_small_models_need_no_process(images, asked):
    assert vet_model(configured(images)) == vet_model(configured(TABLE), features=6) == []
    assert asked == []


def test_unfit_weights_are_refused(tmp_path):
    torch.save(mlp(5).state_dict(), tmp_path / "w.pt")
    with pytest.raises(InputError, match=r"do not fit mlp: '0.weight' is \[128, 5\], not"):
        vet_model(configured(TABLE, weights=str(tmp_path / "w.pt")), features=6)


def test_what_is_left_out_is_said_each_time_and_found_once(tmp_path, asked):
    torch.save(mlp(6).state_dict() | {"loss.weight": torch.ones(1)}, tmp_path / "w.pt")
    for method in ("baseline", "wgeo"):
        config = configured(TABLE, method, weights=str(tmp_path / "w.pt"))
        (warning,) = vet_model(config, features=6)
        assert warning.endswith("left out are loss.")
        vetting._answers.clear()  # as in the next command
    assert len(asked) == 1


def test_a_machine_that_cannot_build_the_model_still_queues_it(images, monkeypatch):
    monkeypatch.setattr("sys.executable", "false")
    (warning,) = vet_model(configured(images, model="resnet18"))
    assert "could not be built on this machine" in warning


@pytest.mark.slow
def test_a_mistyped_model_is_refused(images):
    with pytest.raises(InputError, match="Did you mean 'resnet18'"):
        vet_model(configured(images, model="timm:resnet188"))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"select": "fair", "average": True}])
def test_a_finished_run_is_little_more_than_its_weights(settings, images, tmp_path):
    config = configured(images, model="resnet18", weights="none", **settings)
    folder, sizes = tmp_path / "run", []

    def measure(_=None):
        sizes.append(sum(path.stat().st_size for path in folder.rglob("*")))

    run(config, images, folder, test=True, emit=measure)
    need = disk_needed(config, 1, 40, 40)
    assert sizes[-1] <= 1.2 * RunFolder(folder).best.stat().st_size
    assert need.finished == pytest.approx(sizes[-1], rel=0.05)
    assert max(sizes) <= need.training <= 2.5 * max(sizes)
