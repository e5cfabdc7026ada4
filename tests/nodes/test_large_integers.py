"""Ops that only select or compare values do not round integers above 2²⁴."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from support import apply, run_op

OFFSETS = [("uint32", 2**32 - 60), ("int32", -(2**31)), ("int64", -(2**60)), ("uint64", 2**63 + 5)]


@pytest.fixture
def small(rng):
    return rng.integers(0, 50, (21, 23), dtype="uint8")


@pytest.fixture(params=OFFSETS, ids=lambda pair: pair[0])
def offset(request):
    dtype, value = request.param
    return np.dtype(dtype).type(value)


@pytest.mark.parametrize(
    ("op", "size"), [("maximum", 3), ("minimum", 5), ("median", 3), ("median", 19)]
)
def test_a_window_filter_gives_the_very_values(small, offset, op, size):
    found = apply(op, small + offset, {"size": size}, chunks=8)
    assert found.dtype == offset.dtype
    assert_array_equal(found - offset, getattr(ndimage, f"{op}_filter")(small, size))


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "float32"])
def test_narrow_integers_still_give_float32(small, dtype):
    assert apply("maximum", small.astype(dtype)).dtype == np.float32


def test_levels_are_compared_exactly(small, offset):
    large, start = small + offset, int(offset)
    assert_array_equal(apply("threshold", large, {"value": start + 21}), small > 21)
    clipped = apply("clip", large, {"low": start + 3, "high": start + 41})
    assert_array_equal(clipped - offset, small.clip(3, 41))
    found = apply("markers", large, {"low": start + 3, "high": start + 41})
    assert_array_equal(found, (small < 3) + 2 * (small > 41))


def test_a_level_between_or_beyond_the_integers(small):
    large = small + np.uint32(2**25)
    assert_array_equal(apply("threshold", large, {"value": 2**25 + 20.5}), small > 20)
    assert apply("threshold", large, {"value": -1}).all()
    assert_array_equal(apply("clip", large, {"low": 2**25 + 2.5}) - 2**25, np.maximum(small, 2.5))
    assert_array_equal(apply("clip", large, {"low": -7, "high": 2**40}), large)


def test_otsu_and_the_extremes_move_with_the_image(small, offset):
    found, expected = run_op("otsu", small + offset, chunks=8), run_op("otsu", small)
    assert_array_equal(found["mask"], expected["mask"])
    assert int(found["threshold"]) == int(expected["threshold"]) + int(offset)
    figures = run_op("statistics", small + offset, chunks=8)
    assert [int(figures[end]) - int(offset) for end in ("min", "max")] == [0, 49]


def test_a_histogram_tells_neighbouring_integers_apart(small):
    table = apply("histogram", small + np.uint32(2**30), {"bins": 49}).item()
    assert_array_equal(table["count"], np.histogram(small, 49)[0])


@pytest.mark.parametrize("depth", [0, 4, 4.5])
def test_markers_and_basins_do_not_depend_on_an_offset(small, offset, depth):
    seeds = apply("markers", small, {"depth": depth})
    assert_array_equal(apply("markers", small + offset, {"depth": depth}), seeds)
    basins = [apply("watershed", {"image": i, "markers": seeds}) for i in (small + offset, small)]
    assert_array_equal(*basins)


def test_heights_that_span_too_far_give_a_warning(small):
    with pytest.warns(UserWarning, match="rounded to float32"):
        apply("markers", small.astype("int64") << 40)


def test_what_is_filled_in_rounds_neither_the_image_nor_itself(small, offset):
    image, value = small + offset, int(offset) + 51
    found = apply("pad", image, {"mode": "constant", "value": value})
    assert_array_equal(found, np.pad(image, 1, constant_values=value), strict=True)
    found = apply("shift", image, {"shift": [1, 0], "order": 0, "cval": value})
    assert_array_equal(found[0], np.full(23, value, image.dtype), strict=True)


def test_a_fill_that_the_dtype_cannot_hold_keeps_32_bit_integers_exact():
    image = np.full((3, 3), 2**32 - 3, "uint32")
    assert apply("pad", image, {"mode": "constant", "value": -1})[1, 1].item() == 2**32 - 3
    found = apply("resample_like", {"image": image, "reference": image}, {"cval": -1})
    assert found[1, 1].item() == 2**32 - 3


@pytest.mark.parametrize("op", ["measure", "extrema"])
def test_the_extremes_of_objects_are_the_very_values(small, offset, op):
    labels = np.repeat(np.arange(1, 22), 23).reshape(small.shape)
    table = run_op(op, {"labels": labels, "image": small + offset}, chunks=8)["table"].item()
    assert table["min"].tolist() == (small.min(1) + offset).tolist()
    assert table["max"].tolist() == (small.max(1) + offset).tolist()
