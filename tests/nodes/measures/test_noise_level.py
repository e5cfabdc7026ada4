import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from support import apply

Y, X = np.ogrid[:160, :160]
RADIUS = np.hypot(Y - 80, X - 80)
DISK = 100.0 * (RADIUS < 50)


def sigma_of(image, spacing=None, **params):
    return float(apply("estimate_noise", np.asarray(image, "float32"), params, spacing=spacing))


@pytest.mark.parametrize("sigma", [1e-4, 2, 30])
def test_edges_do_not_count_as_noise(rng, sigma):
    assert sigma_of(DISK + rng.normal(0, sigma, DISK.shape)) == pytest.approx(sigma, rel=0.04)


def test_texture_counts_little(rng):
    image = data.camera()
    assert sigma_of(image + rng.normal(0, 15, image.shape)) == pytest.approx(15, rel=0.1)


@pytest.mark.parametrize("sigma", [0.5, 0.8, 1.1])
def test_noise_of_about_one_grey_level(rng, sigma):
    noise = np.rint(rng.normal(0, sigma, DISK.shape))
    assert sigma_of(DISK + noise) == pytest.approx(noise.std(), rel=0.05)


def test_padding_is_left_out(rng):
    image = np.where(RADIUS < 35, rng.normal(40, 8, DISK.shape), -2000)
    assert sigma_of(image) == pytest.approx(8, rel=0.06)


@pytest.mark.parametrize("image", [DISK, 0 * DISK, X + 2 * Y])
def test_a_clean_image_has_none(image):
    assert sigma_of(image) == sigma_of(image, model="rician") == 0


def test_thick_slices_are_not_compared(rng):
    slices = np.stack([np.roll(DISK, 9 * k, 0) + 50 * rng.random() for k in range(6)], axis=-1)
    noisy = slices + rng.normal(0, 3, slices.shape)
    assert sigma_of(noisy, spacing=(1, 1, 5)) == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(
    ("signal", "tolerance"),
    [(0 * DISK, 0.015), (DISK, 0.015), (DISK + 15, 0.06), (DISK + 200, 0.04)],
)
def test_rician(rng, signal, tolerance):
    real, imaginary = rng.normal(0, 10, (2, *DISK.shape))
    image = np.hypot(signal + real, imaginary)
    assert sigma_of(image, model="rician") == pytest.approx(10, rel=tolerance)


def test_a_lag_finds_smooth_noise(rng):
    noise = ndimage.gaussian_filter(rng.normal(0, 10, DISK.shape), 0.8)
    assert sigma_of(DISK + noise) < 0.3 * noise.std()
    assert sigma_of(DISK + noise, lag=4) == pytest.approx(noise.std(), rel=0.1)
