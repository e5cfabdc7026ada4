"""Combining masks, and region growing."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import segmentation

import gfflow
from gfflow import ops
from support import apply


def test_voxelwise_ops_match_numpy(rng):
    a, b = rng.integers(0, 9, (2, 6, 7), "uint8")
    for name in ("logical_and", "logical_or", "logical_xor"):
        np.testing.assert_array_equal(getattr(ops, name)(a, b > 4), getattr(np, name)(a, b > 4))
    np.testing.assert_array_equal(ops.logical_not(a), a == 0)
    np.testing.assert_array_equal(ops.where(a > 4, a, b), np.where(a > 4, a, b))
    np.testing.assert_array_equal(ops.where(a > 4, a, value=-0.5), np.where(a > 4, a, -0.5))
    np.testing.assert_array_equal(ops.in_range(a, low=3, high=5), (a >= 3) & (a <= 5))
    np.testing.assert_array_equal(ops.in_range(a + np.int64(2**60), high=2**60 + 3), a <= 3)


def test_a_range_includes_ends_that_float32_rounds():
    image = np.array([[0.1, 0.7, 0.8]] * 2, "float32")
    assert ops.in_range(image, low=0.7, high=0.8)[0].tolist() == [False, True, True]


@pytest.mark.parametrize("shape", [(40, 45), (9, 20, 22)])
@pytest.mark.parametrize("connectivity", [1, 2])
def test_flood_matches_scikit_image(rng, shape, connectivity):
    image = np.rint(ndimage.gaussian_filter(rng.normal(0, 100, shape), 1.5))
    points = [(3,) * len(shape), (8, 19, 19)[: len(shape)]]
    each = [segmentation.flood(image, at, connectivity=connectivity, tolerance=9) for at in points]
    params = {"points": points, "tolerance": 9, "connectivity": connectivity}
    np.testing.assert_array_equal(apply("flood", image, params, chunks=8), each[0] | each[1])
    assert 5 < each[0].sum() < image.size / 1.2


def test_flood_takes_a_range_and_a_mask_of_seeds():
    image = np.array([[[5, 6, 0, 7, 0, 8, 9]] * 2])
    found = ops.flood(image, image == 8, points=[[0, 0, 0], [0, 0, 2]], low=5)
    np.testing.assert_array_equal(found, (image > 0) & (image != 7))
    np.testing.assert_array_equal(ops.flood(image, image == 8, tolerance=1), image >= 8)
    assert not ops.flood(image, image > 9).any()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda a: ops.flood(a, points=[1, 4]),
            "outside the image: x is 4, but must be from 0 to 3",
        ),
        (lambda a: ops.flood(a, points=[-1, 0]), "outside the image: y is -1"),
        (lambda a: ops.flood(a, points=[1, 1, 1]), "an index for each of y, x"),
        (lambda a: ops.flood(a), 'needs "points"'),
        (lambda a: ops.flood(a, points=[0, 0], tolerance=1, low=0), "Leave one of them out"),
        (lambda a: ops.in_range(a, low=2, high=1), "Swap them"),
        (lambda a: ops.where(a, a, a, value=1), "has both"),
        (lambda a: ops.where(a, a, value=-1), "cannot put -1.* uint32"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(gfflow.GfflowError, match=words):
        call(np.eye(4, dtype="uint32"))
