"""Ranks of a large box of whole numbers, from histograms that slide with it.

Each column of the box has a histogram, and that of the box is their sum, so in 2D the cost does
not grow with the box. A histogram is a tree with one level for each hexadecimal digit of a value.
A node is one SIMD vector, whose lane j counts the values with a digit below j. The box's nodes are
brought up to date only when a search passes through them.

References
----------
Perreault and Hébert (2007), Median filtering in constant time. IEEE Trans. Image Process. 16.
"""

from math import prod
from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.filtering.windows import as_volume
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.simd import load, store

_TOP = 16**3 - 1
"""The greatest value in a tree of three levels. A wider range takes several passes."""
_STRIP = 256
"""Results along a row at a time, so that the columns' histograms stay in the cache."""
_ONE_MORE = np.triu(np.ones((16, 16), np.uint16), 1)
"""For each digit, what one value adds to a node."""


def is_faster(block: np.ndarray, window: np.ndarray, cost: float) -> bool:
    """Whether this method applies, and takes less than `cost` ns for a voxel."""
    depth = prod(window.shape[:-2])
    shallow, deep = 6 + 3 * depth, 20 + 6 * depth
    if cost < shallow or not window.all() or window.size >= 2**16 or window.shape[-1] > _STRIP:
        return False
    values = block.reshape(-1)
    parts = (values[:64], values) if block.dtype.kind == "f" else ()  # the first few usually tell
    if not all((np.isfinite(part) & (np.rint(part) == part)).all() for part in parts):
        return False
    span = int(block.max()) - int(block.min())
    return span < 256 or (span < 2**16 and deep * -(-span // _TOP) < cost)


def select(block: np.ndarray, window: tuple[int, ...], rank: int) -> np.ndarray:
    """The value of this rank around each voxel of a block, less its halo."""
    low = block.min()
    if block.dtype.kind == "f":
        values = (block - low).astype(np.uint16)
    else:
        values = np.subtract(block, low, dtype=np.uint16, casting="unsafe")
    span = int(values.max())
    # Clipping keeps the order, so a rank is the sum of those of the values' parts in each range.
    found = _select(np.minimum(values, np.uint16(_TOP)) if span > _TOP else values, window, rank)
    for start in range(_TOP, span, _TOP):
        if found.max() < start:
            break
        found += _select(values.clip(start, min(start + _TOP, span)) - start, window, rank)
    return np.add(found, low, dtype=block.dtype, casting="unsafe")


def _select(values: np.ndarray, window: tuple[int, ...], rank: int) -> np.ndarray:
    out = np.empty(np.subtract(values.shape, window) + 1, np.uint16)
    top = int(values.max())
    is_deep = top >= 256
    nodes = 18 + (top >> 4) if is_deep else 17
    columns = np.empty((nodes, min(_STRIP, out.shape[-1]) + window[-1] - 1, 16), np.uint16)
    box, updated = np.empty(16 * nodes, np.uint16), np.empty(nodes, np.int64)
    _slide(as_volume(values), rank, is_deep, _ONE_MORE, columns, box, updated, as_volume(out))
    return out


@kernel
def _slide(
    values: np.ndarray,
    rank: int,
    is_deep: bool,
    one_more: np.ndarray,
    columns: np.ndarray,
    box: np.ndarray,
    updated: np.ndarray,
    out: np.ndarray,
) -> None:
    """Node n has the children 16 n + 1 to 16 n + 16. `updated` is the place of its last search."""
    depth, height = values.shape[0] - out.shape[0] + 1, values.shape[1] - out.shape[1] + 1
    edge, length = values.shape[2] - out.shape[2] + 1, columns.shape[1]
    for z in range(out.shape[0]):
        for start in range(0, out.shape[2], _STRIP):
            count = min(_STRIP, out.shape[2] - start)
            columns.fill(0)
            for y in range(values.shape[1]):
                for k in range(z, z + depth):
                    entering = values[k, y, start : start + count + edge - 1]
                    _enter(entering, 1, is_deep, one_more, columns)
                if y < height - 1:
                    continue
                updated.fill(-edge)
                row, root = out[z, y - height + 1, start:], simd.zeros(box)
                for x in range(edge - 1):
                    root += load(columns, 16 * x)
                for x in range(count):
                    root += load(columns, 16 * (x + edge - 1))
                    store(box, 0, root)
                    node = simd.count_up_to(root, rank)
                    left = rank - box[np.uint64(node - 1)]
                    root -= load(columns, 16 * x)
                    for _ in range(1 + is_deep):
                        at = 16 * node * length
                        counts = _caught_up(columns, at, x, edge, box, node, updated)
                        digit = simd.count_up_to(counts, left) - 1
                        left -= box[np.uint64(16 * node + digit)]
                        node = 16 * node + 1 + digit
                    row[x] = node - (273 if is_deep else 17)
                for k in range(z, z + depth):
                    leaving = values[k, y - height + 1, start : start + count + edge - 1]
                    _enter(leaving, -1, is_deep, one_more, columns)


@simd.inlined
def _enter(
    row: np.ndarray, sign: int, is_deep: bool, one_more: np.ndarray, columns: np.ndarray
) -> None:
    """Add a row of values to the columns, or with the sign −1 take it out."""
    pitch = 16 * columns.shape[1]
    for x in range(len(row)):
        value = np.int64(row[x])
        if is_deep:
            _add(columns, (17 + (value >> 4)) * pitch + 16 * x, sign, one_more, value & 15)
            value >>= 4
        _add(columns, (1 + (value >> 4)) * pitch + 16 * x, sign, one_more, value & 15)
        _add(columns, 16 * x, sign, one_more, value >> 4)


@simd.inlined
def _add(columns: np.ndarray, at: int, sign: int, one_more: np.ndarray, digit: int) -> None:
    counts, change = load(columns, at), load(one_more, 16 * digit)
    store(columns, at, counts + change if sign > 0 else counts - change)


@simd.inlined
def _caught_up(
    columns: np.ndarray, at: int, x: int, edge: int, box: np.ndarray, node: int, updated: np.ndarray
) -> Any:
    """The node of the box that starts at `x`. Its columns start at the flat index `at`."""
    last = updated[np.uint64(node)]
    if 2 * (x - last) > edge:
        counts = simd.zeros(box)
        for column in range(x, x + edge):
            counts += load(columns, at + 16 * column)
    else:
        counts = load(box, 16 * node)
        for column in range(last, x):
            counts += load(columns, at + 16 * (column + edge)) - load(columns, at + 16 * column)
    store(box, 16 * node, counts)
    updated[np.uint64(node)] = x
    return counts
