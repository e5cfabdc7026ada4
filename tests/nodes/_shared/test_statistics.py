import numpy as np
import pytest

from gfflow_nodes._shared.statistics.float_bits import (
    bin_edges,
    float_of,
    magnitude_histogram,
    sort_keys,
)
from gfflow_nodes._shared.statistics.otsu import otsu_split, otsu_splits


@pytest.mark.parametrize("dtype", ["float32", "float64", "int32", "uint64"])
def test_keys_sort_as_the_values_and_can_be_undone(rng, dtype):
    values = (1e6 * rng.normal(size=200)).astype(dtype if dtype[0] == "f" else int).astype(dtype)
    keys = sort_keys(values)
    np.testing.assert_array_equal(values[np.argsort(keys)], np.sort(values))
    np.testing.assert_array_equal(sort_keys(keys.view(dtype)).view(dtype), values)


def test_a_key_names_its_float():
    values = np.array([-np.inf, -2.5, 0, 1e-40, 3], "float32")
    np.testing.assert_array_equal(float_of(sort_keys(values)), values)


@pytest.mark.parametrize("low_bits", [19, 21])
def test_a_histogram_of_magnitudes_is_numpys(rng, low_bits):
    values = np.append(np.exp(20 * rng.normal(size=500).clip(-4, 4)), [0, np.inf]).astype("float32")
    weights, edges = rng.random(len(values)), bin_edges(low_bits)
    counts, sums = magnitude_histogram(values, low_bits, weights)
    capped = np.minimum(values, edges[-1])
    np.testing.assert_array_equal(counts, np.histogram(capped, edges)[0])
    np.testing.assert_allclose(sums, np.histogram(capped, edges, weights=weights)[0], atol=1e-9)


def test_otsus_split_leaves_the_least_variance_within_the_classes(rng):
    counts = np.pad(rng.integers(1, 50, 30) * (rng.random(30) > 0.3), 3)
    centres = np.arange(len(counts))
    values = np.repeat(centres, counts)

    def within(last):
        return sum(
            part.var() * part.size for part in (values[values <= last], values[values > last])
        )

    best = min(np.unique(values)[:-1], key=within)
    assert otsu_split(counts, centres) == best == otsu_splits(counts.astype(float), 2).item()
    assert otsu_split(np.array([0, 7, 0]), centres[:3]) == 0
