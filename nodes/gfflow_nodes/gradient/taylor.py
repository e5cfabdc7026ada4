"""Derivatives as the least-squares fit of a Taylor polynomial to each voxel's neighbours."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import factorial

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels.rows import flat_offsets, neighbours, row_starts

TIE = 1e-3
"""Neighbours whose score is within this share of the worst count as worst too."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Derivatives = `solve` @ differences, and the differences they predict = `terms` @ those."""

    offsets: np.ndarray
    distances: np.ndarray
    powers: list[tuple[int, ...]]
    """For each derivative, how often it is taken along each axis."""
    terms: np.ndarray
    solve: np.ndarray

    def rows(self, order: int) -> np.ndarray:
        """Where among `powers` the gradient (d) or the Hessian (d × d) stands."""
        eye = np.eye(self.offsets.shape[1], dtype=int)
        powers = eye if order == 1 else eye[:, None] + eye[None]
        return np.apply_along_axis(lambda power: self.powers.index(tuple(power)), -1, powers)


@lru_cache(maxsize=64)
def taylor_fit(h: tuple[float, ...], order: int, size: int, is_weighted: bool) -> Fit:
    """Weighted by 1/r and through the centre; or unweighted, with a constant term."""
    offsets = neighbours(len(h), size // 2)
    distances = np.linalg.norm(offsets * h, axis=1)
    every = product(range(order + 1), repeat=len(h))
    powers = [power for power in every if is_weighted <= sum(power) <= order]
    samples = offsets if is_weighted else np.vstack([offsets, 0 * offsets[:1]])
    # Solved in voxels, where the system is well conditioned whatever the spacing.
    terms = np.array([np.prod(samples**p / [*map(factorial, p)], axis=1) for p in powers]).T
    root = 1 / np.sqrt(distances) if is_weighted else np.ones(len(samples))
    solve = np.linalg.pinv(terms * root[:, None]) * root
    solve[np.abs(solve) < 1e-13] = 0
    scale = np.prod(np.power(h, powers), axis=1)
    count = len(offsets)  # the centre differs from itself by 0, so its column is of no use
    return Fit(offsets, distances, powers, terms[:count] * scale, solve[:, :count] / scale[:, None])


def most_outliers(ndim: int, order: int, size: int) -> int:
    """The most that can be dropped, whichever they are.

    A polynomial can vanish on `order` planes of the mask and no more (Schwartz–Zippel), so the fit
    turns singular only once all of the other planes are gone.
    """
    return int((size - order) * size ** (ndim - 1) - 1)


def robust_fit(block: np.ndarray, halo: tuple[int, ...], fit: Fit, outliers: int) -> np.ndarray:
    """All the derivatives of `fit`, without the worst `outliers` neighbours, voxel by voxel."""
    size = tuple(n - 2 * r for n, r in zip(block.shape, halo, strict=True))
    starts, offsets = row_starts(block.shape, halo), flat_offsets(block.shape, fit.offsets)
    out = np.empty((len(fit.powers), len(starts), size[-1]), block.dtype)
    residuals = np.eye(len(offsets)) - fit.terms @ fit.solve
    tables = fit.solve.T.copy(), residuals.T.copy(), fit.distances, fit.rows(1)
    _robust_fit(block.reshape(-1), starts, offsets, *tables, outliers, out)
    return out.reshape(-1, *size)


@kernel
def _robust_fit(
    block: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    solve: np.ndarray,
    residuals: np.ndarray,
    distances: np.ndarray,
    gradient: np.ndarray,
    outliers: int,
    out: np.ndarray,
) -> None:
    """Row j of `solve` and `residuals` is the effect of neighbour j's difference.

    Dropping j is a rank-one update: shift its difference until its own residual is 0.
    """
    count, unknowns = solve.shape
    effects = np.concatenate((solve, residuals), axis=1)
    state, final = np.empty(unknowns + count), np.empty(unknowns)
    slopes, scores = np.empty(count), np.empty(count)
    pivots, dropped = np.empty((outliers, unknowns + count)), np.empty(outliers, np.int64)
    for row in range(len(starts)):
        for x in range(out.shape[2]):
            at = starts[row] + x
            state[:] = 0
            for j in range(count):
                difference = np.float64(block[at + offsets[j]]) - block[at]
                slopes[j] = abs(difference) / distances[j]
                for k in range(len(state)):
                    state[k] += effects[j, k] * difference
            for drop in range(outliers):
                squares, worst, ties = 0.0, 0.0, 0
                for k in gradient:
                    squares += state[k] ** 2
                for j in range(count):
                    scores[j] = abs(np.sqrt(squares) - slopes[j])
                for j in dropped[:drop]:
                    scores[j] = -1
                for j in range(count):
                    worst = max(worst, scores[j])
                final[:] = 0
                for j in range(count):
                    if scores[j] < worst * (1 - TIE):
                        continue
                    _pivot(effects[j], pivots, dropped, drop, unknowns, j)
                    shift = state[unknowns + j]
                    if drop < outliers - 1:
                        dropped[drop] = j
                        for k in range(len(state)):
                            state[k] -= shift * pivots[drop, k]
                        break
                    ties += 1
                    for k in range(unknowns):
                        final[k] += state[k] - shift * pivots[drop, k]
            for k in range(unknowns):
                out[k, row, x] = final[k] / ties


@kernel
def _pivot(
    effect: np.ndarray, pivots: np.ndarray, dropped: np.ndarray, drop: int, first: int, j: int
) -> None:
    """Set `pivots[drop]` to the effect of a unit of residual j, with earlier drops kept at 0."""
    pivot = pivots[drop]
    for k in range(len(pivot)):
        pivot[k] = effect[k]
    for earlier in range(drop):
        share = pivot[first + dropped[earlier]]
        for k in range(len(pivot)):
            pivot[k] -= share * pivots[earlier, k]
    own = pivot[first + j]
    for k in range(len(pivot)):
        pivot[k] /= own
