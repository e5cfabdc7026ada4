"""The Taylor fit of order 2, with one outlier or none, and central differences; by SIMD vectors.

Opposite neighbours are taken in pairs: their difference feeds only the gradient, and their sum only
the Hessian and the constant. 2D is 3D with no z terms.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import flat_offsets, row_starts
from gfflow_nodes._shared.kernels.simd import WIDTH, absolute, fma, if_above, load, maximum, repeat
from gfflow_nodes.gradient.bend import bend_of
from gfflow_nodes.gradient.taylor import TIE, Fit

_POWERS: list[tuple[int, ...]] = [
    *[(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    *[(2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 1, 0), (1, 0, 1), (0, 1, 1), (0, 0, 0)],
]
_HESSIAN = np.array([[3, 6, 7], [6, 4, 8], [7, 8, 5]])
_BEND = 9
_PLAIN, _WITH_OUTLIER, _CENTRAL = range(3)

# The table has a row for one of each pair: its column of the fit's `solve`, its row of `terms`,
# 1 / r, and 1 / (1 − leverage).
_SOLVE, _TERMS, _NEARNESS, _GAIN, _ROW = 0, 10, 20, 21, 22


def quadratic_fit(
    block: np.ndarray, halo: tuple[int, ...], fit: Fit, has_outlier: bool, wanted: Sequence[bool]
) -> list[np.ndarray | None]:
    """Those that are `wanted` of the gradient, the Hessian and the second derivative along it."""
    table = _table(fit, block.dtype)
    method = _WITH_OUTLIER if has_outlier else _PLAIN
    return _derivatives(block, halo, fit.offsets[: len(table)], table, method, wanted)


def central_differences(
    block: np.ndarray, h: tuple[float, ...], wanted: Sequence[bool]
) -> list[np.ndarray | None]:
    """As `quadratic_fit`, with a halo of 1."""
    steps = np.eye(3, dtype=int)[:, 3 - len(h) :]
    edges = np.array((1, *h)[-3:])
    scales = [1 / np.prod((2 * edges if max(p) == 1 else edges) ** p) for p in _POWERS[:9]]
    table = np.array([scales], block.dtype)
    return _derivatives(block, (1,) * len(h), steps, table, _CENTRAL, wanted)


def _derivatives(
    block: np.ndarray,
    halo: tuple[int, ...],
    neighbours: np.ndarray,
    table: np.ndarray,
    method: int,
    wanted: Sequence[bool],
) -> list[np.ndarray | None]:
    d, width = block.ndim, block.shape[-1] - 2 * halo[-1]
    block = simd.widened(block, halo[-1])
    size = tuple(n - 2 * r for n, r in zip(block.shape, halo, strict=True))
    places = np.arange(3 - d, 3), _HESSIAN[3 - d :, 3 - d :], np.array(_BEND)
    taken = [place.ravel()[: place.size * want] for place, want in zip(places, wanted, strict=True)]
    starts, offsets = row_starts(block.shape, halo), flat_offsets(block.shape, neighbours)
    rows = np.empty((sum(map(len, taken)), len(starts), size[-1]), block.dtype)
    _fit_rows(block.reshape(-1), starts, offsets, table, method, np.concatenate(taken), rows)
    parts = np.split(rows, np.cumsum([len(each) for each in taken[:-1]]))
    return [
        part.reshape(place.shape + size)[..., :width] if len(part) else None
        for part, place in zip(parts, places, strict=True)
    ]


@lru_cache(maxsize=64)
def _table(fit: Fit, dtype: np.dtype) -> np.ndarray:
    pairs = len(fit.offsets) // 2
    table = np.zeros((pairs, _ROW))
    for row, power in enumerate(fit.powers):
        term = _POWERS.index((0, *power)[-3:])
        table[:, _SOLVE + term] = fit.solve[row, :pairs]
        table[:, _TERMS + term] = fit.terms[:pairs, row]
    table[:, _NEARNESS] = 1 / fit.distances[:pairs]
    table[:, _GAIN] = 1 / (1 - np.einsum("jk,kj->j", fit.terms, fit.solve)[:pairs])
    return table.astype(dtype)


@kernel
def _fit_rows(
    block: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    method: int,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    _, rows, width = out.shape
    found = np.empty((10, width), out.dtype)
    scores, suspects = np.empty((len(offsets), WIDTH), out.dtype), np.empty_like(offsets)
    for row in range(rows):
        for start in range(0, width, WIDTH):
            x = min(start, width - WIDTH)
            at = starts[row] + x
            if method == _CENTRAL:
                c = _central(block, at, offsets, table)
            else:
                c = _fit(block, at, offsets, table)
            if method == _WITH_OUTLIER:
                c = _leave_out(block, at, offsets, table, c, scores, suspects)
            for k in range(9):
                simd.store(found, k * width + x, c[k])
            if wanted[-1] == _BEND:
                hessian = (c[3], c[6], c[7]), (c[6], c[4], c[8]), (c[7], c[8], c[5])
                simd.store(found, _BEND * width + x, bend_of((c[0], c[1], c[2]), hessian))
        for k in range(len(wanted)):
            for start in range(0, width, WIDTH):
                x = min(start, width - WIDTH)
                simd.store(out, (k * rows + row) * width + x, load(found, wanted[k] * width + x))


@simd.inlined
def _central(block: np.ndarray, at: int, steps: np.ndarray, scales: np.ndarray) -> Any:
    z, y, x, centre = steps[0], steps[1], steps[2], load(block, at)
    return (
        repeat(scales, 0) * _rise(block, at, z),
        repeat(scales, 1) * _rise(block, at, y),
        repeat(scales, 2) * _rise(block, at, x),
        repeat(scales, 3) * ((load(block, at + z) - centre) + (load(block, at - z) - centre)),
        repeat(scales, 4) * ((load(block, at + y) - centre) + (load(block, at - y) - centre)),
        repeat(scales, 5) * ((load(block, at + x) - centre) + (load(block, at - x) - centre)),
        repeat(scales, 6) * (_rise(block, at + z, y) - _rise(block, at - z, y)),
        repeat(scales, 7) * (_rise(block, at + z, x) - _rise(block, at - z, x)),
        repeat(scales, 8) * (_rise(block, at + y, x) - _rise(block, at - y, x)),
        centre,
    )


@simd.inlined
def _rise(block: np.ndarray, at: int, step: int) -> Any:
    return load(block, at + step) - load(block, at - step)


@simd.inlined
def _fit(block: np.ndarray, at: int, offsets: np.ndarray, table: np.ndarray) -> Any:
    centre, z = load(block, at), simd.zeros(block)
    c = z, z, z, z, z, z, z, z, z, z
    for pair in range(len(offsets)):
        a, b = load(block, at + offsets[pair]) - centre, load(block, at - offsets[pair]) - centre
        c = _add_pair(c, table, pair * _ROW + _SOLVE, a - b, a + b)
    return c


@simd.inlined
def _add_pair(c: Any, table: np.ndarray, at: int, odd: Any, even: Any) -> Any:
    return (
        fma(repeat(table, at), odd, c[0]),
        fma(repeat(table, at + 1), odd, c[1]),
        fma(repeat(table, at + 2), odd, c[2]),
        fma(repeat(table, at + 3), even, c[3]),
        fma(repeat(table, at + 4), even, c[4]),
        fma(repeat(table, at + 5), even, c[5]),
        fma(repeat(table, at + 6), even, c[6]),
        fma(repeat(table, at + 7), even, c[7]),
        fma(repeat(table, at + 8), even, c[8]),
        fma(repeat(table, at + 9), even, c[9]),
    )


@simd.inlined
def _dot(table: np.ndarray, at: int, a: Any, b: Any, c: Any, start: Any) -> Any:
    start = fma(repeat(table, at + 1), b, fma(repeat(table, at), a, start))
    return fma(repeat(table, at + 2), c, start)


@simd.inlined
def _leave_out(
    block: np.ndarray,
    at: int,
    offsets: np.ndarray,
    table: np.ndarray,
    c: Any,
    scores: np.ndarray,
    suspects: np.ndarray,
) -> Any:
    """The mean of the fits without each neighbour whose score, | |g| − |d_j| / r_j |, is worst.

    Without neighbour j, the fit moves by −solve_j · residual_j / (1 − leverage_j).
    """
    centre, z = load(block, at), simd.zeros(block)
    norm = simd.sqrt(c[0] * c[0] + c[1] * c[1] + c[2] * c[2])
    worst = z
    for pair in range(len(offsets)):
        a, b = load(block, at + offsets[pair]) - centre, load(block, at - offsets[pair]) - centre
        nearness = repeat(table, pair * _ROW + _NEARNESS)
        score = maximum(_score(norm, a, nearness), _score(norm, b, nearness))
        simd.store(scores, pair * WIDTH, score)
        worst = maximum(worst, score)

    # Only pairs that some lane drops need the update. Listing them takes no branch to mispredict.
    bar, count = worst * (1 - TIE), np.uint64(0)
    for pair in range(len(offsets)):
        suspects[count] = pair
        count += np.uint64(not simd.all_above(bar, load(scores, pair * WIDTH)))

    ties, m = z, (z, z, z, z, z, z, z, z, z, z)
    for suspect in range(count):
        pair = suspects[suspect]
        row, offset = pair * _ROW, offsets[np.uint64(pair)]
        a, b = load(block, at + offset) - centre, load(block, at - offset) - centre
        nearness, gain = repeat(table, row + _NEARNESS), repeat(table, row + _GAIN)
        drop_a = if_above(bar, _score(norm, a, nearness), 0, 1)
        drop_b = if_above(bar, _score(norm, b, nearness), 0, 1)
        odd = _dot(table, row + _TERMS, c[0], c[1], c[2], z)
        even = _dot(table, row + _TERMS + 3, c[3], c[4], c[5], c[9])
        even = _dot(table, row + _TERMS + 6, c[6], c[7], c[8], even)
        a, b = drop_a * (a - (even + odd)), drop_b * (b - (even - odd))
        m = _add_pair(m, table, row + _SOLVE, gain * (a - b), gain * (a + b))
        ties += drop_a + drop_b
    s = -1 / ties
    return (
        *(fma(s, m[0], c[0]), fma(s, m[1], c[1]), fma(s, m[2], c[2])),
        *(fma(s, m[3], c[3]), fma(s, m[4], c[4]), fma(s, m[5], c[5])),
        *(fma(s, m[6], c[6]), fma(s, m[7], c[7]), fma(s, m[8], c[8]), z),
    )


@simd.inlined
def _score(norm: Any, difference: Any, nearness: Any) -> Any:
    return absolute(norm - absolute(difference) * nearness)
