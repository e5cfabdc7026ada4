"""The coefficients of Pearson and Manders, against scikit-image."""

import numpy as np
import pytest
from skimage import measure

import gfflow
from gfflow import ops
from support import apply


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    "op", ["pearson_corr_coeff", "manders_coloc_coeff", "manders_overlap_coeff"]
)
def test_coefficients_match_scikit_image(rng, op, masked):
    image = rng.random((6, 14, 15))
    other = image + rng.random(image.shape)
    inputs = {"image": image, "other": other > 1 if op == "manders_coloc_coeff" else other}
    if op == "pearson_corr_coeff":
        inputs["image"] = image + 1e7
    if masked:
        inputs["mask"] = (rng.random(image.shape) < 0.5) & (np.arange(15) > 6)
    expected = np.ravel(getattr(measure, op)(*inputs.values()))[0]
    assert apply(op, inputs, chunks=5) == pytest.approx(expected, 1e-7)


def test_what_has_no_coefficient_says_so():
    image = np.eye(3)
    with pytest.warns(UserWarning, match="one of its images is constant"):
        assert np.isnan(ops.pearson_corr_coeff(image, np.full((3, 3), 0.1)))
    with pytest.raises(gfflow.InputError, match="empty mask"):
        ops.pearson_corr_coeff(image, image, image > 1)
    with pytest.raises(gfflow.InputError, match=r'meets -1. Put "clip"'):
        ops.manders_coloc_coeff(-image, image > 0)
