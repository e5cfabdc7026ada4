import numpy as np
import pytest
from scipy import ndimage
from skimage import feature, filters, morphology, segmentation

import gfflow
from balls import CASES
from gfflow import ops
from label_images import tables_of
from support import apply


@pytest.mark.parametrize(("shape", "spacing"), CASES)
def test_the_difference_of_gaussians_equals_scikit_image(rng, shape, spacing):
    image, h = rng.normal(size=shape).astype("f4"), np.divide(spacing, min(spacing))
    found = apply("difference_of_gaussians", image, {"low_sigma": 1.5}, spacing=spacing)
    expected = filters.difference_of_gaussians(image, 1.5 / h, mode="reflect")
    np.testing.assert_allclose(found, expected, 0, 1e-5)


def test_sigmas_in_the_wrong_order_are_refused():
    with pytest.raises(gfflow.GraphError, match="must be above low_sigma"):
        ops.difference_of_gaussians(np.eye(4), low_sigma=2, high_sigma=1)


@pytest.mark.parametrize(("shape", "spacing"), CASES)
def test_the_laplacian_of_gaussian_equals_scipy(rng, shape, spacing):
    image, h = rng.normal(size=shape).astype("f4"), np.divide(spacing, min(spacing))
    orders = 2 * np.eye(len(shape), dtype=int)
    expected = sum(ndimage.gaussian_filter(image, 3 / h, o) / (o @ h / 2) ** 2 for o in orders)
    found = apply("gaussian_laplace", image, {"sigma": 3}, spacing=spacing)
    np.testing.assert_allclose(found, expected, 0, 0.005 * np.abs(expected).max())


@pytest.mark.parametrize("shape", [(40, 45), (14, 15, 16)])
@pytest.mark.parametrize("black", [True, False])
@pytest.mark.parametrize("op", ["frangi", "sato"])
def test_tube_filters_equal_scikit_image(rng, op, shape, black):
    image = 100 * ndimage.gaussian_filter(rng.normal(size=shape), 1.5).astype("f4")
    found = apply(op, image, {"sigmas": [1, 2.5], "black_ridges": black}, chunks=13)
    expected = getattr(filters, op)(image, [1, 2.5], black_ridges=black)
    np.testing.assert_allclose(found, expected, 0, 1e-3 * expected.max())


@pytest.mark.parametrize("op", ["frangi", "sato"])
def test_a_tube_responds_alike_on_thick_slices(op):
    z, y, _ = np.indices((41, 41, 4)) - 20
    tube, params = np.exp(-(z**2 + y**2) / 32), {"sigmas": 4, "black_ridges": False}
    thick = apply(op, tube[::2], params, spacing=(2, 1, 1))
    np.testing.assert_allclose(thick[5:-5], apply(op, tube, params)[::2][5:-5], 0, 2e-3)


@pytest.mark.parametrize("scale", [1e-28, 1e20])
@pytest.mark.parametrize(("op", "power"), [("frangi", 0), ("sato", 1), ("white_tophat", 1)])
def test_very_small_and_large_values_give_the_scaled_result(rng, op, power, scale):
    image, params = rng.uniform(1, 2, (9, 10, 11)), {} if "hat" in op else {"sigmas": 1}
    found = apply(op, (scale * image).astype("f4"), params) / scale**power
    np.testing.assert_allclose(found, apply(op, image, params), 0, 1e-4)


@pytest.mark.parametrize("shape", [(50, 60), (15, 20, 22)])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"min_distance": 2, "threshold_abs": 3},
        {"min_distance": 3, "threshold_rel": 0.5, "exclude_border": False},
        {"min_distance": 2, "num_peaks": 5},
    ],
)
def test_peaks_equal_scikit_image_also_where_values_tie(rng, shape, params):
    image = rng.integers(0, 9, shape).astype("u1")
    expected = feature.peak_local_max(image, **params)
    result = tables_of("peak_local_max", image, params, chunks=11)
    index = [result["table"][f"index_{dim}"] for dim in "zyx"[-len(shape) :]]
    np.testing.assert_array_equal(np.transpose(index), expected)
    markers = np.zeros(shape, int)
    markers[tuple(expected.T)] = np.arange(1, len(expected) + 1)
    np.testing.assert_array_equal(result["markers"], markers)


def test_a_spot_on_thick_slices_is_one_peak_at_its_physical_place():
    z, y, x = np.indices((7, 20, 20))
    spot = np.exp(-((z - 3) ** 2 + (y - 8) ** 2 + (x - 11) ** 2) / 8)
    result = tables_of("peak_local_max", spot, {"min_distance": 2}, spacing=(5, 0.5, 0.5))
    assert [result["table"][dim].tolist() for dim in "zyx"] == [[15], [4], [5.5]]


def test_peaks_are_compared_only_within_the_mask():
    image = np.pad([[1, 5, 9]], 2)
    assert ops.peak_local_max(image, image < 9).table["value"].tolist() == [5]


def test_no_peaks_give_an_empty_table():
    table, markers = ops.peak_local_max(np.ones((5, 6)), min_distance=2, threshold_abs=0)
    assert list(table) == ["label", "x", "y", "index_y", "index_x", "value"]
    assert not len(table["label"]) and not markers.any()


@pytest.mark.parametrize("shape", [(90, 100), (24, 30, 32)])
def test_voronoi_otsu_equals_the_same_steps_in_scikit_image(rng, shape):
    image = ndimage.gaussian_filter(rng.normal(size=shape), 3).astype("f4")
    smooth = ndimage.gaussian_filter(image, 2)
    mask = ops.otsu(smooth)[0]
    centres = morphology.local_maxima(smooth) & mask
    markers = ndimage.label(centres, np.ones((3,) * len(shape)))[0]
    expected = segmentation.watershed(ndimage.distance_transform_edt(~centres), markers, mask=mask)
    assert np.mean(apply("voronoi_otsu_labeling", image, chunks=20) == expected) > 0.99


def test_voronoi_otsu_finds_nothing_in_a_constant_image():
    assert not ops.voronoi_otsu_labeling(np.ones((8, 9))).any()
