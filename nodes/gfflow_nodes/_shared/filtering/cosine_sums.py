"""A long, smooth stencil along one axis, at a cost that does not depend on its length.

Its weights are fitted, to the precision of the dtype, by a sum of a few cosines or sines. Each of
those is the response of a recurrence with two numbers of state. An axis has an anchor in every
2 · radius + 1 voxels, so each window holds exactly one. The recurrences start there, and run to
both ends of the window. No voxel outside a window ever enters its sum, and the anchors lie at fixed
places in the image, so every block gives the same bits.
"""

from functools import lru_cache
from itertools import product
from math import prod

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.kernels.simd import WIDTH, fma, load

_AT_ONCE = 3
"""The terms whose states fit in the registers."""
_MOST_TERMS = 21
_LINES = 4 * WIDTH
"""So many lines are copied at a time, which uses all of each piece that is fetched from memory."""
_FITTED = 256
"""The most weights that the fit looks at. All are then checked."""
_PERIODS = (2.4, 2.2, 2.7)
"""In radii, those of the series from which a fit starts."""
_ROUNDS = 16
_ERRORS = {4: 2e-7, 8: 5e-14}
"""By the bytes of a voxel, how far all weights together may be off, as a share of their sum."""


def fitted_terms(weights: np.ndarray, order: int, dtype: np.dtype) -> np.ndarray | None:
    """For `correlate_by_terms`, those of weights as in `correlate_axis`; None if none will do."""
    return _fitted(weights.astype(np.float64).tobytes(), order, dtype.itemsize)


@lru_cache(maxsize=64)
def _fitted(content: bytes, order: int, itemsize: int) -> np.ndarray | None:
    side, total = np.frombuffer(content), float(order == 0)
    weights = np.concatenate([[0 if order == 1 else total - 2 * side.sum()], side])
    radius, phase = len(side), np.pi / 2 * (order == 1)
    # Denser towards the end, as Chebyshev's nodes are, or the fit would swing there.
    some = np.unique(np.rint(radius * np.sin(np.linspace(0, np.pi / 2, _FITTED))).astype(int))
    for count, period in product(range(_AT_ONCE, _MOST_TERMS + 1, _AT_ONCE), _PERIODS):
        angles = 2 * np.pi / (period * radius) * (np.arange(count) + 0.5)
        angles, sizes = _improved(angles, phase, some, weights[some])
        basis = np.cos(np.outer(np.arange(radius + 1), angles) - phase)
        if order != 1:  # with an exact sum, it makes no difference where the anchor lies
            sums = 2 * basis.sum(0) - 1
            sizes[0] += (total - sums @ sizes) / sums[0]
        if np.abs(basis @ sizes - weights).sum() <= _ERRORS[itemsize] * np.abs(weights).sum():
            return _recurrences(angles, sizes, radius, phase)
    return None


def _improved(
    angles: np.ndarray, phase: float, x: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ω and c of Σ c cos(ω x − phase) that fit the weights best, by Gauss–Newton steps."""
    fits = []
    for _ in range(_ROUNDS):
        turns = np.outer(x, angles) - phase
        basis = np.cos(turns)
        sizes = np.linalg.lstsq(basis, weights)[0]
        missed = weights - basis @ sizes
        fits.append((np.abs(missed).max(), angles, sizes))
        slopes = -np.sin(turns) * np.outer(x / x[-1], sizes)
        step = np.linalg.lstsq(np.hstack([slopes, basis]), missed)[0][: len(angles)]
        angles = angles + step / max(1, np.abs(step).max()) / x[-1]
    return min(fits, key=lambda fit: fit[0])[1:]


def _recurrences(angles: np.ndarray, sizes: np.ndarray, radius: int, phase: float) -> np.ndarray:
    """For each term λ, α, β: with d ← d + x − λ s and s ← s + d, the term is α s + β d.

    After an impulse, with φ = ω (t + ½): cos φ = d cos(ω / 2), and sin φ = (2 s − d) sin(ω / 2).
    """
    end = angles * (radius + 0.5) - phase
    of_cosine, of_sine = np.cos(end) * np.cos(angles / 2), np.sin(end) * np.sin(angles / 2)
    pull = 4 * np.sin(angles / 2) ** 2
    return np.stack([pull, 2 * sizes * of_sine, sizes * (of_cosine - of_sine)], axis=1)


def correlate_by_terms(
    block: np.ndarray, axis: int, terms: np.ndarray, order: int, radius: int, start: int
) -> np.ndarray:
    """As `correlate_axis`. `start` is the index in the image of the first voxel of the result."""
    shape = list(block.shape)
    shape[axis] -= 2 * radius
    out = np.empty(shape, block.dtype)
    lines, stride = prod(shape[:axis]), prod(shape[axis + 1 :])
    source = contiguous(block).reshape(lines, -1, stride)
    anchor = 2 * radius - start % (2 * radius + 1)
    _correlate(source, np.array(terms), order, anchor, out.reshape(lines, -1, stride))
    return out


@kernel
def _correlate(
    source: np.ndarray, terms: np.ndarray, order: int, first_anchor: int, out: np.ndarray
) -> None:
    (lines, length, stride), size = source.shape, out.shape[1]
    reach = length - size
    values, sums = np.zeros(length * _LINES), np.empty(size * _LINES)
    sign, own = -1.0 if order == 1 else 1.0, 1.0 if order == 0 else 0.0
    # The lines that are taken together lie side by side; along the last axis, they are rows.
    planes, across = (lines, stride) if stride > 1 else (1, lines)
    flat, results = source.reshape(planes, -1), out.reshape(planes, -1)
    for plane in range(planes):
        for first in range(0, across, _LINES):
            count = min(_LINES, across - first)
            if stride > 1:
                _copy(flat[plane, first:], stride, values, _LINES, length, count)
            else:
                _turn(flat[0, first * length :], length, values, _LINES, length, count)
            for lane in range(0, count, WIDTH):
                row, into = values[lane:], sums[lane:]
                for anchor in range(first_anchor, length, reach + 1):
                    low, high = max(anchor - reach, 0), min(anchor + 1, size)
                    for at in range(low, high):
                        simd.store(into, at * _LINES, load(row, anchor * _LINES) * own)
                    for k in range(0, len(terms), _AT_ONCE):
                        _sweep(row, terms, k, anchor, high + reach, 1, reach, 1.0, into)
                        _sweep(row, terms, k, anchor, low - 1, -1, 0, sign, into)
            if stride > 1:
                _copy(sums, _LINES, results[plane, first:], stride, size, count)
            else:
                _turn(sums, _LINES, results[0, first * size :], size, count, size)


@simd.inlined
def _copy(source: np.ndarray, step: int, out: np.ndarray, out_step: int, rows: int, n: int) -> None:
    """Copy rows of `n` values, which start `step` apart."""
    for row in range(rows):
        at, to = np.uint64(row * step), np.uint64(row * out_step)
        for i in range(np.uint64(n)):
            out[to + i] = source[at + i]


@simd.inlined
def _turn(source: np.ndarray, step: int, out: np.ndarray, out_step: int, rows: int, n: int) -> None:
    """As `_copy`, but the rows of `out` are the columns of `source`."""
    for first in range(0, rows, _LINES):
        for i in range(n):
            at, to = np.uint64(i * step), np.uint64(i)
            for row in range(np.uint64(first), np.uint64(min(first + _LINES, rows))):
                out[to + row * np.uint64(out_step)] = source[at + row]


@kernel(**simd.without_reference_counts())
def _sweep(
    row: np.ndarray,
    terms: np.ndarray,
    k: int,
    anchor: int,
    stop: int,
    step: int,
    lag: int,
    sign: float,
    sums: np.ndarray,
) -> None:
    """Add three terms for one side of an anchor. Voxel i ends the window of the sum i − `lag`.

    They weigh differences from the anchor, so that a constant gives exactly itself or exactly 0.
    """
    base = load(row, anchor * _LINES)
    s0 = s1 = s2 = d0 = d1 = d2 = simd.zeros(row)
    pull0, pull1, pull2 = -terms[k, 0], -terms[k + 1, 0], -terms[k + 2, 0]
    a0, a1, a2 = sign * terms[k, 1], sign * terms[k + 1, 1], sign * terms[k + 2, 1]
    b0, b1, b2 = sign * terms[k, 2], sign * terms[k + 1, 2], sign * terms[k + 2, 2]
    for at in range(anchor + step, stop, step):
        x = load(row, at * _LINES) - base
        d0, d1, d2 = fma(pull0, s0, d0 + x), fma(pull1, s1, d1 + x), fma(pull2, s2, d2 + x)
        s0, s1, s2 = s0 + d0, s1 + d1, s2 + d2
        to = (at - lag) * _LINES
        if 0 <= to < len(sums):
            total = fma(a0, s0, fma(a1, s1, fma(a2, s2, load(sums, to))))
            simd.store(sums, to, fma(b0, d0, fma(b1, d1, fma(b2, d2, total))))
