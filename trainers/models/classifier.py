"""The model that a run trains: standardise, backbone, linear head."""

from pathlib import Path

import torch
from torch import Tensor, nn

from trainers.models.backbones import Backbone, image_backbone, wrong_size
from trainers.models.matching import load_backbone
from trainers.models.small import mlp
from trainers.models.weights import read_weights
from trainers.own_code.adapters import own_backbone
from trainers.settings.config import RunConfig


class Classifier(nn.Module):
    """Takes raw features (rows, features), or RGB images from 0 to 1 (rows, 3, size, size)."""

    def __init__(
        self, backbone: nn.Module, width: int, labels: int, mean: Tensor, std: Tensor
    ) -> None:
        super().__init__()
        self.mean = nn.Buffer(mean)
        self.std = nn.Buffer(std)
        self.backbone = backbone
        self.head = nn.Linear(width, labels)

    def features(self, inputs: Tensor) -> Tensor:
        """(rows, width), in float32 so that the head can run outside autocast."""
        features: Tensor = self.backbone((inputs - self.mean) / self.std)
        return features.float()

    def forward(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.head(self.features(inputs))
        return logits


def image_classifier(config: RunConfig, labels: int, *, blank: bool = False) -> Classifier:
    """`blank` skips the starting weights, for a model about to be filled from a checkpoint."""
    assert config.image_size is not None
    size = config.image_size
    blank_image = torch.zeros(1, 3, size, size)
    if code := config.own("model"):
        backbone = Backbone(own_backbone(code))
        width = _width(backbone, blank_image)  # If it fails, the user sees their own line.
    else:
        pretrained = config.weights == "pretrained" and not blank
        backbone = image_backbone(config.model, size, pretrained=pretrained)
        try:
            width = _width(backbone, blank_image)
        except (RuntimeError, AssertionError, ValueError) as error:
            raise wrong_size(config.model, size, error) from error
    if not blank:
        _load_file(config, backbone)
    mean, std = (torch.tensor(values).view(-1, 1, 1) for values in (backbone.mean, backbone.std))
    return Classifier(backbone.module, width, labels, mean, std)


def feature_classifier(
    config: RunConfig, labels: int, mean: Tensor, std: Tensor, *, blank: bool = False
) -> Classifier:
    # A frozen run's model and weights file are those of the backbone that made the features.
    code = None if config.freeze else config.own("model")
    backbone = Backbone(own_backbone(code) if code else mlp(len(mean)))
    width = _width(backbone, torch.zeros(1, len(mean)))
    if not blank and not config.freeze:
        _load_file(config, backbone)
    return Classifier(backbone.module, width, labels, mean, std)


def _width(backbone: Backbone, row: Tensor) -> int:
    """This first pass also gives lazy layers their shapes."""
    with torch.no_grad():
        width: int = backbone.module.eval()(row).shape[1]
    backbone.module.train()
    return width


def _load_file(config: RunConfig, backbone: Backbone) -> None:
    if config.weights not in ("pretrained", "none"):
        state = read_weights(Path(config.weights), config.weights_sha256)
        source = f"The weights in {config.weights}"
        load_backbone(backbone.module, state, backbone.removed, source, config.model)
