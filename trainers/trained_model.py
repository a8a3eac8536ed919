"""An epoch's weights, in one safetensors file with all that is needed to apply them."""

from collections.abc import Iterator
from contextlib import contextmanager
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
from trainers.repairs.offsets import GroupOffsets
from trainers.settings.config import RunConfig

METADATA_KEY = "wgeo"


class ModelCard(Struct, frozen=True):
    config: RunConfig
    epoch: int
    labels: tuple[str, ...]
    thresholds: tuple[float, ...]
    """Logits, fitted on validation."""
    features: tuple[str, ...]
    offsets: tuple[GroupOffsets, ...] = ()
    """What `thresholds` adds to each group's logits."""

    @classmethod
    def read(cls, path: Path) -> Self:
        with _reading(path), safe_open(path, "pt") as file:
            return msgspec.json.decode((file.metadata() or {})[METADATA_KEY], type=cls)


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
        card = ModelCard.read(path)
        with _reading(path):
            state = safetensors.torch.load_file(path)
        config, labels = card.config, len(card.labels)
        if config.image_size is None or config.freeze:
            model = feature_classifier(config, labels, state["mean"], state["std"], blank=True)
        else:
            model = image_classifier(config, labels, blank=True)
        model.load_state_dict(state)
        return cls(model.eval(), card)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, SafetensorError, KeyError, msgspec.DecodeError) as error:
        raise TrainingError(
            f"Cannot read the run's weights from {path} ({gist(error)}). "
            "Restore the file, or delete the run and train it again."
        ) from error
