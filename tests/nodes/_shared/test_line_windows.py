import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from gfflow_nodes._shared.filtering import line_windows
from gfflow_nodes._shared.kernels import simd


@pytest.mark.parametrize("dtype", ["float32", "int16"])
@pytest.mark.parametrize("edge", [2, 7, 31, 101, 347])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_kernel_gives_numpys_bits(rng, monkeypatch, dtype, edge, axis):
    shape = [2, 3, 5]
    shape[axis] = edge + 70
    block = rng.normal(0, 100, shape).astype(dtype)
    for join in (np.add, np.minimum, np.maximum):
        plain = line_windows.along_axis(join, block, axis, edge)
        windows = sliding_window_view(block.astype(float), edge, axis)
        assert_allclose(plain, join.reduce(windows, axis=-1), atol=0.01 * (join is np.add))
        with monkeypatch.context() as patch:
            patch.setattr(simd, "WORTH_COMPILING", 0)
            assert line_windows._suits_kernel(join, block, axis, edge)
            assert_array_equal(line_windows.along_axis(join, block, axis, edge), plain)


@pytest.mark.parametrize("join", [np.minimum, np.maximum])
def test_an_extreme_drops_no_nan(monkeypatch, join):
    monkeypatch.setattr(simd, "WORTH_COMPILING", 0)
    block = np.zeros((2, 80), "float32")
    block[1, 40] = np.nan
    assert np.isnan(line_windows.along_axis(join, block, 1, 5)).sum() == 5
