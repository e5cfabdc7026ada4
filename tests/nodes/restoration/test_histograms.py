from functools import reduce

import numpy as np
import pytest
from scipy import optimize
from skimage import data, exposure

import gfflow
from gfflow_nodes.restoration import clahe
from support import apply, one_op, run_op


def test_histogram_matches_numpy(rng):
    image = rng.normal(size=(9, 12, 14)).astype("float32").astype(float)
    mask = image[::-1] > 0
    found = run_op("histogram", image, {"bins": 19}, chunks=5)
    counts, edges = np.histogram(image, 19)
    np.testing.assert_array_equal(
        found["table"].item().to_numpy().T, [edges[:-1], edges[1:], counts]
    )
    found = run_op("histogram", {"image": image, "mask": mask}, {"range": [-1, 1]}, chunks=5)
    np.testing.assert_array_equal(
        found["table"].item()["count"], np.histogram(image[mask], 256, (-1, 1))[0]
    )


@pytest.mark.parametrize("shape", [(41, 53), (9, 12, 14)])
def test_equalize_and_match_histogram_match_scikit_image(shape, rng):
    image = rng.normal(0, 5000, shape).astype("int16")
    found = apply("equalize", image, {"range": [0, 1]}, chunks=11)
    np.testing.assert_allclose(found, exposure.equalize_hist(image), atol=1e-6)
    reference = rng.gamma(2, 100, [n // 2 for n in shape]).round()
    found = apply("match_histogram", {"image": image, "reference": reference}, chunks=11)
    np.testing.assert_allclose(found, exposure.match_histograms(image * 1.0, reference), 1e-6)


def test_equalize_levels_real_numbers_within_their_own_range(rng):
    image = rng.exponential(1e-3, (60, 70))
    ranks = image.ravel().argsort().argsort().reshape(image.shape) + 1
    found = (apply("equalize", image, chunks=25) - image.min()) / np.ptp(image)
    np.testing.assert_allclose(found, ranks / image.size, atol=2e-3)


@pytest.mark.parametrize("op", ["equalize", "clahe"])
def test_a_constant_image_stays(op):
    np.testing.assert_array_equal(apply(op, np.full((30, 50), -7.0)), -7)


def slow_clahe(image, tile, limit, bins):
    """The sum over all tiles of each one's curve, times a tent that stands on its centre."""
    edges = np.linspace(image.min(), image.max(), bins + 1)
    counts = [max(int(n / tile + 0.5), 1) for n in image.shape]
    cuts = [np.arange(k + 1) * n // k for n, k in zip(image.shape, counts, strict=True)]
    out = 0
    for index in np.ndindex(*counts):
        own = image[tuple(slice(*c[i : i + 2]) for c, i in zip(cuts, index, strict=True))]
        shares = np.histogram(own, edges)[0] / own.size

        def clipped(level, shares=shares):
            return np.minimum(shares + level, limit)

        level = optimize.brentq(lambda level: clipped(level).sum() - 1, -1, 1)
        tents = [
            np.interp(np.arange(c[-1]), (c[:-1] + c[1:] - 1) / 2, np.arange(len(c) - 1) == i)
            for c, i in zip(cuts, index, strict=True)
        ]
        curve = np.r_[0, np.cumsum(clipped(level))]
        out = out + reduce(np.multiply.outer, tents) * np.interp(image, edges, curve)
    return image.min() + np.ptp(image) * out


@pytest.mark.parametrize(
    ("shape", "tile", "limit"), [((101, 67), 11, 0.05), ((9, 20, 23), 7, 0.04), ((9, 50), 8, 1)]
)
def test_clahe_matches_its_slow_twin_by_either_route(shape, tile, limit, rng, monkeypatch):
    image = rng.gamma(2, 1, shape).astype("float32") + np.arange(shape[-1], dtype="float32") / 9
    params = {"tile": tile, "clip_limit": limit, "bins": 32}
    found = apply("clahe", image, params, chunks=(4, 17, 13)[-len(shape) :])
    np.testing.assert_allclose(found, slow_clahe(image.astype(float), tile, limit, 32), atol=1e-4)

    graph = gfflow.load(one_op("clahe", {"image": "image"}, params))
    by_reduction = len(graph.plan(image, cache=None)["stages"])
    monkeypatch.setattr(clahe, "_fits_whole", lambda cuts, bins: False)
    assert len(graph.plan(image, cache=None)["stages"]) < by_reduction
    np.testing.assert_array_equal(apply("clahe", image, params, chunks=9), found)


def test_clahe_with_far_more_bins_than_voxels_in_a_tile(rng):
    image = rng.gamma(2, 1, (6, 9, 12)).astype("float32")
    found = apply("clahe", image, {"tile": 3, "clip_limit": 0.02, "bins": 200}, chunks=5)
    np.testing.assert_allclose(found, slow_clahe(image.astype(float), 3, 0.02, 200), atol=1e-4)


def test_clahe_of_bytes_is_that_of_the_same_floats(rng, monkeypatch):
    monkeypatch.setattr(clahe, "WORTH_COMPILING", 0)
    image = rng.integers(3, 250, (30, 41)).astype("uint8")
    expected = apply("clahe", image.astype("float32"), {"tile": 8})
    np.testing.assert_array_equal(apply("clahe", image, {"tile": 8}, chunks=13), expected)


def test_clahe_is_near_scikit_images_whose_counts_are_whole():
    image = data.camera()[100:356, 128:384]
    params = {"tile": 64, "clip_limit": 0.02, "range": [0, 1]}
    error = apply("clahe", image, params, chunks=100) - exposure.equalize_adapthist(image, 64, 0.02)
    assert np.abs(error).mean() < 0.01


def test_clahe_draws_no_stripes_where_tiles_do_not_divide_the_image(rng):
    lines = np.tile(rng.random(67), (101, 1))
    assert np.ptp(apply("clahe", lines, {"tile": 11}, chunks=30), axis=0).max() < 1e-6


@pytest.mark.parametrize("tile", [8, 20, 64, 256])
def test_clahe_fits_a_small_budget_on_a_huge_volume(tile):
    import dask.array as da

    graph = gfflow.load(one_op("clahe", {"image": "image"}, {"tile": tile}))
    plan = graph.plan(da.zeros((2048,) * 3, dtype="uint16", chunks=128), memory="1GB", cache=None)
    assert 0 < plan["peak_memory"] <= 10**9
