import numpy as np
import pytest
from scipy import ndimage
from skimage import restoration

import gfflow
from gfflow import ops
from support import apply


def twin(image, psf, steps):
    psf, estimate = psf / psf.sum(), np.ones(image.shape)
    for _ in range(steps):
        estimate *= ndimage.correlate(image / ndimage.convolve(estimate, psf), psf)
    return estimate


@pytest.mark.parametrize("edges", [(3, 5), (4, 2), (13, 14), (3, 67), (3, 3, 3), (5, 6, 7)])
def test_it_follows_the_formula_by_sums_and_by_transforms(rng, edges):
    image, psf = rng.uniform(1, 99, (12, 20, 23)[-len(edges) :]).astype("f4"), rng.random(edges)
    found = apply("richardson_lucy", image, {"psf": psf.tolist(), "steps": 3}, chunks=11)
    np.testing.assert_allclose(found, twin(image, psf, 3), 2e-5)


def test_away_from_the_border_it_equals_scikit_image(rng):
    image, psf = rng.uniform(1, 99, (50, 50)).astype("f4"), rng.random((5, 5))
    expected = restoration.richardson_lucy(image, psf / psf.sum(), 4, clip=False)
    found = ops.richardson_lucy(image, psf, steps=4)
    np.testing.assert_allclose(found[16:-16, 16:-16], expected[16:-16, 16:-16], 1e-4)


def test_a_gaussian_follows_the_spacing(rng):
    image = rng.uniform(1, 99, (7, 12, 13)).astype("f4")
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), (0.75, 1, 1), mode="constant")
    found = apply("richardson_lucy", image, {"sigma": [1.5, 1, 1], "steps": 3}, spacing=(2, 1, 1))
    np.testing.assert_allclose(found, twin(image, psf, 3), 2e-5)
    np.testing.assert_allclose(ops.richardson_lucy(image, psf, steps=3), found, 2e-5)


@pytest.mark.parametrize("params", [{"sigma": 1}, {"psf": np.tri(13)}])
@pytest.mark.parametrize("scale", [1e-28, 1, 1e20])
def test_a_spot_on_black_keeps_its_light_at_any_scale(params, scale):
    image = np.pad(np.full((3, 3), scale, "f4"), 30)
    found = ops.richardson_lucy(image, steps=5, **params)
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(), image.sum(), 1e-4)


@pytest.mark.parametrize(
    ("image", "psf", "message"),
    [(1, [1, -1], "has the sum 0"), (1, [-1, 3, -1], "values below 0"), (-1, [1], "negatives")],
)
def test_bad_values_are_refused(image, psf, message):
    with pytest.raises(gfflow.InputError, match=message):
        ops.richardson_lucy(np.full((4, 4), image), psf=psf)


def test_the_spacing_of_a_psf_is_compared_across_units():
    def sharpened(spacing):
        image = gfflow.open(np.ones((9, 9)), spacing="0.2um")
        return ops.richardson_lucy(image, gfflow.open(np.ones((3, 3)), spacing=spacing), steps=1)

    np.testing.assert_allclose(sharpened("200nm"), 1)
    with pytest.raises(gfflow.GraphError, match=r"psf has the spacing \[0.1, 0.1\]"):
        sharpened("100nm")
