"""From a cohort to the inputs and the starting model that a configuration asks for."""

import numpy as np
import torch
from numpy.typing import NDArray

from trainers.cohorts.cohort import Cohort
from trainers.images.cache import open_images
from trainers.models.classifier import Classifier, feature_classifier, image_classifier
from trainers.settings.config import RunConfig
from trainers.training.frozen import frozen_features
from trainers.training.hardware import Hardware
from trainers.training.inputs import Inputs
from trainers.training.progress import Pacer


def open_inputs(
    config: RunConfig, cohort: Cohort, hardware: Hardware, pacer: Pacer, cores: int
) -> Inputs:
    images, size = cohort.images, config.image_size
    if images is None or size is None:
        assert cohort.features is not None
        return Inputs(cohort.features, hardware)

    def pixels() -> Inputs:
        cached = open_images(images, size, pacer.preparing("caching images"), cores)
        return Inputs(np.asarray(cached), hardware)

    if config.freeze:
        return Inputs(frozen_features(config, images, pixels, pacer, cores), hardware)
    return pixels()


def starting_model(
    config: RunConfig, inputs: Inputs, rows: NDArray[np.intp], labels: int, *, blank: bool = False
) -> Classifier:
    """It depends on the seed and the training `rows`, and not on the method."""
    torch.manual_seed(config.seed)
    if inputs.are_images:
        return image_classifier(config, labels, blank=blank)
    return feature_classifier(config, labels, *inputs.moments(rows), blank=blank)
