"""Sums and extremes of the windows along one axis.

Each pass joins a few runs of voxels into a longer one, so the cost grows with the logarithm of the
window's edge. Unlike a running sum, each result is rounded in the same way wherever the block
starts. NumPy and the kernel join the same runs in the same order, and so give the same bits.
"""

from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.kernels.simd import load_four, maximum, minimum, store_four

_SUM, _LEAST, _GREATEST = range(3)
_JOINS: dict[np.ufunc, int] = {np.add: _SUM, np.minimum: _LEAST, np.maximum: _GREATEST}

JoinPasses = tuple[tuple[int, int], ...]
"""For each pass, how many runs of the pass before it joins, and then how many single voxels."""


@lru_cache(maxsize=256)
def _passes(edge: int) -> JoinPasses:
    """Those with the fewest reads, where a pass costs as much as three of them."""
    if edge <= 8:
        return ((edge, 0),)
    options = [
        (*_passes(edge // runs), (runs, edge % runs)) for runs in range(2, edge // 2 + 1)[:7]
    ]
    return min(options, key=lambda passes: sum(3 + runs + singles for runs, singles in passes))


def along_axis(join: np.ufunc, block: np.ndarray, axis: int, edge: int) -> np.ndarray:
    """`join` (such as np.add) of each `edge` neighbours along `axis` that lie inside `block`."""
    if edge == 1:
        return block
    if _suits_kernel(join, block, axis, edge):
        return _by_kernel(join, block, axis, edge)
    line = joined = block.swapaxes(0, axis)
    run = 1
    for runs, singles in _passes(edge):
        count = max(len(line) - (runs * run + singles) + 1, 0)
        parts = [joined[k * run :][:count] for k in range(runs)]
        parts += [line[runs * run + k :][:count] for k in range(singles)]
        joined, run = join(parts[0], parts[1]), runs * run + singles
        for part in parts[2:]:
            join(joined, part, out=joined)
    return joined.swapaxes(0, axis)


def _suits_kernel(join: np.ufunc, block: np.ndarray, axis: int, edge: int) -> bool:
    if block.size < simd.WORTH_COMPILING or join not in _JOINS:
        return False
    row = (block.shape[axis] - edge + 1) * prod(block.shape[axis + 1 :])
    if block.dtype.char not in "fdbBhH" or row < 4 * simd.lanes_of(block.itemsize):
        return False
    # The processor's minimum and maximum would drop a NaN.
    return join is np.add or block.dtype.kind != "f" or not np.isnan(block.max())


def _by_kernel(join: np.ufunc, block: np.ndarray, axis: int, edge: int) -> np.ndarray:
    shape, passes = list(block.shape), np.array(_passes(edge))
    shape[axis] -= edge - 1
    lines = contiguous(block).reshape(prod(shape[:axis]), -1)
    out = np.empty(shape, block.dtype)
    scratch = np.empty((min(len(passes) - 1, 2), lines.shape[1]), block.dtype)
    stride = prod(shape[axis + 1 :])
    _join_lines(_JOINS[join], lines, stride, passes, scratch, out.reshape(len(lines), -1))
    return out


@kernel
def _join_lines(
    join: int,
    lines: np.ndarray,
    stride: int,
    passes: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """All passes but the last write to the rows of `scratch` in turn."""
    lanes, length = simd.lanes(out), lines.shape[1]
    for line in range(len(lines)):
        source, at, run = lines, line * length, stride
        for number in range(len(passes)):
            runs, singles = passes[number, 0], passes[number, 1]
            target, to = scratch, number % 2 * length
            if number == len(passes) - 1:
                target, to = out, line * out.shape[1]
            width = length - runs * run - (singles - 1) * stride
            for start in range(0, width, 4 * lanes):
                x = min(start, width - 4 * lanes)
                total = load_four(source, at + x)
                total = _joined(join, total, source, at + x + run, run, runs - 1)
                total = _joined(join, total, lines, line * length + x + runs * run, stride, singles)
                store_four(target, to + x, total)
            source, at, run = scratch, to, runs * run + singles * stride


@simd.inlined
def _joined(join: int, total: Any, array: np.ndarray, at: int, step: int, count: int) -> Any:
    """A loop for each join, since with one the compiler would compute all three."""
    (a, b, c, d), end = total, at + count * step
    while join == _SUM and at != end:
        e, f, g, h = load_four(array, at)
        a, b, c, d, at = a + e, b + f, c + g, d + h, at + step
    while join == _LEAST and at != end:
        e, f, g, h = load_four(array, at)
        a, b, c, d, at = minimum(a, e), minimum(b, f), minimum(c, g), minimum(d, h), at + step
    while at != end:
        e, f, g, h = load_four(array, at)
        a, b, c, d, at = maximum(a, e), maximum(b, f), maximum(c, g), maximum(d, h), at + step
    return a, b, c, d
