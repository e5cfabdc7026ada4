"""A statistic with a mask sees the voxels in the mask, and no others."""

import numpy as np
import pytest
from scipy import ndimage

from gfflow import InputError, ops
from support import apply, record_of, run_op

RNG = np.random.default_rng(0)
IMAGE = ndimage.gaussian_filter(RNG.normal(100, 200, (40, 48)), 2) + RNG.normal(0, 5, (40, 48))
IMAGE = IMAGE.astype("float32")
MASK = np.zeros(IMAGE.shape, bool)
MASK[:, :30] = True
SPOILED = np.where(MASK, IMAGE, RNG.normal(-3000, 900, IMAGE.shape)).astype("float32")


def masked(op, params=None, image=SPOILED, mask=MASK):
    return run_op(op, {"image": image, "mask": mask}, params, chunks=16)


@pytest.mark.parametrize("percentiles", [(0, 100), (5, 90)])
def test_normalize(percentiles):
    low, high = np.percentile(IMAGE[MASK], percentiles)
    found = masked("normalize", {"percentiles": percentiles, "range": (0, 1)})["image"]
    np.testing.assert_allclose(found, np.clip((SPOILED - low) / (high - low), 0, 1), atol=1e-5)


def test_otsu():
    assert masked("otsu")["threshold"] == ops.otsu(IMAGE[:, :30]).threshold


def test_equalize():
    found = masked("equalize")["image"].values
    np.testing.assert_array_equal(found[:, :30], apply("equalize", IMAGE[:, :30]))
    assert found[:, 30:].max() <= found[:, :30].max()


@pytest.mark.parametrize("model", ["gaussian", "rician"])
def test_noise(model):
    expected = ops.estimate_noise(IMAGE[:, :30], model=model)
    assert masked("estimate_noise", {"model": model})["sigma"] == pytest.approx(expected, 0.01)


@pytest.mark.parametrize(
    ("op", "params"),
    [("auto_smooth", {"sigma": 1}), ("canny", {}), ("lmmse", {}), ("clahe", {"tile": 6})],
)
def test_what_lies_far_outside_changes_nothing(op, params):
    narrow = MASK & (np.arange(48) < 22)
    plain, spoiled = (masked(op, params, image, narrow) for image in (IMAGE, SPOILED))
    assert record_of(plain)["values"] == record_of(spoiled)["values"]
    if op == "clahe":
        assert plain["image"][:, :18].equals(spoiled["image"][:, :18])
        assert spoiled["image"].min() >= IMAGE[narrow].min()


@pytest.mark.parametrize("op", ["normalize", "otsu", "estimate_noise", "equalize"])
def test_an_empty_mask_is_refused(op):
    with pytest.raises(InputError, match="mask"):
        masked(op, mask=np.zeros_like(MASK))
