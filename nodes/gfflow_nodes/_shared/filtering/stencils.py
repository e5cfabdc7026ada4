"""Linear stencils on blocks: along one axis, or over any set of neighbours.

Both weigh differences from the centre, so that a constant gives exactly itself or exactly 0. Both
give only the part of the block that has all its neighbours.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import contiguous, flat_offsets, row_starts
from gfflow_nodes._shared.kernels.simd import WIDTH, fma, load, load_four, store_four

_RUN = 4 * WIDTH
"""Four sums at once share the overhead of a loop."""

Rows = tuple[np.ndarray, np.ndarray]
"""For a kernel, as from `rows_in_place`: a flat block, and where in it each row starts."""


def inner_rows(block: np.ndarray, ndim: int) -> tuple[Rows, np.ndarray]:
    """The rows of a block or a stack less its halo of 1, and the flat step along each axis."""
    starts = row_starts(block.shape, (0,) * (block.ndim - ndim) + (1,) * ndim)
    strides = flat_offsets(block.shape[-ndim:], np.eye(ndim, dtype=int))
    return (contiguous(block).reshape(-1), starts), strides


def correlate_axis(
    block: np.ndarray, axis: int, weights: np.ndarray, order: int = 0, out: np.ndarray | None = None
) -> np.ndarray:
    """Smooth (`order` 0), or take the first or second derivative, along `axis`.

    `weights` are those of the offsets 1, 2, …. The other side mirrors them, with the opposite sign
    for order 1, and the centre makes the sum 1 for order 0 and else 0. `out` must be contiguous.
    """
    if not len(weights) and out is None:
        return block
    shape = list(block.shape)
    shape[axis] -= 2 * len(weights)
    out = np.empty(shape, block.dtype) if out is None else out
    lines, stride = prod(shape[:axis]), prod(shape[axis + 1 :])
    reach, rows = len(weights) * stride, out.reshape(lines, -1)
    how = stride, weights.astype(block.dtype), order
    if rows.shape[1] >= _RUN:
        _correlate_axis(simd.widened(block.reshape(lines, -1), reach), *how, rows)
        return out
    # Short lines are taken as one long line, and what lies across their ends is dropped.
    source = simd.widened(block.reshape(1, -1), reach + _RUN // 2)
    long = np.empty(source.size, block.dtype)
    _correlate_axis(source, *how, long[None, : source.size - 2 * reach])
    rows[...] = long[: block.size].reshape(lines, -1)[:, : rows.shape[1]]
    return out


@kernel
def _correlate_axis(
    source: np.ndarray, stride: int, weights: np.ndarray, order: int, out: np.ndarray
) -> None:
    (lines, width), zero = out.shape, simd.zeros(source)
    # Each tap is ahead + sign · behind − twice · centre: one form for all orders, so no branch.
    sign, twice, own = zero + (-1 if order == 1 else 1), 0 if order == 1 else 2, order == 0
    for line in range(lines):
        for start in range(0, width, _RUN):
            x = min(start, width - _RUN)
            ahead = behind = at = line * source.shape[1] + len(weights) * stride + x
            f = load_four(source, at)
            base = f[0] * twice, f[1] * twice, f[2] * twice, f[3] * twice
            a = b = c = d = zero
            for k in range(len(weights)):
                ahead, behind, weight = ahead + stride, behind - stride, simd.repeat(weights, k)
                a = fma(weight, _tap(source, ahead, behind, 0, sign) - base[0], a)
                b = fma(weight, _tap(source, ahead, behind, WIDTH, sign) - base[1], b)
                c = fma(weight, _tap(source, ahead, behind, 2 * WIDTH, sign) - base[2], c)
                d = fma(weight, _tap(source, ahead, behind, 3 * WIDTH, sign) - base[3], d)
            if own:
                a, b, c, d = a + f[0], b + f[1], c + f[2], d + f[3]
            store_four(out, line * width + x, (a, b, c, d))


@simd.inlined
def _tap(source: np.ndarray, ahead: int, behind: int, x: int, sign: Any) -> Any:
    return fma(sign, load(source, behind + x), load(source, ahead + x))


def weigh_differences(
    block: np.ndarray, halo: Sequence[int], offsets: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Σ_j weights[…, j] · (f at offsets[j] − f at the centre), for each leading index."""
    return weigh_pairs(block, halo, offsets, 0 * offsets, weights)


def weigh_pairs(
    block: np.ndarray, halo: Sequence[int], plus: np.ndarray, minus: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Σ_j weights[…, j] · (f at plus[j] − f at minus[j]), for each leading index.

    If `block` is a field, the first number of each offset picks its component.
    """
    width = block.shape[-1] - 2 * halo[-1]
    block = simd.widened(block, halo[-1])
    shape = block.shape[-len(halo) :]
    size = [n - 2 * r for n, r in zip(shape, halo, strict=True)]
    starts = row_starts(shape, tuple(halo))
    table = weights.reshape(-1, len(plus))
    results, taps = np.nonzero(table)
    ends = np.searchsorted(results, np.arange(len(table) + 1))
    pairs = flat_offsets(block.shape, plus[taps]), flat_offsets(block.shape, minus[taps])
    out = np.empty((len(table), len(starts), size[-1]), block.dtype)
    _weigh((block.reshape(-1), starts), pairs, table[results, taps].astype(block.dtype), ends, out)
    return out.reshape(*weights.shape[:-1], *size)[..., :width]


@kernel
def _weigh(
    source: Rows, pairs: tuple, weights: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> None:
    (block, starts), (plus, minus) = source, pairs
    results, rows, width = out.shape
    for row in range(rows):
        for result in range(results):
            first, last = np.uint64(ends[result]), np.uint64(ends[result + 1])
            for start in range(0, width, WIDTH):
                x = min(start, width - WIDTH)
                at, total = starts[row] + x, simd.zeros(block)
                for j in range(first, last):
                    difference = load(block, at + plus[j]) - load(block, at + minus[j])
                    total = fma(weights[j], difference, total)
                simd.store(out, (result * rows + row) * width + x, total)
