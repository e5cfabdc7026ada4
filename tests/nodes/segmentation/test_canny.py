import numpy as np
import pytest
from scipy import ndimage
from skimage import data, feature

import gfflow
from support import apply, chain


def test_canny_matches_scikit_image():
    image = data.coins().astype("float32")
    # scikit-image's Sobel gives 8 for a unit ramp, and it marks nothing on the border.
    expected = feature.canny(image, 1.5, 8 * 3, 8 * 9, mode="reflect")[9:-9, 9:-9]
    found = apply("canny", image, {"sigma": 1.5, "low": 3, "high": 9}, chunks=150)[9:-9, 9:-9]
    assert np.sum(found != expected) < 0.005 * expected.sum()


def test_a_step_between_two_voxels_gives_one_line():
    image = np.zeros((10, 12), "uint8")
    image[:, 6:] = 100
    assert apply("canny", image, {"sigma": 0}).sum(axis=1).tolist() == [1] * 10


def test_a_constant_image_has_no_edges():
    assert not apply("canny", np.full((9, 9), 3.0)).any()


def test_the_edge_of_a_noisy_ball_is_a_thin_shell(rng):
    spacing = np.array([2, 1, 1])
    radius = np.linalg.norm(np.moveaxis(np.indices((17, 33, 33)), 0, -1) * spacing - 16, axis=-1)
    image = 50 * np.tanh(10 - radius) + rng.normal(0, 3, radius.shape)
    edges = apply("canny", image, spacing=(2, 1, 1), chunks=12)
    assert np.abs(radius[edges] - 10).max() < 1.5
    assert ndimage.label(edges, np.ones((3, 3, 3)))[1] == 1
    assert edges[8, 16].sum() == edges[8, :, 16].sum() == edges[:, 16, 16].sum() == 2


def test_canny_takes_a_gradient_too(rng):
    image, params = rng.random((20, 20)), {"sigma": 0, "low": 0.1}
    graph = chain(("derivatives", {"method": "sobel"}), ("canny", params))
    expected = apply("canny", image, params)
    assert expected.any()
    np.testing.assert_array_equal(graph.run(image, cache=None)["out"], expected)


def test_canny_refuses_levels_in_the_wrong_order():
    with pytest.raises(gfflow.GraphError, match=r"low \(3\) is above high \(2\)"):
        apply("canny", np.zeros((4, 4)), {"low": 3, "high": 2})
