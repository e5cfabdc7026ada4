"""Flat-field and bias-field correction."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import gfflow
from gfflow import ops
from support import apply


def test_one_flat_and_dark_slice_serve_a_stack(rng):
    image, flat, dark = rng.random((3, 5, 6)), 2 + rng.random((5, 6)), rng.random((5, 6))
    expected = (image - dark) / (flat - dark) * np.mean(flat - dark)
    np.testing.assert_allclose(ops.flat_field_correction(image, flat, dark=dark), expected)


def test_a_dead_pixel_gives_0_and_an_offset_is_taken_off():
    found = ops.flat_field_correction(np.full((2, 2), 7), np.array([[1, 5], [5, 5]]), offset=1)
    np.testing.assert_allclose(found, [[0, 4.5], [4.5, 4.5]])


def test_a_wrong_flat_image_is_refused():
    with pytest.raises(gfflow.InputError, match="not swapped"):
        ops.flat_field_correction(np.eye(3), np.zeros((3, 3)))
    with pytest.raises(gfflow.GraphError, match="flat has the shape"):
        ops.flat_field_correction(np.eye(3), np.ones((3, 4)))


def shaded(rng, shape):
    """An image of three tissues in a ball, its mask and its field."""
    places = np.ix_(*(np.linspace(-1, 1, n) for n in shape))
    mask, field = sum(x**2 for x in places) < 0.9, np.exp(0.2 * places[0] - 0.2 * places[-1] ** 2)
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    tissues = np.choose(np.digitize(smooth / smooth.std(), [-0.5, 0.5]), [100, 160, 230])
    image = np.abs(tissues * mask * field + rng.normal(0, 2, shape))
    return image.astype("f4"), mask, np.broadcast_to(field, shape)


@pytest.mark.parametrize("shape", [(60, 70), (18, 20, 22)])
def test_the_field_equals_that_of_simpleitk(rng, shape):
    image, mask, _ = shaded(rng, shape)
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations([10] * 3)
    expected = n4.Execute(*map(sitk.GetImageFromArray, (image, mask.astype("u1"))))
    params = {"levels": 3, "steps": 10}
    found = apply("bias_field_correction", {"image": image, "mask": mask}, params, chunks=13)
    np.testing.assert_allclose(found, sitk.GetArrayFromImage(expected), 2e-3)


@pytest.mark.parametrize("scale", [1e-28, 1, 1e20])
def test_a_known_field_is_found_from_a_sample_without_a_mask(rng, scale):
    image, mask, field = shaded(rng, (150, 160))
    found = ops.bias_field_correction(scale * image, shrink=3).field
    assert np.log(found / field)[mask].std() < 0.15 * np.log(field)[mask].std()


def test_a_constant_stays_and_an_empty_mask_is_refused():
    image = np.full((8, 9), 5.0)
    np.testing.assert_allclose(ops.bias_field_correction(image, image > 0).image, 5)
    with pytest.raises(gfflow.InputError, match="no voxel above 0"):
        ops.bias_field_correction(image, image < 0)
