"""float32 images whose squares leave the range of float32 give the scaled result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import gfflow
from support import apply, chain, run_op

TINY, HUGE = 2.0**-93, 2.0**66
pytestmark = pytest.mark.filterwarnings("ignore:The input .* holds values beyond")


@pytest.fixture
def image(rng):
    blobs = ndimage.gaussian_filter(rng.normal(size=(30, 33)), 2) > 0
    return (0.3 + 0.5 * blobs + rng.normal(0, 0.03, blobs.shape)).astype("float32")


@pytest.mark.parametrize("scale", [TINY, HUGE])
@pytest.mark.parametrize(
    ("ops", "power"),
    [
        (["derivatives", "magnitude"], 1),
        (["derivatives", "coherence"], 0),
        (["canny"], 0),
        (["lmmse"], 1),
        (["structure_coherence"], 0),
        ([("ncdf", {"steps": 3})], 1),
        ([("explicit_jump", {"steps": 3})], 1),
        ([("tensor_diffusion", {"steps": 3})], 1),
    ],
)
def test_the_result_scales_with_the_image(image, ops, power, scale):
    found, expected = (chain(*ops).run(i, cache=None)["out"] for i in (scale * image, image))
    assert found.dtype == expected.dtype
    assert_allclose(found.astype(float) / scale**power, expected, atol=1e-4)


def test_a_lazy_result_and_one_channel_among_others_scale_too(image):
    graph = chain("derivatives", "magnitude")
    found = graph.lazy(np.stack([image, TINY * image]), axes="cyx", cache=None)["out"].values
    assert_allclose(found[1] / TINY, found[0], atol=1e-6)


def test_tiny_values_behind_an_empty_margin_are_found(image):
    padded = np.pad(TINY * image, [(5000, 0), (0, 0)])
    assert chain("derivatives", "magnitude").run(padded, cache=None)["out"].max() > 0.1 * TINY


@pytest.mark.parametrize("cache", [None, True])
def test_the_faint_tail_of_an_ordinary_image_changes_nothing(cache):
    spot = np.exp(-((np.indices((40, 40)) - 3.0) ** 2).sum(0) / 20).astype("float32")
    graph = chain("gaussian", "normalize")
    in_blocks = graph.run(spot, chunks=8, cache=cache)["out"]
    np.testing.assert_array_equal(in_blocks, graph.run(spot, cache=None)["out"])


def test_a_scalar_may_lie_beyond_float32(image):
    found = run_op("mse", {"image": TINY * image, "reference": 0 * image})["scalar"]
    assert float(found) == pytest.approx(TINY**2 * np.mean(image**2.0, dtype=float), 1e-6, abs=0)


def test_a_result_that_float32_cannot_hold_is_not_given_in_silence(image):
    with pytest.raises(gfflow.InputError, match="too large for float32"):
        apply("variance", 2.0**90 * image)
    with pytest.warns(UserWarning, match="too small for float32"):
        apply("variance", TINY * image)


@pytest.mark.parametrize("dtype", ["float32", "float64", ">f4"])
@pytest.mark.parametrize("usual", [1.0, -1.0, -0.0])
@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_is_found_among_any_signs(dtype, usual, value):
    image = np.full((5, 70), usual, dtype)
    image[3, 41] = value
    with pytest.raises(gfflow.InputError, match=f"holds {value} at y=3, x=41"):
        apply("threshold", image)


@pytest.mark.parametrize("usual", [1.0, -1.0])
@pytest.mark.parametrize("value", [1e30, -1e30])
def test_one_huge_value_is_found_among_any_signs(usual, value):
    image = np.full((5, 70), usual, "float32")
    image[3, 41] = value
    with pytest.warns(UserWarning, match="holds values beyond"):
        apply("threshold", image)
