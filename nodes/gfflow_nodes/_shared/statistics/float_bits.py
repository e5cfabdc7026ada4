"""Sorting and counting floats by their bits, which needs no pass to find their range first."""

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels.rows import contiguous


def sort_keys(values: np.ndarray) -> np.ndarray:
    """Signed integers that sort as the values do. Done again on that dtype's view, it is undone."""
    bits = values.view(f"i{values.itemsize}")
    if values.dtype.kind == "f":
        keys = bits >> (8 * values.itemsize - 1)
        keys &= np.iinfo(bits.dtype).max
        return np.bitwise_xor(keys, bits, out=keys)
    return bits ^ (np.iinfo(bits.dtype).min if values.dtype.kind == "u" else 0)


def float_of(keys: np.ndarray | int) -> np.ndarray:
    """The float32 values that have these sort keys, as an array of float64."""
    return sort_keys(np.array(keys, np.int32, ndmin=1).view(np.float32)).view("f4").astype(float)


def count_bins(
    values: np.ndarray, low_bits: int, bins: range, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """How many values each of `bins` has, and the sum of their `weights` if there are any.

    The bin of a value is the sort key of its float32, without the `low_bits`.
    """
    counts, sums = np.zeros(len(bins), np.int32), np.zeros(0 if weights is None else len(bins))
    bits = contiguous(values.astype(np.float32, copy=False)).reshape(-1).view(np.int32)
    _count(bits, weights, low_bits, bins.start, counts, sums)
    return counts, sums


@kernel
def _count(
    bits: np.ndarray,
    weights: np.ndarray | None,
    low_bits: int,
    first: int,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    for i in range(len(bits)):
        key = bits[i] ^ (bits[i] >> 31 & 0x7FFF_FFFF)
        at = np.uint64((key >> low_bits) - first)
        if at < np.uint64(len(counts)):
            counts[at] += 1
            if weights is not None:
                sums[at] += weights[i]


def _edge_count(low_bits: int) -> int:
    """A float32 has 255 finite exponents, and each has 2^(23 − low_bits) bins."""
    return 255 << (23 - low_bits)


def bin_edges(low_bits: int) -> np.ndarray:
    """Those of `magnitude_histogram`."""
    return float_of(np.arange(_edge_count(low_bits)) << low_bits)


def magnitude_histogram(
    values: np.ndarray, low_bits: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """As rows: the counts of values that are not negative, and the sums of any `weights`.

    The last bin also has all that lies beyond it.
    """
    found = count_bins(values, low_bits, range(2 ** (31 - low_bits)), weights)
    rows, last = np.array([row for row in found if len(row)]), _edge_count(low_bits) - 2
    rows[:, last] = rows[:, last:].sum(axis=1)
    return rows[:, : last + 1]
