"""The user's model and augmentation, in the forms that training expects."""

import random
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from trainers.errors import TrainingError
from trainers.own_code.loading import load
from trainers.settings.references import Code


def own_backbone(code: Code) -> nn.Module:
    """It gives (rows, width). A feature map is averaged over its height and width."""
    module = load(code)()
    if not isinstance(module, nn.Module):
        raise TrainingError(
            f"{code.name}() must return a torch.nn.Module, not {type(module).__name__}."
        )

    def pooled(_module: nn.Module, _inputs: object, output: object) -> Tensor:
        if not isinstance(output, Tensor) or output.ndim not in (2, 4):
            raise TrainingError(
                f"The backbone of {code.name}() gave {_described(output)}. It must give features "
                "as one tensor, (rows, width) or (rows, width, height, breadth)."
            )
        return output if output.ndim == 2 else output.mean((2, 3))

    module.register_forward_hook(pooled)
    return module


def own_augmentation(code: Code) -> Callable[[Tensor], Tensor]:
    augment = load(code)

    def augmented(inputs: Tensor) -> Tensor:
        # A checkpoint holds torch's generator alone, so the others follow from it.
        seed = int(torch.randint(2**31, ()))
        random.seed(seed)
        np.random.seed(seed)
        # Grey images share their memory between channels, and features may be the cohort's own.
        output = augment(inputs.clone())
        if not isinstance(output, Tensor) or output.shape != inputs.shape:
            raise TrainingError(
                f"{code.name} was given {_described(inputs)} and returned {_described(output)}. "
                "It must return a tensor of the same shape."
            )
        return output

    return augmented


def _described(value: object) -> str:
    if isinstance(value, Tensor):
        return f"a tensor of shape {tuple(value.shape)}"
    return "None" if value is None else f"a {type(value).__name__}"
