"""A call on an array keeps its plan, and nothing else."""

import gc
import weakref

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import ops
from gfflow.plan.planner import Planner


def test_a_repeated_call_is_not_planned_again_but_reads_its_array_again(rng, monkeypatch):
    image = rng.random((21, 19), "float32")
    first = ops.gaussian(image, sigma=1.25)
    kept = first.copy()
    monkeypatch.setattr(Planner, "plan", None)
    image[3, 4] = 50
    second = ops.gaussian(image, sigma=1.25)
    np.testing.assert_allclose(second, ndimage.gaussian_filter(image, 1.25), 1e-5)
    np.testing.assert_array_equal(first, kept)


def test_a_call_in_many_blocks_keeps_its_plan_and_none_of_its_arrays(rng, monkeypatch):
    image = rng.random((2100, 2100), "float32")
    first = ops.threshold(image, value=0.25)
    monkeypatch.setattr(Planner, "plan", None)
    other = image[::-1]
    second = ops.threshold(other, value=0.25)
    np.testing.assert_array_equal(first, image > 0.25)
    np.testing.assert_array_equal(second, other > 0.25)
    arrays = [*map(weakref.ref, (image, first, second))]
    del image, other, first, second
    gc.collect()
    assert all(array() is None for array in arrays)


@pytest.mark.parametrize("dtype", ["float32", "float64", "float16", ">u2", "bool"])
def test_calls_that_differ_share_no_plan(rng, dtype):
    for shape, sigma in [((9, 8), 1), ((8, 9), 1), ((8, 9), 2), ((8, 9), 2)]:
        image = (3 * rng.random(shape)).astype(dtype)
        expected = ndimage.gaussian_filter(image.astype(float), sigma)
        np.testing.assert_allclose(ops.gaussian(image, sigma=sigma), expected, 1e-5)


def test_a_repeated_call_still_looks_at_the_values(rng):
    image = rng.random((9, 8), "float32")
    usual = ops.variance(image)
    tiny = image * np.float32(1e-14)
    np.testing.assert_allclose(ops.variance(tiny) * 1e28, usual, 1e-4)
    image[2, 3] = np.nan
    with pytest.raises(gfflow.InputError, match="nan at y=2, x=3"):
        ops.variance(image)


def test_the_seams_of_a_call_need_no_disk(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GFFLOW_SCRATCH", str(tmp_path / "file" / "no_folder"))
    mask = np.zeros((1100, 1300), bool)
    mask[::100] = True
    for _ in range(2):
        np.testing.assert_array_equal(ops.label(mask), ndimage.label(mask)[0])


def test_a_repeated_call_repeats_its_notes():
    for _ in range(2):
        with pytest.warns(UserWarning, match="For colours"):
            ops.gaussian(np.zeros((9, 9, 3), "float32"))


def test_an_op_of_ones_own_is_planned_afresh():
    reach = [1]

    @gfflow.composite(hidden=True)
    def grown(image: gfflow.Image) -> gfflow.Image:
        return ops.maximum(image, size=2 * reach[0] + 1)

    image = np.pad([[1.0]], 4)
    assert grown(image).sum() == 9
    reach[0] = 2
    assert grown(image).sum() == 25
