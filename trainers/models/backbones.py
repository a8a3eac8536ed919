"""Image backbones by name, without their classification layer."""

from typing import Any, NamedTuple

from torch import nn

from trainers.errors import TrainingError, did_you_mean
from trainers.failures import gist, is_out_of_memory
from trainers.models.matching import load_backbone
from trainers.models.small import small_cnn
from trainers.models.weights import State
from trainers.settings.model_names import HUB, TIMM


class Backbone(NamedTuple):
    module: nn.Module
    removed: tuple[str, ...] = ()
    """Layers that a weights file may hold although the module does not."""
    mean: tuple[float, ...] = (0.485, 0.456, 0.406)
    std: tuple[float, ...] = (0.229, 0.224, 0.225)


def image_backbone(model: str, size: int, *, pretrained: bool) -> Backbone:
    if model == "small-cnn":
        return Backbone(small_cnn())
    if model.startswith(TIMM):
        return _from_timm(model, size, pretrained)
    return _from_torchvision(model, size, pretrained)


def _from_torchvision(model: str, size: int, pretrained: bool) -> Backbone:
    from torchvision import models

    arguments: dict[str, Any] = {}
    removed: tuple[str, ...] = ()
    if model in ("googlenet", "inception_v3"):
        arguments = {"aux_logits": False, "transform_input": True, "init_weights": True}
        removed = ("aux1", "aux2", "AuxLogits")
    elif model.startswith("vit_"):
        arguments = {"image_size": size}
    try:
        module = models.get_model(model, weights=None, **arguments)
    except AssertionError as error:
        raise wrong_size(model, size, error) from error
    # SqueezeNet classifies with a convolution, and all the others with their last linear layer.
    kind = nn.Conv2d if model.startswith("squeezenet") else nn.Linear
    last = [name for name, layer in module.named_modules() if isinstance(layer, kind)][-1]
    module.set_submodule(last, nn.Identity())
    backbone = Backbone(module, (*removed, last))
    if pretrained:
        source = f"The pretrained weights for {size} px"
        load_backbone(module, _download_torchvision(model), backbone.removed, source, model)
    return backbone


def _download_torchvision(model: str) -> State:
    from torchvision import models

    # Not DEFAULT, which may name other weights in another release of torchvision.
    known = models.get_model_weights(model)
    weights = known.__members__.get("IMAGENET1K_V1", known.DEFAULT)
    try:
        state: State = weights.get_state_dict(progress=False, check_hash=True, weights_only=True)
    except Exception as error:
        raise _no_download(model, weights.url, error) from error
    return state


def _from_timm(model: str, size: int, pretrained: bool) -> Backbone:
    import timm

    name = model.removeprefix(TIMM)
    source = _on_hub(name) if name.startswith(HUB) else _in_timm(name)
    where = source.get("hf_hub_id") or source.get("url")
    if pretrained and not where:
        raise TrainingError(f"timm has no pretrained weights for '{name}'. {_WITHOUT_DOWNLOAD}")
    arguments: dict[str, Any] = {"img_size": size} if source.get("fixed_input_size") else {}
    try:
        module: Any = timm.create_model(name, pretrained=pretrained, num_classes=0, **arguments)
    except Exception as error:
        if not pretrained:
            raise wrong_size(model, size, error) from error
        raise _no_download(model, str(where), error) from error
    settings = module.pretrained_cfg
    heads = settings.get("classifier") or ()
    removed = (heads,) if isinstance(heads, str) else tuple(heads)
    return Backbone(module, removed, settings["mean"], settings["std"])


def _in_timm(name: str) -> dict[str, Any]:
    import timm

    if not timm.is_model(name):
        raise TrainingError(f"timm has no model '{name}'.{did_you_mean(name, timm.list_models())}")
    try:
        source = timm.get_pretrained_cfg(name)
    except RuntimeError as error:
        tags = ", ".join(timm.list_pretrained(name.partition(".")[0] + ".*")) or "none"
        raise TrainingError(f"timm has no weights called '{name}'. It has: {tags}.") from error
    return vars(source) if source else {}


def _on_hub(name: str) -> dict[str, Any]:
    from timm.models import is_model, load_model_config_from_hf

    repository = name.removeprefix(HUB)
    try:
        source, architecture, *_ = load_model_config_from_hf(repository)
    except KeyError:
        architecture = ""
    except Exception as error:  # As many kinds as there are HTTP libraries.
        raise TrainingError(
            f"Cannot read {repository} on the Hugging Face Hub ({gist(error)}). Check its name "
            "and your access to it. For nodes without a network, run `wgeo prepare` first."
        ) from error
    if not is_model(architecture):
        raise TrainingError(
            f"{repository} is not a model that this timm can build. Choose a repository made "
            "for timm, or build it yourself with --model FILE.py:function."
        )
    return dict(source)


_WITHOUT_DOWNLOAD = "Pass a file with --weights FILE, or train from scratch with --weights none."


def _no_download(model: str, source: str, error: Exception) -> Exception:
    """Downloads fail in as many ways as there are HTTP libraries, so callers catch them all."""
    if is_out_of_memory(error):
        return MemoryError()
    return TrainingError(
        f"Cannot download the pretrained weights of {model} from {source} ({gist(error)}). "
        f"{_WITHOUT_DOWNLOAD}"
    )


def wrong_size(model: str, size: int, error: Exception) -> Exception:
    if is_out_of_memory(error):
        return MemoryError()
    return TrainingError(
        f"{model} cannot take images of {size} px ({gist(error)}). "
        "Choose another --image-size, such as 224, or --model small-cnn for small images."
    )
