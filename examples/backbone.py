"""A model of your own: `wgeo train dataset.toml --model backbone.py:tiny`."""

from torch import nn


def tiny():
    """It gets standardised RGB images. wgeo pools what it returns, and adds the head."""
    return nn.Sequential(
        nn.Conv2d(3, 16, 3, padding=1),
        nn.GroupNorm(4, 16),
        nn.GELU(),
        nn.Conv2d(16, 32, 3, stride=2, padding=1),
        nn.GroupNorm(4, 32),
        nn.GELU(),
    )
