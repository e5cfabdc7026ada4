"""The kernels that large images get for medians and other ranks, beside SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from gfflow import ops
from gfflow_nodes.filters import median
from gfflow_nodes.filters.median import histograms, unrolled


def core(array, window):
    return array[tuple(slice(n // 2, -(n // 2) or None) for n in window)]


@pytest.mark.parametrize(
    ("dtype", "window"),
    [
        ("uint16", (5, 5)),
        ("uint16", (1, 5, 5)),
        ("int16", (3, 3)),
        ("uint8", (7, 3)),
        ("float32", (3, 3, 3)),
        ("float32", (3, 1)),
    ],
)
def test_an_unrolled_network(rng, dtype, window):
    block = rng.integers(-(2**15), 2**15, (7, 13, 41)[-len(window) :]).astype(dtype)
    assert unrolled.suits(block, np.ones(window, bool), np.prod(window) // 2)
    expected = ndimage.median_filter(block, window)
    assert_array_equal(core(unrolled.median(block, window), window), core(expected, window))


@pytest.mark.parametrize(
    ("dtype", "low", "span"),
    [
        ("uint8", 0, 255),
        ("int8", -128, 255),
        ("uint16", 7, 256),
        ("int16", -1024, 4095),
        ("int16", -(2**15), 65535),
        ("uint16", 0, 4096),
        ("float32", -300, 9000),
        ("int64", 2**60, 100),
    ],
)
@pytest.mark.parametrize(("shape", "window"), [((12, 270), (5, 9)), ((6, 9, 20), (3, 5, 7))])
def test_sliding_histograms(rng, dtype, low, span, shape, window):
    rises = rng.integers(0, span + 1, shape)
    rises[..., :3], rises[..., -2:] = 0, span
    block, count = (low + rises).astype(dtype), int(np.prod(window))
    assert histograms.is_faster(block, np.ones(window, bool), 1000)
    for rank in (0, count // 2, count - 1):
        found = histograms.select(block, window, rank)
        assert found.dtype == dtype
        assert_array_equal(found, low + core(ndimage.rank_filter(rises, rank, window), window))


@pytest.mark.parametrize("value", [0.5, np.nan, np.inf, 2**16])
def test_histograms_take_only_whole_numbers_that_are_near_each_other(value):
    block = np.zeros((30, 30), "float32")
    block[20, 20] = value
    assert not histograms.is_faster(block, np.ones((9, 9), bool), 1e9)


@pytest.mark.parametrize("size", [5, 15])
def test_the_op_gives_float32_by_every_method(rng, monkeypatch, size):
    image = rng.integers(0, 4000, (30, 50)).astype("uint16")
    for least in (0, 2**30):
        monkeypatch.setattr(median, "WORTH_COMPILING", least)
        found = ops.median(image, size=size)
        assert found.dtype == np.float32
        assert_array_equal(found, ndimage.median_filter(image, size))
