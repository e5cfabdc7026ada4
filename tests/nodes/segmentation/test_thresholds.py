"""Automatic and local thresholds, against scikit-image."""

from itertools import combinations

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, filters

import gfflow
from gfflow import ops
from label_images import tables_of
from support import run_op

METHODS = ["otsu", "li", "triangle", "yen", "isodata", "mean"]


def coins(dtype):
    image, rng = data.coins()[::3, ::3], np.random.default_rng(0)
    if dtype == "int16":
        return (1000 - 12 * image.astype(dtype) + rng.integers(0, 12, image.shape)).astype(dtype)
    return image if dtype == "uint8" else ((image + rng.random(image.shape)) / 99 - 1).astype(dtype)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("method", METHODS)
def test_auto_threshold_matches_scikit_image(method, dtype):
    image = coins(dtype)
    found = tables_of("auto_threshold", image, {"method": method}, chunks=50)
    step = float(np.ptp(image)) / 256
    slack = step if method == "otsu" and dtype != "uint8" else step / 50
    expected = getattr(filters, f"threshold_{method}")(image)
    assert found["threshold"] == pytest.approx(expected, abs=slack)
    np.testing.assert_array_equal(found["mask"], image > found["threshold"])


@pytest.mark.parametrize("method", METHODS)
def test_a_mask_limits_the_histogram(method):
    image = coins("float32")
    padded, mask = np.pad(image, 9, constant_values=-3024), np.pad(np.ones(image.shape, bool), 9)
    found = ops.auto_threshold(padded, mask, method=method, below=True)
    expected = ops.auto_threshold(image, method=method, below=True)
    assert found.threshold == pytest.approx(expected.threshold)
    np.testing.assert_array_equal(found.mask, np.pad(expected.mask, 9, constant_values=True))


@pytest.mark.parametrize("method", METHODS)
def test_plain_and_extreme_images(method):
    assert not ops.auto_threshold(np.full((5, 7), 0.1), method=method).mask.any()
    image = coins("uint8")
    shifted = ops.auto_threshold(image + np.uint32(2**31), method=method)
    np.testing.assert_array_equal(shifted.mask, ops.auto_threshold(image, method=method).mask)
    for two in (1 + np.eye(5), 2 - np.eye(5), 0.3 * np.eye(5)):
        np.testing.assert_array_equal(ops.auto_threshold(two, method=method).mask, two > two.min())


@pytest.mark.parametrize(("dtype", "classes"), [("uint8", 3), ("uint8", 4), ("float32", 3)])
def test_multiotsu_matches_scikit_image(dtype, classes):
    image = coins(dtype)
    found = tables_of("threshold_multiotsu", image, {"classes": classes}, chunks=50)
    levels = found["thresholds"]["threshold"].values
    slack = 0 if dtype == "uint8" else np.ptp(image) / 500
    np.testing.assert_allclose(levels, filters.threshold_multiotsu(image, classes), atol=slack)
    np.testing.assert_array_equal(found["labels"], np.digitize(image, levels, right=True))


def test_multiotsu_finds_the_best_of_all_splits_within_a_mask(rng):
    image, mask = rng.integers(0, 12, (2, 9, 9)) ** 2, rng.random((2, 9, 9)) < 0.7

    def scatter(levels):
        classes = np.digitize(image[mask], levels, right=True)
        return sum(image[mask][classes == k].var() * np.sum(classes == k) for k in range(5))

    best = min(combinations(np.unique(image[mask])[:-1], 4), key=scatter)
    found = ops.threshold_multiotsu(image, mask, classes=5, start_label=1)
    np.testing.assert_array_equal(found.labels, 1 + np.digitize(image, best, right=True))
    assert found.thresholds["label"].tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("method", ["gaussian", "mean"])
@pytest.mark.parametrize(("shape", "size"), [((30, 35), 11), ((8, 15, 16), (3, 5, 7))])
def test_threshold_local_matches_scikit_image(rng, method, shape, size):
    image = rng.random(shape, "float32")
    params = {"block_size": size, "method": method, "offset": -0.1}
    found = tables_of("threshold_local", image, params, chunks=9)
    expected = filters.threshold_local(image, size, method, -0.1)
    np.testing.assert_allclose(found["threshold"], expected, 1e-5)
    np.testing.assert_array_equal(found["mask"], image > expected)


@pytest.mark.parametrize("shape", [(30, 35), (9, 15, 16)])
def test_threshold_sauvola_matches_scikit_image(rng, shape):
    image = rng.integers(0, 256, shape, "uint8")
    image.flat[:2] = 0, 255
    found = tables_of("threshold_sauvola", image, {"window_size": 5}, chunks=9)
    # Like every op, ours repeats the last voxel when it mirrors; scikit-image does not here.
    padded = filters.threshold_sauvola(np.pad(image, 2, "symmetric"), 5)
    expected = padded[(slice(2, -2),) * len(shape)]
    np.testing.assert_allclose(found["threshold"], expected, 1e-6)
    np.testing.assert_array_equal(found["mask"], image > expected)


def test_local_thresholds_leave_out_what_is_outside_the_mask(rng):
    image, mask = rng.random((20, 22)), rng.random((20, 22)) < 0.6
    expected = ndimage.uniform_filter(image * mask, 5) / ndimage.uniform_filter(1.0 * mask, 5)
    spoilt = np.where(mask, image, 1e6)
    found = ops.threshold_local(spoilt, mask, block_size=5, method="mean")
    np.testing.assert_array_equal(found.mask, mask & (image > expected))
    a, b = (ops.threshold_sauvola(one, mask, window_size=5) for one in (image, spoilt))
    np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("method", ["gaussian", "mean"])
def test_rounding_marks_no_flat_region(method):
    image = np.repeat(np.linspace(0.1, 999, 50, dtype="float32"), 40).reshape(50, 40)
    assert not ops.threshold_local(image, block_size=[1, 35], method=method).mask.any()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda a: ops.auto_threshold(a, method="lee"), "must be 'otsu', 'li'"),
        (lambda a: ops.auto_threshold(a, a > 1, method="yen"), "mask that is empty"),
        (lambda a: ops.auto_threshold(a, a > 1, method="mean"), "mask that is empty"),
        (lambda a: ops.threshold_multiotsu(a), "cannot make 3 classes"),
        (lambda a: ops.threshold_local(a, block_size=4), "block_size must be odd"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(gfflow.GfflowError, match=words):
        call(np.eye(4))


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
@pytest.mark.parametrize("bins", [7, 256])
def test_otsu_of_small_integers_is_that_of_the_same_floats(rng, dtype, bins):
    limits = np.iinfo(dtype)
    image = (limits.min + (limits.max - limits.min + 1) * rng.beta(0.5, 1, (21, 27))).astype(dtype)
    for mask in (None, np.indices(image.shape)[0] > 12):
        inputs = {"image": image} if mask is None else {"image": image, "mask": mask}
        found = run_op("otsu", inputs, {"bins": bins}, chunks=9)
        expected = ops.otsu(image.astype("float32"), mask, bins=bins)
        assert float(found["threshold"]) == expected.threshold
        np.testing.assert_array_equal(found["mask"], expected.mask)


@pytest.mark.parametrize("value", [-1e300, -1, 9.5, 10 - 1e-9, 255, 300])
def test_a_threshold_marks_bytes_as_it_marks_floats(value):
    image = np.arange(256, dtype="uint8").reshape(16, 16)
    expected = ops.threshold(image.astype("float32"), value=value)
    np.testing.assert_array_equal(ops.threshold(image, value=value), expected)
