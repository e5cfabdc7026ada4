import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology, restoration

import gfflow
from balls import CASES, ball
from gfflow import ops
from support import apply


def gradient(image, footprint):
    upper, lower = morphology.dilation(image, footprint), morphology.erosion(image, footprint)
    return upper ^ lower if image.dtype == bool else upper - lower


@pytest.mark.parametrize(("shape", "spacing"), CASES[1:])
@pytest.mark.parametrize("kind", ["image", "mask"])
@pytest.mark.parametrize(
    "op", ["opening", "closing", "white_tophat", "black_tophat", "morphological_gradient"]
)
def test_it_equals_scikit_image(rng, op, kind, shape, spacing):
    image = ndimage.gaussian_filter(rng.normal(size=shape), 2).astype("f4")
    image = image > 0 if kind == "mask" else image
    found = apply(op, image, {"radius": 3.2}, kind=kind, spacing=spacing, chunks=16)
    assert found.dtype == image.dtype
    expected = getattr(morphology, op, gradient)(image, ball(3.2, spacing))
    np.testing.assert_array_equal(found, expected)


def test_a_radius_takes_a_unit(rng):
    image = rng.normal(size=(20, 20)).astype("f4")
    found = apply("white_tophat", image, {"radius": "1.5um"}, spacing="0.5,0.5um")
    np.testing.assert_array_equal(found, ops.white_tophat(image, radius=3))


def test_a_tophat_of_large_integers_is_exact_or_refused():
    image = np.full((5, 5), 2**60)
    image[2, 2] += 3
    assert ops.white_tophat(image).sum() == 3
    with pytest.raises(gfflow.InputError, match="more than int32 holds"):
        ops.white_tophat(np.pad([[2**31 - 1]], 2, constant_values=-5).astype("i4"))


def test_labels_are_not_taken_for_grey_values():
    with pytest.raises(gfflow.GraphError, match="needs an image or a mask"):
        apply("opening", np.eye(4, dtype=int), kind="labels")


@pytest.mark.parametrize(("shape", "radius"), [((40, 51), 12.5), ((5, 9), 20), ((9, 14, 17), 5)])
def test_the_rolling_ball_equals_scikit_image(rng, shape, radius):
    image = (8 * rng.normal(size=shape) + np.indices(shape).sum(0)).astype("f4")
    found = apply("rolling_ball", image, {"radius": radius}, chunks=13)
    np.testing.assert_allclose(found, restoration.rolling_ball(image, radius=radius), 0, 1e-4)


def test_the_rolling_ball_follows_the_spacing_and_its_height(rng):
    image = rng.normal(size=(20, 31)).astype("f4")
    found = apply("rolling_ball", image, {"radius": 6, "height": 2}, spacing=(2, 1))
    expected = restoration.rolling_ball(image, kernel=restoration.ellipsoid_kernel((7, 13), 2))
    np.testing.assert_allclose(found, expected, 0, 1e-5)


@pytest.mark.parametrize(("shape", "chunks"), [((40, 45), 17), ((40, 45), 99), ((9, 14, 17), 8)])
@pytest.mark.parametrize(("method", "connectivity"), [("dilation", 3), ("erosion", 1)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_reconstruction_equals_scikit_image(rng, shape, chunks, method, connectivity, dtype):
    mask = rng.normal(size=shape).astype(dtype)
    seed = np.where(rng.random(shape) < 0.005, mask, 9 if method == "erosion" else -9)
    params = {"method": method, "connectivity": connectivity}
    found = apply("reconstruction", {"seed": seed, "mask": mask}, params, chunks=chunks)
    footprint = ndimage.generate_binary_structure(len(shape), connectivity)
    np.testing.assert_array_equal(found, morphology.reconstruction(seed, mask, method, footprint))


def test_reconstruction_follows_a_winding_path_of_large_integers():
    mask = np.zeros((21, 30), "u8")
    mask[::2], mask[1::4, -1], mask[3::4, 0] = (2**63 + 9,) * 3
    seed = np.zeros_like(mask)
    seed[0, 0] = 2**63 + 5
    found = apply("reconstruction", {"seed": seed, "mask": mask}, chunks=(21, 10))
    np.testing.assert_array_equal(found, np.minimum(mask, seed.max()))


def test_reconstruction_of_masks_keeps_the_touched_components(rng):
    mask = rng.random((30, 30)) < 0.4
    seed = mask & (rng.random(mask.shape) < 0.02)
    expected = ndimage.binary_propagation(seed, np.ones((3, 3)), mask)
    np.testing.assert_array_equal(ops.reconstruction(seed, mask), expected)
    np.testing.assert_array_equal(ops.reconstruction(~seed, ~mask, method="erosion"), ~expected)


def test_a_seed_above_the_mask_is_refused():
    with pytest.raises(gfflow.InputError, match="above its mask at y=0, x=0"):
        ops.reconstruction(np.eye(3), np.zeros((3, 3)))
