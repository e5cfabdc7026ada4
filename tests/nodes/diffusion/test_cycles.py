"""Fast cycles, the choice by estimated error, and the graphs that use them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from skimage import data, restoration

import gfflow
from support import apply, record_of, run_op

CLEAN = data.camera()[90:186, 200:296].astype("float32")
GRAPHS = ["auto_pipeline", "two_step", "four_step"]


def noisy(sigma, clean=CLEAN):
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype("float32")


def decibels(image):
    return -10 * np.log10(np.mean((np.asarray(image, float) - CLEAN) ** 2))


def run(name, image, output="enhanced", **params):
    return gfflow.load(name).run(image, params=params, outputs=output, cache=None)


@pytest.mark.parametrize(("order", "length"), [(2, 6), (4, 12)])
@pytest.mark.parametrize("shape", [(24, 30), (6, 10, 12)])
def test_a_cycle_is_a_run_of_explicit_steps_of_varying_size(order, length, shape):
    image, h = noisy(20)[:24, :30].reshape(shape).astype(float), (2, 1, 1)[: len(shape)]
    params = {"beta": 1e12, "steps": 1, "order": order, "fast": True, "dt": 0.02}

    def laplacian(a):
        return sum(ndimage.correlate1d(a, [1, -2, 1], k) / h[k] ** 2 for k in range(a.ndim))

    sizes = np.cos(np.pi * (2 * np.arange(length) + 1) / (4 * length + 2)) ** -2
    expected = image
    for dt in 0.02 * sizes / sizes.sum():
        change = laplacian(expected)
        expected = expected + dt * (change if order == 2 else -laplacian(change))
    assert_allclose(apply("rbaf", image, params, spacing=h), expected, atol=1e-8)


@pytest.mark.parametrize(("order", "steps"), [(2, 100), (4, 400)])
def test_a_few_cycles_go_as_far_as_many_steps(order, steps):
    image, params = noisy(20)[:40, :40], {"beta": 30, "steps": steps, "order": order, "radius": 1}
    plain, fast = apply("rbaf", image, params), run_op("rbaf", image, {**params, "fast": True})
    assert record_of(fast)["values"]["it.cycles"] <= 6
    assert np.std(fast["image"].values - plain) < 0.2 * np.std(image - plain)


@pytest.mark.parametrize("sigma", [2, 25])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_gains_and_comes_near_tuned_total_variation(name, sigma):
    image = noisy(sigma)
    tuned = [restoration.denoise_tv_chambolle(image, k * sigma) for k in (0.3, 0.6, 1)]
    found = decibels(run(name, image)["enhanced"])
    assert found > decibels(image) and found > max(map(decibels, tuned)) - 1.5


@pytest.mark.parametrize(("y", "x"), [(100, 200), (256, 256), (384, 256)])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_spares_texture_under_faint_noise(name, y, x):
    clean = data.camera()[y : y + 128, x : x + 128]
    image = noisy(1, clean)
    assert np.std(run(name, image)["enhanced"].values - clean) < 1.005 * np.std(image - clean)


def test_the_noted_choices_give_the_same_image_again():
    image = noisy(20)[:48, :48]
    chosen = run_op("rbaf", image, {"tuning": "error"}, chunks=(30, 20))
    values = record_of(chosen)["values"]
    again = {"beta": values["it.beta"], "steps": values["it.steps"], "fast": True}
    assert_allclose(apply("rbaf", image, again), chosen["image"], atol=1e-3)


@pytest.mark.parametrize("screening", [0, 0.02])
def test_four_step_without_steps_gives_the_image_back(screening):
    image = noisy(20)
    found = run("four_step", image, beta=1, steps=0, screening=screening)["enhanced"]
    assert_allclose(found, image, atol=0.01)


def test_the_zero_crossings_of_a_round_blob_lie_one_sigma_from_its_centre():
    radius = np.hypot(*np.ogrid[-20:21, -20:21])
    found = gfflow.load("zero_crossings")(np.exp(-(radius**2) / (2 * 10.0**2)))
    inner = found & (radius < 18)
    assert inner.sum() > 50
    assert_allclose(radius[inner], 10, atol=1)
