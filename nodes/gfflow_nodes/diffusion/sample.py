"""A seeded sample of windows on which to tune. It follows from the image's shape alone."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from gfflow import Context, Image, Mask, Scalar, reduction
from gfflow_nodes._shared.masked import inside
from gfflow_nodes._shared.summaries import NO_VALUES, copy_bytes, found_extrema

VOXELS = 2**16
"""The size of a sample. An image no larger is its own sample."""
_EDGES = {2: 32, 3: 16}
_IN_MASK = 0.9
"""A window is kept if it has this share of as many voxels in the mask as the best one has."""


def _windows(shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The first voxel of each window, and their shape."""
    if prod(shape) <= VOXELS:
        return np.zeros((1, len(shape)), int), np.array(shape)
    size = np.minimum(shape, _EDGES[len(shape)])
    count = VOXELS // prod(size)
    # A Latin hypercube: along every axis, one window from each of `count` equal stretches.
    rng = np.random.RandomState(0)  # whose stream NumPy never changes
    shares = np.array([(rng.permutation(count) + rng.rand(count)) / count for _ in shape])
    return (shares.T * (shape - size + 1)).astype(int), size


def _assemble(total: Any, ctx: Context) -> Scalar:
    (low, high), pieces = found_extrema(total[:2]), total[2]
    starts, size = _windows(ctx.shape)
    windows = np.empty((len(starts), *size), ctx.dtype)
    counts = np.zeros(len(starts), int)
    for number, corner, piece, count in pieces:
        counts[number] += count
        windows[number, *map(slice, corner, corner + piece.shape)] = piece
    return {"windows": windows[counts >= _IN_MASK * counts.max()], "low": low, "high": high}


@reduction(
    merge=lambda a, b: (min(a[0], b[0]), max(a[1], b[1]), [*a[2], *b[2]]),
    finish=_assemble,
    hidden=True,
    cost=1,
    workspace=copy_bytes,
)
def sample(image: Image, mask: Mask | None = None, *, ctx: Context) -> Any:
    """A stack of `windows`, and the `low` and `high` of the whole image or of the mask."""
    starts, size = _windows(ctx.shape)
    first = np.maximum(starts, ctx.start)
    end = np.minimum(starts + size, np.add(ctx.start, ctx.size))
    pieces = []
    for n in np.flatnonzero((first < end).all(axis=1)).tolist():
        box = tuple(map(slice, first[n] - ctx.start, end[n] - ctx.start))
        count = image[box].size if mask is None else np.count_nonzero(mask[box])
        pieces.append((n, first[n] - starts[n], image[box].copy(), count))
    values = inside(image, mask)
    return *((float(values.min()), float(values.max())) if values.size else NO_VALUES), pieces


def mirror(windows: np.ndarray, radii: Sequence[int] | int = 1) -> np.ndarray:
    """A stack of windows with the halo that the engine would give each, were it an image."""
    radii = [radii] * (windows.ndim - 1) if isinstance(radii, int) else radii
    lead = windows.ndim - len(radii)
    return np.pad(windows, [(0, 0)] * lead + [(r, r) for r in radii], "symmetric")
