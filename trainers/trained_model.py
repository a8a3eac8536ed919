"""An epoch's weights, in one safetensors file with all that is needed to apply them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import msgspec
import safetensors.torch
from msgspec import Struct
from safetensors import SafetensorError, safe_open

from trainers.atomic import write_bytes
from trainers.errors import TrainingError
from trainers.failures import gist
from trainers.models.classifier import Classifier, feature_classifier, image_classifier
from trainers.settings.config import RunConfig

METADATA_KEY = "wgeo"


class ModelCard(Struct, frozen=True):
    config: RunConfig
    epoch: int
    labels: tuple[str, ...]
    thresholds: tuple[float, ...]
    """Logits, fitted on validation."""
    features: tuple[str, ...]


@dataclass(frozen=True)
class TrainedModel:
    model: Classifier
    card: ModelCard

    def save(self, path: Path) -> None:
        tensors = {name: t.cpu().contiguous() for name, t in self.model.state_dict().items()}
        metadata = {METADATA_KEY: msgspec.json.encode(self.card).decode()}
        write_bytes(path, safetensors.torch.save(tensors, metadata))

    @classmethod
    def load(cls, path: Path) -> Self:
        """On the CPU, in evaluation mode. Nothing is downloaded."""
        try:
            with safe_open(path, "pt") as file:
                card = msgspec.json.decode((file.metadata() or {})[METADATA_KEY], type=ModelCard)
            state = safetensors.torch.load_file(path)
        except (OSError, SafetensorError, KeyError, msgspec.DecodeError) as error:
            raise TrainingError(
                f"Cannot read the run's weights from {path} ({gist(error)}). "
                "Restore the file, or delete the run and train it again."
            ) from error
        config, labels = card.config, len(card.labels)
        if config.model == "mlp" or config.freeze:
            model = feature_classifier(config, labels, state["mean"], state["std"], blank=True)
        else:
            model = image_classifier(config, labels, blank=True)
        model.load_state_dict(state)
        return cls(model.eval(), card)
