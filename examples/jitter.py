"""An augmentation of your own: `wgeo train dataset.toml --augment jitter.py:brightness`."""

import torch


def brightness(images):
    """images: a training batch on its device, (rows, 3, size, size), from 0 to 1."""
    gain = torch.empty(len(images), 1, 1, 1, device=images.device).uniform_(0.8, 1.2)
    return (images * gain).clamp(0, 1)
