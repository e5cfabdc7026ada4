from math import pi, sqrt

import numpy as np
import pytest
from scipy import ndimage, stats

import gfflow
from gfflow import GraphError
from support import apply, one_op, run_op

SHAPE = (200, 250)
RAYLEIGH = 3 / sqrt(2 - pi / 2)


def noisy(level, **params):
    return apply("noise", np.full(SHAPE, float(level)), params, chunks=(120, 90)).ravel()


@pytest.mark.parametrize(
    ("level", "params", "law"),
    [
        (7, {"model": "gaussian"}, stats.norm(7, 3)),
        (7, {"model": "gaussian", "mean": 2, "dependent": True}, stats.norm(21, 21)),
        (7, {"model": "uniform"}, stats.uniform(7 - sqrt(27), sqrt(108))),
        (7, {"model": "exponential"}, stats.expon(7, 3)),
        (7, {"model": "exponential", "mean": 0}, stats.expon(4, 3)),
        (7, {"model": "rayleigh"}, stats.rayleigh(7, RAYLEIGH)),
        (
            7,
            {"model": "rayleigh", "mean": 0},
            stats.rayleigh(7 - RAYLEIGH * sqrt(pi / 2), RAYLEIGH),
        ),
        (7, {"model": "gamma", "shape": 9, "mean": 0}, stats.gamma(9, -2, 1)),
        (0, {"model": "gamma", "shape": 0.25}, stats.gamma(0.25, 0, 6)),
        (0, {"model": "rician"}, stats.rayleigh(0, 3)),
        (6, {"model": "rician"}, stats.rice(2, 0, 3)),
    ],
)
def test_each_model_has_its_distribution(level, params, law):
    values = noisy(level, sigma=3, **params)
    assert values.mean() == pytest.approx(law.mean(), abs=0.02 * law.std())
    assert values.var() == pytest.approx(law.var(), rel=0.08)
    assert stats.kstest(values, law.cdf).statistic < 0.009


def test_speckle_is_a_product_of_two_normals():
    values = noisy(7, model="speckle", sigma=3) - 7
    assert values.mean() == pytest.approx(0, abs=0.06)
    assert values.var() == pytest.approx(9, rel=0.05)
    assert np.abs(values).mean() == pytest.approx(3 * 2 / pi, rel=0.02)


@pytest.mark.parametrize("mean", [0.3, 9.9, 10, 47, 1e5, 1e12])
def test_poisson_counts(mean):
    counts, law = noisy(2 * mean, model="poisson", gain=2) / 2, stats.poisson(mean)
    assert np.array_equal(counts, np.rint(counts))
    assert counts.mean() == pytest.approx(mean, abs=0.02 * sqrt(mean))
    assert counts.var() == pytest.approx(mean, rel=0.04)
    for count in np.rint(mean + sqrt(mean) * np.arange(-3, 4)):
        assert np.mean(counts <= count) == pytest.approx(law.cdf(count), abs=0.009)


def test_salt_and_pepper_hit_their_shares():
    values = noisy(5, model="salt_pepper", amount=0.2, salt=0.25, values=[0, 9])
    shares = [np.mean(values == value) for value in (0, 5, 9)]
    np.testing.assert_allclose(shares, [0.15, 0.8, 0.05], atol=0.006)
    ramp = np.arange(100.0).reshape(10, 10)
    assert set(apply("noise", ramp, {"model": "salt_pepper", "amount": 1}).flat) == {0, 99}


def test_seeds_times_channels_and_neighbours_are_independent():
    zeros = np.zeros((2, 2, 20, 30, 40), "float32")
    first, second = (apply("noise", zeros, {"seed": s}, axes="tczyx") for s in (0, 1))
    moved = [np.roll(first[0, 0], 1, axis) for axis in range(3)]
    rows = [*first.reshape(4, -1), second[0, 0].ravel(), *(each.ravel() for each in moved)]
    np.testing.assert_allclose(np.corrcoef(rows), np.eye(8), atol=0.025)


def test_a_parameter_of_another_model_is_refused():
    with pytest.raises(GraphError, match=r'"poisson" has no use for "sigma"\. It takes: gain'):
        noisy(1, model="poisson", sigma=3)


def test_arctan_and_disk_follow_their_formulas():
    y, x = np.meshgrid(*[np.linspace(-1, 1, 50)] * 2, indexing="ij")
    exact = np.arctan(10 * x * (1 + y))
    found = apply("phantom", params={"kind": "arctan"}, chunks=19)
    np.testing.assert_allclose(found, 255 * (exact - exact.min()) / np.ptp(exact), atol=1e-4)
    y, x = np.indices((128, 128)) / 128 - 0.5
    exact = (0.5 * x + 0.8 * y + 0.5) * (np.hypot(x, y) < 0.3)
    np.testing.assert_allclose(apply("phantom", params={"kind": "disk"}), exact, atol=1e-6)


def test_blobs_are_apart_and_round_in_physical_space():
    found = run_op("phantom", params={"shape": [32, 64, 96], "spacing": [1, 0.5, 0.5]}, chunks=25)
    labels, count = ndimage.label(found["mask"])
    assert count == 2 * 2 * 3
    for z, y, x in ndimage.find_objects(labels):
        assert np.ptp([2 * (z.stop - z.start), y.stop - y.start, x.stop - x.start]) <= 3
    image, mask = found["image"].values, found["mask"].values
    assert (image.min(), image[mask].min() > 60, image.max() <= 220) == (20, True, True)


def test_a_corner_of_a_huge_phantom_is_cheap_and_the_same():
    huge = gfflow.load(one_op("phantom", {}, {"shape": [1024] * 3})).lazy(cache=None, chunks=128)
    small = apply("phantom", params={"shape": [40, 40, 40]})
    np.testing.assert_array_equal(huge["image"][:40, :40, :40], small)


def test_a_phantom_needs_a_plane():
    with pytest.raises(GraphError, match=r"shape must be \[y, x\] or \[z, y, x\]"):
        apply("phantom", params={"shape": [9]})
    with pytest.raises(GraphError, match="spacing needs 3 numbers"):
        apply("phantom", params={"spacing": [1, 2]})
