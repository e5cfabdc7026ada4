import numpy as np
import pytest
from scipy import ndimage
from skimage import metrics

import gfflow
from support import apply

SHAPES = [(37, 45), (12, 15, 17)]


def pair(rng, shape, offset=0):
    clean = offset + 400 * ndimage.gaussian_filter(rng.standard_normal(shape), 1.5)
    images = {"image": clean + rng.normal(0, 10, shape), "reference": clean}
    return {name: image.astype("float32") for name, image in images.items()}


def doubles(images):
    return images["reference"].astype(float), images["image"].astype(float)


@pytest.mark.parametrize("shape", SHAPES)
def test_mse_and_psnr_match_scikit_image(rng, shape):
    images = pair(rng, shape)
    assert apply("mse", images, chunks=8) == pytest.approx(
        metrics.mean_squared_error(*doubles(images))
    )
    for given in (None, 255):
        span = given or np.ptp(images["reference"])
        expected = metrics.peak_signal_noise_ratio(*doubles(images), data_range=span)
        assert apply("psnr", images, {"data_range": given}, chunks=8) == pytest.approx(expected)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"size": 3}, {"win_size": 3}),
        ({"sigma": 1.5}, {"gaussian_weights": True, "use_sample_covariance": False}),
    ],
)
def test_ssim_matches_scikit_image(rng, shape, ours, theirs):
    images = pair(rng, shape, offset=30_000)  # where float32 variances would cancel
    span = np.ptp(images["reference"])
    expected = metrics.structural_similarity(*doubles(images), data_range=span, **theirs)
    assert apply("ssim", images, ours, chunks=8) == pytest.approx(expected, rel=1e-6)


def test_ssim_of_a_stack_thinner_than_its_window(rng):
    flat = pair(rng, (20, 20))
    stack = {name: np.stack([image] * 3) for name, image in flat.items()}
    assert apply("ssim", stack, {"sigma": 1}) == pytest.approx(apply("ssim", flat, {"sigma": 1}))


def test_global_ssim(rng):
    images = pair(rng, SHAPES[0])
    images["image"] += 5
    x, y = (image.ravel() for image in doubles(images))
    c1, c2, cov = 2.55**2, 7.65**2, np.cov(x, y, bias=True)
    expected = (2 * x.mean() * y.mean() + c1) / (x.mean() ** 2 + y.mean() ** 2 + c1)
    expected *= (2 * cov[0, 1] + c2) / (cov.trace() + c2)
    found = apply("ssim", images, {"kind": "global", "data_range": 255}, chunks=8)
    assert found == pytest.approx(expected)
    with pytest.raises(gfflow.GraphError, match="has no window"):
        apply("ssim", images, {"kind": "global", "size": 5})


def test_equal_constant_images():
    images = dict.fromkeys(["image", "reference"], np.full((9, 9), 3, "uint8"))
    assert [apply(op, images) for op in ("mse", "psnr", "ssim")] == [0, np.inf, 1]


def test_cnr(rng):
    image = pair(rng, SHAPES[0])["image"].astype(float)
    region, background = image > 40, np.indices(image.shape)[0] < 9
    for other, given in ((~region, {}), (background, {"background": background})):
        inputs = {"image": image, "mask": region, **given}
        contrast = abs(image[region].mean() - image[other].mean())
        assert apply("cnr", inputs, chunks=8) == pytest.approx(contrast / image[other].std())
        assert apply("cnr", inputs, {"sigma": 4}) == pytest.approx(contrast / 4)
    with pytest.raises(gfflow.InputError, match="no voxel in its mask"):
        apply("cnr", {"image": image, "mask": image > 1e9})


@pytest.mark.parametrize("shape", SHAPES)
def test_local_variance(rng, shape):
    image = pair(rng, shape, offset=30_000)["image"]
    expected = ndimage.generic_filter(image.astype(float), np.var, 3).mean()
    assert apply("local_variance", image, chunks=8) == pytest.approx(expected)
