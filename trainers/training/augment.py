"""Augmentation: one random linear map per image, applied to a whole batch on its device."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

MAX_DEGREES = 15
SCALES = (0.9, 1.1)


def draw_warps(augment: str, rows: int, random: np.random.Generator) -> Tensor | None:
    """(rows, 2, 3): maps from output to input coordinates, or None for no augmentation."""
    if augment == "none":
        return None
    angle, scale, mirror = np.zeros(rows), np.ones(rows), np.ones(rows)
    if augment in ("flip", "flip-affine", "dihedral"):
        mirror = random.choice((-1.0, 1.0), rows)
    if augment in ("affine", "flip-affine"):
        angle = np.radians(random.uniform(-MAX_DEGREES, MAX_DEGREES, rows))
        scale = random.uniform(*SCALES, rows)
    if augment == "dihedral":
        angle = random.integers(4, size=rows) * np.pi / 2
    cos, sin, shift = np.cos(angle) / scale, np.sin(angle) / scale, np.zeros(rows)
    warps = np.stack((mirror * cos, -sin, shift, mirror * sin, cos, shift), axis=1)
    return torch.from_numpy(warps.astype(np.float32)).view(rows, 2, 3)


def warp(images: Tensor, warps: Tensor) -> Tensor:
    """images: float (rows, channels, size, size). What comes from outside the image is black."""
    grid = functional.affine_grid(warps, list(images.shape), align_corners=False)
    return functional.grid_sample(images, grid, align_corners=False)
