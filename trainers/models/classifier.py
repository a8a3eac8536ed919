"""The model that a run trains: standardise, backbone, linear head."""

from pathlib import Path

import torch
from torch import Tensor, nn

from trainers.models.backbones import Backbone, image_backbone, wrong_size
from trainers.models.small import MLP_WIDTH, mlp
from trainers.models.weights import load_backbone, read_weights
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
    pretrained = config.weights == "pretrained" and not blank
    backbone = image_backbone(config.model, size, pretrained=pretrained)
    if not blank:
        _load_file(config, backbone)
    try:
        with torch.no_grad():
            width = backbone.module.eval()(torch.zeros(1, 3, size, size)).shape[1]
    except (RuntimeError, AssertionError, ValueError) as error:
        raise wrong_size(config.model, size, error) from error
    mean, std = (torch.tensor(values).view(-1, 1, 1) for values in (backbone.mean, backbone.std))
    return Classifier(backbone.module.train(), width, labels, mean, std)


def feature_classifier(
    config: RunConfig, labels: int, mean: Tensor, std: Tensor, *, blank: bool = False
) -> Classifier:
    backbone = Backbone(mlp(len(mean)))
    # A frozen run's weights file belongs to the backbone that made the features.
    if not blank and not config.freeze:
        _load_file(config, backbone)
    return Classifier(backbone.module, MLP_WIDTH, labels, mean, std)


def _load_file(config: RunConfig, backbone: Backbone) -> None:
    if config.weights not in ("pretrained", "none"):
        state = read_weights(Path(config.weights), config.weights_sha256)
        source = f"The weights in {config.weights}"
        load_backbone(backbone.module, state, backbone.removed, source, config.model)
