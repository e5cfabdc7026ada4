"""Balls and other footprints as windows, and ranks other than the median."""

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from balls import CASES, ball
from gfflow import ops
from gfflow_nodes._shared.filtering.balls import half_widths
from gfflow_nodes.filters.ball import cells, rows
from support import apply


@pytest.mark.parametrize(("shape", "spacing"), CASES)
@pytest.mark.parametrize("radius", [0, 2.5, 7.5])
def test_a_ball_gives_what_scipy_gives(rng, shape, spacing, radius):
    image, footprint = rng.normal(size=shape).astype("f4"), ball(radius, spacing)
    how = {"spacing": spacing, "chunks": (6, 13, 40)[-len(shape) :]}
    for op in ("minimum", "maximum", "median"):
        expected = getattr(ndimage, f"{op}_filter")(image, footprint=footprint)
        np.testing.assert_array_equal(apply(op, image, {"radius": radius}, **how), expected)
    expected = ndimage.correlate(image, footprint / footprint.sum())
    np.testing.assert_allclose(apply("mean", image, {"radius": radius}, **how), expected, 0, 1e-6)


@pytest.mark.parametrize("h", [(1.0, 1.0, 1.0), (2.5, 1.0, 1.25)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_search_by_cells_equals_the_rows(rng, h, sign):
    halo = tuple(int(27 / edge) for edge in h)
    widths = half_widths(27.0, h, halo)
    noise = rng.normal(size=[n + 2 * r for n, r in zip((11, 17, 21), halo, strict=True)])
    for block in (noise, ndimage.minimum_filter(noise, 5).round(1)):
        found = cells.least(block.astype("f4"), widths, sign)
        expected = rows.joined(block.astype("f4"), widths, sign, is_sum=False)
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("gives_up", [False, True])
def test_a_large_ball_on_a_smooth_slope_and_around_one_voxel(monkeypatch, gives_up):
    monkeypatch.setattr(cells, "_PER_ROW_OF_BALL", 0 if gives_up else 10**6)
    z, y, x = np.indices((30, 31, 32))
    slope = (z + 2 * y + 3 * x).astype("f4")
    reached = (z - 20) ** 2 + (y - 20) ** 2 + (x - 20) ** 2 <= 20**2
    assert ops.minimum(slope, radius=20)[20, 20, 20] == slope[reached].min()
    spot = ((z == 20) & (y == 20) & (x == 20)).astype("f4")
    np.testing.assert_array_equal(ops.maximum(spot, radius=20), reached)


def test_a_ball_wider_than_the_image_gives_its_extreme(rng):
    image = rng.normal(size=(5, 7)).astype("f4")
    assert (ops.maximum(image, radius=1e6) == image.max()).all()


@pytest.mark.parametrize(("dtype", "base"), [("uint32", 2**32 - 99), ("int64", -(2**62))])
def test_large_integers_stay_exact(rng, dtype, base):
    small = rng.integers(0, 50, (9, 11))
    image, footprint = (small + base).astype(dtype), ball(8, (1, 1))
    found = ops.maximum(image, radius=2), ops.percentile_filter(image, percentile=30, radius=8)
    assert found[0].dtype == found[1].dtype == dtype
    highest = ndimage.maximum_filter(small, footprint=ball(2, (1, 1)))
    np.testing.assert_array_equal(found[0] - base, highest)
    np.testing.assert_array_equal(
        found[1] - base, ndimage.percentile_filter(small, 30, footprint=footprint)
    )


@pytest.mark.parametrize("size", [3, 21])
@pytest.mark.parametrize("percentile", [0, 12.5, 90, 100])
def test_percentiles_equal_scipy(rng, size, percentile):
    image = rng.integers(0, 200, (25, 30)).astype("u1")
    found = ops.percentile_filter(image, percentile=percentile, size=size)
    np.testing.assert_array_equal(found, ndimage.percentile_filter(image, percentile, size))


@pytest.mark.parametrize("shape", [(2, 3), (20, 21)])
def test_any_footprint_equals_scipy(rng, shape):
    image, footprint = rng.normal(size=(25, 30)).astype("f4"), rng.random(shape) < 0.7
    for rank in (0, 1, -1):
        found = ops.rank_filter(image, rank=rank, footprint=footprint.astype(int))
        np.testing.assert_array_equal(found, ndimage.rank_filter(image, rank, footprint=footprint))


def test_rank_0_erodes_a_mask_by_a_footprint(rng):
    mask, footprint = rng.random((12, 13)) < 0.8, [[1, 1, 0], [0, 1, 0], [0, 1, 1]]
    found = ops.rank_filter(mask, rank=0, footprint=footprint)
    assert found.dtype == bool
    np.testing.assert_array_equal(
        found[1:-1, 1:-1], ndimage.binary_erosion(mask, footprint)[1:-1, 1:-1]
    )


def test_a_gaussian_takes_a_width_for_each_axis(rng):
    image = rng.normal(size=(9, 14, 17)).astype("f4")
    found = apply("gaussian", image, {"sigma": [2, 0, 1.5]}, spacing=(2, 1, 1))
    np.testing.assert_allclose(found, ndimage.gaussian_filter(image, [1, 0, 1.5]), 0, 1e-5)


@pytest.mark.parametrize(
    ("op", "params", "message"),
    [
        ("median", {"size": 5, "radius": 2}, "only one"),
        ("median", {"radius": 1e5}, "smaller one"),
        ("rank_filter", {"rank": 9}, "9 voxels, so it has no rank 9"),
        ("rank_filter", {"rank": 0, "footprint": [[0, 0]]}, "only zeros"),
        ("percentile_filter", {"percentile": 5, "footprint": [[1], [1, 1]]}, "one length"),
    ],
)
def test_a_wrong_window_is_refused(op, params, message):
    with pytest.raises(gfflow.GraphError, match=message):
        apply(op, np.ones((5, 5)), params)


def test_correlation_and_one_sobel_derivative_equal_scipy(rng):
    image, weights = rng.normal(size=(9, 11)).astype("f4"), rng.normal(size=(3, 4))
    found = ops.correlate(image, kernel=weights)
    np.testing.assert_allclose(found, ndimage.correlate(image, weights), 0, 1e-5)
    gradient = ops.derivatives(image, method="sobel").gradient
    found = apply("component", gradient, {"axes": "y"}, kind="vector")
    np.testing.assert_allclose(8 * found, ndimage.sobel(image, 0), 0, 1e-5)
