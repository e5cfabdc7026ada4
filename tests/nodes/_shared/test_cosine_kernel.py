import numpy as np
import pytest
from scipy import fft

from gfflow_nodes._shared.filtering import transforms
from gfflow_nodes._shared.kernels.cosine_kernel import suits, transform
from support import apply


@pytest.mark.parametrize("length", [16, 18, 20, 64, 90, 256, 1000])
@pytest.mark.parametrize("around", [(1, 1), (3, 1), (21, 1), (2, 5), (2, 35)])
def test_it_is_scipys_transform(rng, length, around):
    block = rng.standard_normal((around[0], length, around[1]), "float32")
    for inverse, theirs in enumerate((fft.dct, fft.idct)):
        expected = theirs(block.astype(float), axis=1, norm="ortho")
        np.testing.assert_allclose(transform(block, 1, bool(inverse)), expected, atol=2e-6)


def test_other_lengths_are_left_to_scipy():
    assert [n for n in range(1, 34) if suits(n)] == [16, 18, 20, 24, 30, 32]


def test_blocks_change_no_bit_of_a_solve(rng, monkeypatch):
    field = rng.random((3, 20, 17, 48), "float32")
    expected = apply("poisson", field)
    monkeypatch.setattr(transforms, "LARGE_VOXELS", 0)
    found = apply("poisson", field)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_array_equal(found, apply("poisson", field, chunks=(3, 5, 7)))
