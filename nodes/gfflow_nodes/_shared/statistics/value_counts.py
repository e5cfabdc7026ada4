"""How many voxels have each value, in an image of 8- or 16-bit integers."""

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels.rows import contiguous

ValueCounts = tuple[int, np.ndarray]
"""The least value, and the counts from there to the greatest. With no voxels, there are none."""


def is_small_integer(dtype: np.dtype) -> bool:
    return dtype.kind in "iu" and dtype.itemsize <= 2


def value_counts(values: np.ndarray) -> ValueCounts:
    """Those of one block, which has fewer than 2³² voxels."""
    bits = contiguous(values).reshape(-1).view(f"u{values.itemsize}")
    tables = np.zeros((4, 256) if values.itemsize == 1 else (1, 65536), np.uint32)
    _count(bits, tables)
    low = np.iinfo(values.dtype).min
    counts = np.roll(tables.sum(axis=0, dtype=np.int64), -low)
    used = np.flatnonzero(counts != 0)
    return (low + int(used[0]), counts[used[0] : used[-1] + 1]) if len(used) else (0, counts[:0])


def add_counts(a: ValueCounts, b: ValueCounts) -> ValueCounts:
    """For `merge`."""
    if not (len(a[1]) and len(b[1])):
        return a if len(a[1]) else b
    first = min(a[0], b[0])
    total = np.zeros(max(low + len(counts) for low, counts in (a, b)) - first, np.int64)
    for low, counts in (a, b):
        total[low - first :][: len(counts)] += counts
    return first, total


@kernel
def _count(values: np.ndarray, tables: np.ndarray) -> None:
    """Neighbours are often equal. With a table each, they need not wait for each other's sum."""
    a, b, c, d = tables[0], tables[1 % len(tables)], tables[2 % len(tables)], tables[-1]
    for i in range(len(values) // 4):
        w, x, y, z = values[4 * i], values[4 * i + 1], values[4 * i + 2], values[4 * i + 3]
        a[w] += 1
        b[x] += 1
        c[y] += 1
        d[z] += 1
    for i in range(len(values) // 4 * 4, len(values)):
        a[values[i]] += 1
