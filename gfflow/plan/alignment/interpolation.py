"""The kernels that sample an image at the voxels of another grid.

`held` is the part of the image that begins at `first`, with time points, channels and components
on its first axis, and `lengths` is the shape of all of it. `out` is the block that begins at
`start`. Places follow from indices in the whole result, so blocks do not change any bit.
"""

from math import floor

import numpy as np

from gfflow.node.hashing.jit import kernel

HALF = 0.5 + 1e-9
"""Halfway between two voxels the later one is the nearest, whichever way it was rounded."""


@kernel(inline="always")
def _place(rows: np.ndarray, axis: int, z: int, y: int, x: int) -> float:
    return rows[axis, 0] * z + rows[axis, 1] * y + rows[axis, 2] * x + rows[axis, 3]


@kernel
def nearest(
    held: np.ndarray,
    rows: np.ndarray,
    start: np.ndarray,
    first: np.ndarray,
    lengths: np.ndarray,
    out: np.ndarray,
) -> None:
    for item, z, y in np.ndindex(out.shape[:3]):
        image, line = held[item], out[item, z, y]
        for x in range(len(line)):
            p = _place(rows, 0, start[0] + z, start[1] + y, start[2] + x) + HALF
            q = _place(rows, 1, start[0] + z, start[1] + y, start[2] + x) + HALF
            r = _place(rows, 2, start[0] + z, start[1] + y, start[2] + x) + HALF
            if 0 <= p < lengths[0] and 0 <= q < lengths[1] and 0 <= r < lengths[2]:
                i, j, k = int(p) - first[0], int(q) - first[1], int(r) - first[2]
                line[x] = image[np.uintp(i), np.uintp(j), np.uintp(k)]


@kernel(inline="always")
def _neighbours(place: float, length: int, first: int) -> tuple[np.uintp, np.uintp, float]:
    """The held voxels on both sides of a place, and the weight of the second."""
    place = min(max(place, 0.0), length - 1.0)
    low = int(place)
    return np.uintp(low - first), np.uintp(low - first + (place > low)), place - low


@kernel(inline="always")
def _between(a: float, b: float, weight: float) -> float:
    return a + weight * (np.float64(b) - a)


@kernel
def linear(
    held: np.ndarray,
    rows: np.ndarray,
    start: np.ndarray,
    first: np.ndarray,
    lengths: np.ndarray,
    out: np.ndarray,
) -> None:
    ends = lengths - 1 + HALF
    for item, z, y in np.ndindex(out.shape[:3]):
        image, line = held[item], out[item, z, y]
        for x in range(len(line)):
            p = _place(rows, 0, start[0] + z, start[1] + y, start[2] + x)
            q = _place(rows, 1, start[0] + z, start[1] + y, start[2] + x)
            r = _place(rows, 2, start[0] + z, start[1] + y, start[2] + x)
            if -HALF <= p <= ends[0] and -HALF <= q <= ends[1] and -HALF <= r <= ends[2]:
                i0, i1, u = _neighbours(p, lengths[0], first[0])
                j0, j1, v = _neighbours(q, lengths[1], first[1])
                k0, k1, w = _neighbours(r, lengths[2], first[2])
                a = _between(image[i0, j0, k0], image[i0, j0, k1], w)
                b = _between(image[i0, j1, k0], image[i0, j1, k1], w)
                c = _between(image[i1, j0, k0], image[i1, j0, k1], w)
                d = _between(image[i1, j1, k0], image[i1, j1, k1], w)
                line[x] = _between(_between(a, b, v), _between(c, d, v), u)


@kernel
def cubic(
    held: np.ndarray,
    rows: np.ndarray,
    start: np.ndarray,
    first: np.ndarray,
    lengths: np.ndarray,
    out: np.ndarray,
) -> None:
    taps, weights, counts = np.empty((3, 4), np.uintp), np.empty((3, 4)), np.empty(3, np.intp)
    for z, y, x in np.ndindex(out.shape[1:]):
        counts[:] = 0
        for axis in range(3):
            place = _place(rows, axis, start[0] + z, start[1] + y, start[2] + x)
            if not -HALF <= place <= lengths[axis] - 1 + HALF:
                break
            for tap in range(floor(place) - 1, floor(place) + 3):
                r = abs(tap - place)
                inner, outer = (1.5 * r - 2.5) * r * r + 1, ((2.5 - 0.5 * r) * r - 4) * r + 2
                weight = inner if r < 1 else outer
                if weight != 0:
                    taps[axis, counts[axis]] = min(max(tap, 0), lengths[axis] - 1) - first[axis]
                    weights[axis, counts[axis]] = weight
                    counts[axis] += 1
        for item in range(len(out) if counts[2] else 0):
            # Weighted differences to one voxel, so that a constant stays exact.
            base, total = np.float64(held[item, taps[0, 0], taps[1, 0], taps[2, 0]]), 0.0
            for i in range(counts[0]):
                for j in range(counts[1]):
                    weight = weights[0, i] * weights[1, j]
                    for k in range(counts[2]):
                        value = held[item, taps[0, i], taps[1, j], taps[2, k]]
                        total += weight * weights[2, k] * (value - base)
            out[item, z, y, x] = base + total
