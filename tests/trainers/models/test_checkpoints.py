"""Weights files as training scripts save them."""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import timm
import torch
from torchvision import models

from tests.trainers.models.test_models import LIGHT, assert_holds, classifier
from trainers.errors import TrainingError
from trainers.models.matching import load_backbone

STATE = models.get_model(LIGHT).state_dict()
OTHER = {name: tensor + 1 for name, tensor in STATE.items()}
ONE = torch.ones(1)


def under(prefix, state=STATE):
    return {prefix + name: tensor for name, tensor in state.items()}


BESIDE = {
    "args": argparse.Namespace(lr=0.1, data=Path("data"), sizes=np.arange(3)),
    "best_auc": np.float64(0.9),
    "history": defaultdict(list, loss=[0.5]),
}
SAVED = {
    "settings beside": ({"model": STATE, **BESIDE}, None),
    "nested prefixes": (under("module.net.encoder."), None),
    "wrapped inside": (
        {n.replace("stage2.", "stage2._orig_mod."): t for n, t in STATE.items()},
        None,
    ),
    "another head": (STATE | {"fc.0.weight": ONE}, None),
    "a loss": (STATE | {"criterion.pos_weight": ONE}, "left out are criterion."),
    "a decoder": (
        {"net": under("encoder.") | {"decoder.0.weight": ONE}, "optimizer": {"state": {0: ONE}}},
        "from 'net.encoder'; left out are net.decoder, optimizer.",
    ),
    "an average": ({"model_ema": OTHER, "net": STATE}, "from 'net'; left out are model_ema."),
    "two encoders": (
        under("encoder_k.", OTHER) | under("encoder_q."),
        "from 'encoder_q'; left out are encoder_k.",
    ),
    "the usual key": ({"best": OTHER, "state_dict": STATE}, "left out are best."),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_backbone_is_found_and_the_rest_is_named(form, tmp_path, caplog):
    saved, said = SAVED[form]
    torch.save(saved, tmp_path / "w.pt")
    assert_holds(classifier(LIGHT, tmp_path / "w.pt"), STATE)
    assert said in caplog.text if said else not caplog.text


def test_torchs_older_format_loads(tmp_path):
    torch.save({"model": STATE, **BESIDE}, tmp_path / "w.pt", _use_new_zipfile_serialization=False)
    assert_holds(classifier(LIGHT, tmp_path / "w.pt"), STATE)


def test_code_among_the_settings_is_named_and_never_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    torch.save({"model": STATE, "args": argparse.Namespace(hook=Touch())}, tmp_path / "w.pt")
    with pytest.raises(TrainingError, match=r"holds the object _?io\.open.*never unpickles"):
        classifier(LIGHT, tmp_path / "w.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("prefix", ["", "module.net.encoder."])
@pytest.mark.parametrize(
    ("saved", "asked", "message"),
    [("resnet34", "resnet18", "is not in the model"), ("resnet18", "resnet34", "is missing")],
)
def test_one_resnet_does_not_pass_for_another(saved, asked, message, prefix):
    with torch.device("meta"):
        names, module = models.get_model(saved).state_dict(), models.get_model(asked)
    state = {prefix + name: torch.zeros(()).expand(t.shape) for name, t in names.items()}
    with pytest.raises(TrainingError, match=f"'layer1.2.conv1.weight' {message}"):
        load_backbone(module, state, ("fc",), "They", asked)


def test_two_halves_of_a_backbone_do_not_make_one(tmp_path):
    halves = {f"{'ab'[n.startswith('stage4')]}.{n}": t for n, t in STATE.items()}
    torch.save(halves, tmp_path / "w.pt")
    with pytest.raises(TrainingError, match=r"'stage4\S*' is missing"):
        classifier(LIGHT, tmp_path / "w.pt")


def test_weights_that_diverged_are_refused(tmp_path):
    torch.save(STATE | {"conv1.1.bias": torch.full((24,), torch.nan)}, tmp_path / "w.pt")
    with pytest.raises(TrainingError, match=r"'conv1\.1\.bias' holds NaN"):
        classifier(LIGHT, tmp_path / "w.pt")


def test_a_model_that_reads_its_files_version_loads(tmp_path):
    state = dict(models.mnasnet0_5().state_dict())
    torch.save(state, tmp_path / "w.pt")
    assert_holds(classifier("mnasnet0_5", tmp_path / "w.pt"), state)


@pytest.mark.parametrize(
    ("build", "name", "leading"),
    [
        (lambda px: models.VisionTransformer(px, 8, 1, 1, 8, 8), "encoder.pos_embedding", 1),
        (lambda px: timm.create_model("test_vit", img_size=px, patch_size=8), "pos_embed", 1),
        (
            lambda px: timm.create_model("test_vit", img_size=px, patch_size=8, reg_tokens=4),
            "pos_embed",
            5,
        ),
    ],
)
def test_a_vits_positions_are_resized_to_the_image(build, name, leading, caplog):
    state, module = build(64).state_dict(), build(32)
    state[name][0, leading:] = torch.arange(8.0).repeat_interleave(8)[:, None]  # each patch's row
    # As in torchvision's published files.
    state = {key.replace("mlp.0.", "mlp.linear_1."): value for key, value in state.items()}
    load_backbone(module, state, (), "They", "a ViT")
    loaded = module.state_dict()[name][0]
    assert torch.equal(loaded[:leading], state[name][0, :leading])
    rows = torch.tensor([0.5, 2.5, 4.5, 6.5]).repeat_interleave(4)
    torch.testing.assert_close(loaded[leading:, 0], rows, atol=0.1, rtol=0)
    assert f"resized from {64 + leading} positions to {16 + leading}" in caplog.text


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A folder that stands for the repository lab/vit."""

    def download(repo_id, filename, **_):
        if repo_id != "lab/vit":
            raise OSError("404 Repository Not Found")
        return str(tmp_path / filename)

    monkeypatch.setattr("timm.models._hub.hf_hub_download", download)
    return tmp_path


def test_a_hub_name_gives_its_weights_and_normalisation_at_any_size(hub):
    state = timm.create_model("test_vit").state_dict()
    safetensors.torch.save_file(state, hub / "model.safetensors")
    described = {"input_size": [3, 160, 160], "fixed_input_size": True, "classifier": "head"}
    config = {"architecture": "test_vit", "pretrained_cfg": described | {"mean": [0.25] * 3}}
    (hub / "config.json").write_text(json.dumps(config))
    model = classifier("timm:hf-hub:lab/vit", "pretrained")
    assert torch.equal(model.backbone.cls_token, state["cls_token"])
    assert model.mean.flatten().tolist() == [0.25] * 3
    assert model(torch.rand(2, 3, 32, 32)).shape == (2, 3)


@pytest.mark.parametrize(
    ("name", "message"), [("lab/vti", "Cannot read lab/vti"), ("lab/vit", "not a model that")]
)
def test_a_wrong_hub_name_says_why(name, message, hub):
    (hub / "config.json").write_text('{"model_type": "vit"}')
    with pytest.raises(TrainingError, match=message):
        classifier(f"timm:hf-hub:{name}")
