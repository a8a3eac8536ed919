import numpy as np
import pytest
import torch

from trainers.training.augment import draw_warps, warp

IMAGE = torch.arange(36.0).view(6, 6)


def outcomes(augment):
    warped = warp(IMAGE.expand(100, 1, 6, 6), draw_warps(augment, 100, np.random.default_rng(0)))
    torch.testing.assert_close(warped, warped.round(), atol=1e-4, rtol=0)
    return {tuple(image.round().flatten().tolist()) for image in warped}


def test_flip_is_left_right_only():
    assert outcomes("flip") == {tuple(i.flatten().tolist()) for i in (IMAGE, IMAGE.fliplr())}


def test_dihedral_is_the_eight_flips_and_turns():
    turned = [side.rot90(turns) for side in (IMAGE, IMAGE.T) for turns in range(4)]
    assert outcomes("dihedral") == {tuple(image.flatten().tolist()) for image in turned}


@pytest.mark.parametrize(("augment", "mirrored"), [("affine", 0), ("flip-affine", 0.5)])
def test_affine_spans_its_stated_ranges(augment, mirrored):
    maps = draw_warps(augment, 5000, np.random.default_rng(0))[..., :2]
    scales, degrees = maps.det().abs().rsqrt(), torch.atan2(*maps[..., 1].T).rad2deg()
    assert [float(s) for s in scales.aminmax()] == pytest.approx([0.9, 1.1], abs=0.001)
    assert [float(d) for d in degrees.aminmax()] == pytest.approx([-15, 15], abs=0.1)
    assert (maps.det() < 0).float().mean().item() == pytest.approx(mirrored, abs=0.03)
