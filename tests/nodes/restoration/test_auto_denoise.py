import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data, restoration

import gfflow
from support import apply, record_of, run_op

CLEAN = data.camera()[90:218, 200:328].astype("float32")


def decibels(image, clean=CLEAN):
    return -10 * np.log10(np.mean((np.asarray(image, float) - clean) ** 2))


def denoised(image, **options):
    return gfflow.load("denoise").run(np.asarray(image, "float32"), cache=None, **options)


def spoilt(kind, rng):
    white = rng.standard_normal(CLEAN.shape)
    smooth = ndimage.gaussian_filter(white, 0.7)
    return {
        "faint": CLEAN + 4 * white,
        "strong": CLEAN + 25 * white,
        "photons": 5.0 * rng.poisson(CLEAN / 5),
        "correlated": CLEAN + 20 * smooth / smooth.std(),
    }[kind].astype("float32")


@pytest.mark.parametrize("kind", ["faint", "strong", "photons", "correlated"])
def test_denoise_is_as_good_as_tuned_total_variation(kind, rng):
    noisy = spoilt(kind, rng)
    sigma = np.std(noisy - CLEAN)
    tuned = [restoration.denoise_tv_chambolle(noisy, k * sigma) for k in (0.3, 0.6, 1, 2)]
    result = denoised(noisy)
    assert next(iter(result.data_vars)) == "enhanced"
    assert decibels(result["enhanced"]) > max(map(decibels, tuned)) - 0.3
    assert float(result["enhanced"].mean()) == pytest.approx(noisy.mean(), abs=0.3)
    assert record_of(result)["values"]["clean.sigma"] == pytest.approx(sigma, rel=0.2)


@pytest.mark.parametrize(("scale", "shift"), [(-1, 255), (1e-12, 0), (64, 30000)])
def test_the_result_follows_the_units(scale, shift, rng):
    noisy = spoilt("photons", rng)[:64, :64]
    moved = denoised(scale * noisy + shift)["enhanced"].values
    assert np.std((moved - shift) / scale - denoised(noisy)["enhanced"].values) < 0.3


@pytest.mark.parametrize("image", [np.zeros((6, 7)), 90.0 * (np.indices((40, 40)).sum(0) > 30)])
def test_an_image_without_noise_stays(image):
    assert_array_equal(denoised(image)["enhanced"], image)


def test_padding_stays_and_does_not_count(rng):
    noisy = spoilt("strong", rng)
    result = denoised(np.pad(noisy, 30, constant_values=-3024))["enhanced"].values
    assert (result[:30] == -3024).all()
    inner, plain = np.s_[4:-4, 4:-4], denoised(noisy)["enhanced"]
    found = decibels(result[30:-30, 30:-30][inner], CLEAN[inner])
    assert found > decibels(plain[inner], CLEAN[inner]) - 0.2


def test_a_volume_is_the_same_for_any_chunks(rng):
    clean = 20 + 100.0 * (ndimage.gaussian_filter(rng.standard_normal((12, 40, 44)), 3) > 0)
    noisy = rng.poisson(clean).astype("float32")
    whole, cut = (
        run_op("auto_denoise", noisy, spacing=(2, 1, 1), chunks=chunks)["image"]
        for chunks in (None, (7, 23, 30))
    )
    assert_array_equal(whole, cut)
    assert decibels(whole, clean) > decibels(restoration.denoise_tv_chambolle(noisy, 5), clean)


@pytest.mark.parametrize("shape", [(24, 30), (6, 10, 12)])
def test_total_variation_is_that_of_scikit_image(shape, rng):
    noisy = spoilt("strong", rng)[:24, :30].reshape(shape)
    expected = restoration.denoise_tv_chambolle(noisy.astype(float), 15, 0, 3000)
    assert_allclose(
        apply("total_variation", noisy, {"weight": 15, "steps": 200}), expected, atol=0.2
    )


@pytest.mark.parametrize("axis", [0, 1])
def test_total_variation_lowers_a_step_by_the_weight_over_its_length(axis):
    step = np.moveaxis(np.tile(np.repeat([0.0, 40.0], 4), (5, 1)), 1, axis)
    found = apply("total_variation", step, {"weight": 8, "steps": 200}, spacing=(2, 1))
    assert_allclose([found.min(), 40 - found.max()], 8 / (4 * (2, 1)[axis]), atol=0.02)


def test_an_automatic_weight_is_near_the_best(rng):
    noisy = spoilt("strong", rng)
    best = max(decibels(apply("total_variation", noisy, {"weight": w})) for w in (10, 15, 20, 30))
    assert decibels(apply("total_variation", noisy)) > best - 0.2


def test_anscombe_evens_the_noise_and_comes_back(rng):
    levels = np.array([20.0, 200, 2000])
    image = 3 * rng.poisson(levels / 3, (8000, 3)) + rng.normal(0, 2, (8000, 3))
    params = {"gain": 3, "offset": 4}
    even = apply("anscombe", image, params)
    assert_allclose(even.std(axis=0), 1, rtol=0.03)
    back = apply("anscombe", even, {**params, "inverse": "exact"})
    assert_allclose(back[image > 0], image[image > 0])
    means = np.tile(even.mean(axis=0), (2, 1))
    unbiased = apply("anscombe", means, {**params, "inverse": "unbiased"})
    assert_allclose(unbiased[0], image.mean(axis=0), atol=0.1)


def test_anscombe_needs_noise():
    with pytest.raises(gfflow.InputError, match="no noise"):
        apply("anscombe", CLEAN, {"gain": 0})
