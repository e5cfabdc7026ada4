import numpy as np
import pytest
from scipy import ndimage

import gfflow
from support import apply


@pytest.mark.parametrize("sigma", [0, 0.1, 1, 2.6])
def test_gaussian_matches_scipy(rng, sigma):
    volume = rng.random((6, 17, 21), "float32")
    found = apply("gaussian", volume, {"sigma": sigma}, spacing=(1, 0.4, 0.4), chunks=(4, 7, 9))
    expected = ndimage.gaussian_filter(volume, (sigma / 2.5, sigma, sigma))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_channels_are_never_smoothed_together(rng):
    picture = rng.random((12, 14, 3), "float32")
    expected = ndimage.gaussian_filter(picture, (1, 1, 0)).transpose(2, 0, 1)
    np.testing.assert_allclose(apply("gaussian", picture, axes="yxc"), expected, atol=1e-6)


def test_to_gray_mixes_colours_and_nothing_else(rng):
    picture = rng.integers(0, 256, (5, 6, 3)).astype("uint8")
    gray = picture @ [0.299, 0.587, 0.114]
    np.testing.assert_allclose(apply("to_gray", picture, axes="yxc", chunks=4), gray, atol=1e-4)
    stains = picture.transpose(2, 0, 1)
    np.testing.assert_array_equal(apply("to_gray", stains, axes="cyx"), stains)
    np.testing.assert_allclose(
        apply("to_gray", stains, {"channels": "rgb"}, axes="cyx"), gray, atol=1e-4
    )


@pytest.mark.parametrize("offset", [0, 30_000])
def test_normalize_takes_exact_percentiles(rng, offset):
    image = rng.normal(offset, 10, (40, 50)).astype("float32")
    low, high = np.percentile(image.astype(float), [2.5, 90])
    found = apply("normalize", image, {"percentiles": [2.5, 90], "range": [0, 1]}, chunks=16)
    np.testing.assert_allclose(found, np.clip((image - low) / (high - low), 0, 1), atol=1e-4)


@pytest.mark.parametrize("name", ["primal_sketch", "primal_sketch_published"])
def test_a_constant_image_gives_no_edges_and_no_nan(name):
    result = gfflow.load(name).run(np.full((20, 20), 7, "uint8"), cache=None)
    assert np.ptp(result["enhanced"].values) == 0
    assert not result["edges"].any()
