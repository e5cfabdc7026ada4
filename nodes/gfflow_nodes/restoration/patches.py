"""The sums of non-local means, on one block.

The outer loop is over the offsets of the search window. For each, the squared difference between
the image and its shifted copy is smoothed into a patch distance, one plane at a time, and the
weight then serves both voxels of each pair. Every sum is direct and in a fixed order, so no result
depends on where a block or a piece begins.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.filtering.windows import as_volume

_PLANE = 24_000
"""Voxels in a plane of one piece, so that its sums stay in the second-level cache."""
_FAR = 30.0
"""A weight of exp(−30) or less counts as 0."""


class Likeness(NamedTuple):
    """Two patches at a distance d have the weight nearness · exp(−max(d − free, 0) / h²)."""

    nearness: np.ndarray
    """The search window: a factor for each offset, the same for opposite ones."""
    taps: Sequence[np.ndarray]
    """Along each axis, the factors of the weights of a patch's squared differences."""
    excess: float
    """What to take off the weight of the patch's centre."""
    free: float
    h: float
    own: float
    """The least weight of a voxel in its own mean."""


def weighted_means(image: np.ndarray, values: np.ndarray, likeness: Likeness) -> np.ndarray:
    """The mean of `values` around each voxel, weighted by the patches of `image`, less the halo."""
    real, flat = image.dtype.type, 3 - image.ndim
    taps = tuple(tuple(map(real, line)) for line in (*[np.ones(1)] * flat, *likeness.taps))
    window = as_volume(likeness.nearness)
    reach = np.array(window.shape) // 2
    halo = np.add(reach, [len(line) // 2 for line in taps])
    half = slice(window.size // 2 + 1, None)
    offsets = np.array([*np.ndindex(window.shape)])[half] - reach
    search = offsets, window.reshape(-1)[half].astype(real)
    numbers = real(likeness.excess), real(likeness.free), real(likeness.h**-2)

    out = np.empty(as_volume(image).shape - 2 * halo, image.dtype)
    for box in _pieces(out.shape, halo):
        around = tuple(slice(s.start, s.stop + 2 * r) for s, r in zip(box, halo, strict=True))
        core = tuple(slice(r, r + s.stop - s.start) for s, r in zip(box, halo, strict=True))
        piece = as_volume(image)[around].copy()
        own = piece if values is image else as_volume(values)[around].copy()
        sums = np.zeros((3, piece.size), image.dtype)
        _accumulate(piece, own.reshape(-1), halo, search, taps, numbers, tuple(sums))
        change, total, best = (each.reshape(piece.shape)[core] for each in sums)
        out[box] = own[core] + change / (total + np.maximum(best, real(likeness.own)))
    return out.reshape(out.shape[flat:])


def _pieces(shape: Sequence[int], halo: np.ndarray) -> Any:
    depth, height, width = shape
    width = min(width, 512)
    height = max(_PLANE // (width + 2 * halo[2]), 8 * halo[1])
    spans = []
    for length, edge in zip(shape, (depth, height, width), strict=True):
        cuts = np.linspace(0, length, -(-length // edge) + 1).astype(int)
        spans.append([*map(slice, cuts[:-1], cuts[1:])])
    return product(*spans)


@kernel(inline="always")
def _decay(t: Any, real: Any) -> Any:
    """exp(−t), as a short series for exp(−t/64) squared six times: unlike libm's, it vectorises."""
    x = min(t, real(_FAR)) * real(1 / 64)
    y = real(1) - x * (real(1) - x * (real(1 / 2) - x * (real(1 / 6) - x * real(1 / 24))))
    for _ in range(6):
        y *= y
    return y if t < real(_FAR) else real(0)


@kernel
def _accumulate(
    piece: np.ndarray,
    values: np.ndarray,
    halo: np.ndarray,
    search: tuple,
    taps: tuple,
    numbers: tuple,
    sums: tuple,
) -> None:
    """For each voxel, sum w · (other's value − own), sum w, and find the greatest w."""
    (offsets, nearness), (z_taps, y_taps, x_taps), (excess, free, rate) = search, taps, numbers
    real, unsigned = piece.dtype.type, np.uint64
    depth, height, width = piece.shape
    image, plane = piece.reshape(-1), height * width
    squares, lines = np.empty(plane, piece.dtype), np.empty(plane, piece.dtype)
    weights = np.empty(plane, piece.dtype)
    rz, ry, rx = len(z_taps) // 2, len(y_taps) // 2, len(x_taps) // 2
    for n in range(len(offsets)):
        dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
        factor = nearness[n]
        shift = dz * plane + dy * width + dx
        # A run of each plane that holds every voxel that is wanted, or whose partner is.
        within = dy * width + dx
        first = halo[1] * width + halo[2] - max(within, 0)
        count = plane - 2 * (halo[1] * width + halo[2]) + abs(within)
        for z in range(halo[0] - dz, depth - halo[0]):
            start = z * plane + first
            corner = start - rz * plane - ry * width - rx
            for i in range(unsigned(count + 2 * (ry * width + rx))):
                summed = real(0)
                for k in range(len(z_taps)):
                    at = unsigned(corner + k * plane)
                    step = image[at + i] - image[unsigned(corner + k * plane + shift) + i]
                    summed += z_taps[k] * (step * step)
                squares[i] = summed
            for i in range(unsigned(count + 2 * rx)):
                summed = y_taps[0] * squares[i]
                for k in range(1, len(y_taps)):
                    summed += y_taps[k] * squares[unsigned(k * width) + i]
                lines[i] = summed
            here, there = unsigned(start), unsigned(start + shift)
            for i in range(unsigned(count)):
                step = image[here + i] - image[there + i]
                summed = -excess * (step * step) - free
                for k in range(len(x_taps)):
                    summed += x_taps[k] * lines[unsigned(k) + i]
                weights[i] = max(summed, real(0)) * rate
            for i in range(unsigned(count)):
                weights[i] = factor * _decay(weights[i], real)
            # In this order, a voxel always meets the partner behind it before the one ahead.
            if z + dz < depth - halo[0]:
                _gather(weights, values, there, here, unsigned(count), sums)
            if z >= halo[0]:
                _gather(weights, values, here, there, unsigned(count), sums)


@kernel
def _gather(
    weights: np.ndarray, values: np.ndarray, own: Any, other: Any, count: Any, sums: tuple
) -> None:
    change, total, best = sums
    for i in range(count):
        weight, most = weights[i], best[own + i]
        change[own + i] += weight * (values[other + i] - values[own + i])
        total[own + i] += weight
        best[own + i] = weight if weight > most else most
