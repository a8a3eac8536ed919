import socket
import subprocess
import sys

import pytest
import safetensors.torch
import torch
from torchvision import models

from tests.trainers.small_runs import after, configured, results, run, small_cohort
from trainers.errors import InputError, TrainingError
from trainers.models.classifier import image_classifier
from trainers.runtime import Stopped
from trainers.settings.config import resolve
from trainers.settings.model_names import TORCHVISION_MODELS, check_model_name
from trainers.trained_model import TrainedModel
from trainers.training.run_folder import RunFolder

LIGHT = "shufflenet_v2_x0_5"


def classifier(model, weights="none", size=32):
    settings = {"model": model, "weights": str(weights), "image_size": size}
    return image_classifier(resolve("baseline", 0, settings, images=True), labels=3)


def assert_holds(model, state):
    for name, tensor in model.backbone.state_dict().items():
        assert torch.equal(tensor, state[name]), name


def test_the_list_of_names_is_torchvisions():
    assert sorted(TORCHVISION_MODELS) == models.list_models(models)


def test_a_wrong_name_is_refused_with_a_suggestion_and_without_torch():
    with pytest.raises(InputError, match="Did you mean 'densenet121'"):
        check_model_name("DenseNet-121", images=True)
    with pytest.raises(InputError, match="timm:NAME"):
        check_model_name("timm:local-dir:/somewhere", images=True)
    light = "import sys, trainers.settings.config, trainers.runtime, trainers.training.selection"
    subprocess.run(
        [sys.executable, "-c", f"{light}; assert 'torch' not in sys.modules"], check=True
    )


QUICK = [("resnet34", 512), ("densenet121", 1024), ("squeezenet1_1", 512), ("timm:resnet18", 512)]
OTHERS = [
    ("alexnet", 4096, 64),
    ("convnext_tiny", 768, 32),
    ("efficientnet_b0", 1280, 32),
    ("googlenet", 1024, 32),
    ("inception_v3", 2048, 96),
    ("maxvit_t", 512, 224),
    ("mnasnet0_5", 1280, 32),
    ("mobilenet_v3_small", 1024, 32),
    ("regnet_x_400mf", 400, 32),
    ("swin_t", 768, 32),
    ("vgg11", 4096, 32),
    ("vit_b_32", 768, 64),
    ("timm:vit_tiny_patch16_224", 192, 32),
]


@pytest.mark.parametrize(
    ("model", "width", "size"),
    [(*case, 32) for case in QUICK] + [pytest.param(*c, marks=pytest.mark.slow) for c in OTHERS],
)
def test_every_family_gives_pooled_features_and_logits(model, width, size):
    built = classifier(model, size=size).to(memory_format=torch.channels_last)
    assert built.head.in_features == width
    assert built(torch.rand(2, 3, size, size)).shape == (2, 3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("squeezenet1_1", "cannot take images of 8 px"),
        ("vit_b_32", "cannot take images of 8 px"),
        ("timm:resnet188", "Did you mean 'resnet18'"),
        ("timm:resnet18.nope", "It has: resnet18.a1_in1k"),
    ],
)
def test_a_model_that_cannot_be_built_says_why(model, message):
    with pytest.raises(TrainingError, match=message):
        classifier(model, size=8)


@pytest.mark.parametrize("form", ["plain", "wrapped", "safetensors"])
def test_loads_a_weights_file_without_its_head(form, tmp_path):
    state, path = models.get_model(LIGHT).state_dict(), tmp_path / "weights"
    if form == "safetensors":
        safetensors.torch.save_file(state, path)
    else:
        wrapped = {"epoch": 3, "state_dict": {f"module.{n}": t for n, t in state.items()}}
        torch.save(wrapped if form == "wrapped" else state, path)
    assert_holds(classifier(LIGHT, path), state)


def test_loads_densenets_published_names(tmp_path):
    state = models.densenet121().state_dict()
    old = {
        name.replace("norm1.", "norm.1.").replace("conv2.", "conv.2."): tensor
        for name, tensor in state.items()
        if "num_batches" not in name
    }
    torch.save(old, tmp_path / "old.pth")
    assert_holds(classifier("densenet121", tmp_path / "old.pth"), state)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state.pop("conv1.0.weight"), "'conv1.0.weight' is missing"),
        (lambda state: state.update({"stage5.w": torch.ones(1)}), "'stage5.w' is not in the model"),
        (lambda state: state.update({"conv1.1.bias": torch.ones(1)}), r"is \[1\], not \[24\]"),
    ],
)
def test_weights_are_never_loaded_in_part(change, message, tmp_path):
    state = models.get_model(LIGHT).state_dict()
    change(state)
    torch.save(state, tmp_path / "w.pt")
    with pytest.raises(TrainingError, match=f"do not fit {LIGHT}: .*{message}"):
        classifier(LIGHT, tmp_path / "w.pt")


def test_a_runs_weights_start_another_run_unless_they_have_changed(tmp_path):
    cohort, best = small_cohort(images_in=tmp_path), RunFolder(tmp_path / "first").best
    run(configured(cohort), cohort, best.parent)
    assert_holds(classifier("small-cnn", best), TrainedModel.load(best).model.backbone.state_dict())
    config = configured(cohort, weights=str(best))
    best.write_bytes(best.read_bytes()[:-1] + b"!")
    with pytest.raises(TrainingError, match="has changed since this run was queued"):
        run(config, cohort, tmp_path / "second")


@pytest.fixture
def offline(monkeypatch, tmp_path):
    def unreachable(*_, **__):
        raise OSError("Network is unreachable")

    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr(socket, "getaddrinfo", unreachable)


@pytest.mark.parametrize("model", [LIGHT, "timm:resnet10t.c3_in1k"])
def test_weights_that_cannot_be_downloaded_are_never_replaced_by_random_ones(model, offline):
    with pytest.raises(TrainingError, match=r"Cannot download .*--weights FILE.*--weights none"):
        classifier(model, "pretrained")


def test_pretrained_weights_come_from_torchs_own_cache(offline, tmp_path):
    name = models.get_model_weights(LIGHT).IMAGENET1K_V1.url.rpartition("/")[2]
    cached, state = tmp_path / "torch/hub/checkpoints" / name, models.get_model(LIGHT).state_dict()
    cached.parent.mkdir(parents=True)
    torch.save(state, cached)
    assert_holds(classifier(LIGHT, "pretrained"), state)


@pytest.mark.parametrize("precision", ["float32", "bfloat16", "float16"])
def test_dropout_and_loss_scaling_resume_exactly(precision, tmp_path, monkeypatch):
    def with_dropout():
        layers = torch.nn.Flatten(), torch.nn.Linear(3 * 16 * 16, 8), torch.nn.Dropout()
        return torch.nn.Sequential(*layers)

    monkeypatch.setattr("trainers.models.backbones.small_cnn", with_dropout)
    cohort = small_cohort(images_in=tmp_path)
    config = configured(cohort, "wgeo", precision=precision)
    run(config, cohort, tmp_path / "whole", test=True)
    with pytest.raises(Stopped):
        run(config, cohort, tmp_path / "broken", should_stop=after(7))
    torch.manual_seed(1234)
    run(config, cohort, tmp_path / "broken", test=True)
    assert results(tmp_path / "broken") == results(tmp_path / "whole")
