"""Samples of an image: on a lattice, or in seeded windows. Their places follow from its shape.

Each block gives its parts of a sample, each with its corner there. `assembled` puts them together.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from gfflow import Context, Image, Mask, Scalar, reduction
from gfflow_nodes._shared.statistics.masked import inside
from gfflow_nodes._shared.statistics.summaries import copy_bytes, extrema_of, found_extrema

VOXELS = 2**16
"""The size of a sample. An image no larger is its own sample."""
_EDGES = {1: 1024, 2: 32, 3: 16}
_IN_MASK = 0.9
"""A window is kept if it has this share of as many voxels in the mask as the best one has."""


def on_lattice(lines: Sequence[np.ndarray], ctx: Context) -> tuple[list[int], Any]:
    """The corner of a block's part of a lattice, and its index in the block.

    The lattice has all combinations of `lines`, which are sorted indices along each axis.
    """
    corner, index = [], []
    for line, span in zip(lines, ctx.box, strict=True):
        first, end = np.searchsorted(line, [span.start, span.stop]).tolist()
        corner.append(first)
        index.append(line[first:end] - span.start)
    return corner, np.ix_(*index)


def assembled(parts: Iterable[Any], shape: Sequence[int], dtype: Any = np.float64) -> np.ndarray:
    """A sample of this shape, from pairs of a corner and the values that start there."""
    values = np.empty(shape, dtype)
    for corner, part in parts:
        values[tuple(map(slice, corner, np.add(corner, part.shape)))] = part
    return values


def window_boxes(starts: np.ndarray, size: Any, ctx: Context) -> Iterator[tuple[Any, Any]]:
    """For each window that meets the block: that part's corner in their stack, and its box."""
    first = np.maximum(starts, ctx.start)
    end = np.minimum(starts + size, np.add(ctx.start, ctx.size))
    for n in np.flatnonzero((first < end).all(axis=1)).tolist():
        box = tuple(map(slice, first[n] - ctx.start, end[n] - ctx.start))
        yield (n, *first[n] - starts[n]), box


def window_parts(image: np.ndarray, mask: np.ndarray | None, boxes: Iterable[Any]) -> list[Any]:
    """A block's parts of a stack of windows, from its `window_boxes`."""
    return [
        (corner, image[box][None].copy(), True if mask is None else mask[box].copy())
        for corner, box in boxes
    ]


def window_stack(parts: list[Any], shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The windows and their masks, from the `window_parts` of all blocks."""
    values = [(corner, part) for corner, part, _ in parts]
    masks = [(corner, np.broadcast_to(marks, part.shape)) for corner, part, marks in parts]
    return assembled(values, shape, parts[0][1].dtype), assembled(masks, shape, bool)


def _windows(shape: Sequence[int], voxels: int, edge: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The first voxel of each window, and their shape."""
    if prod(shape) <= voxels:
        return np.zeros((1, len(shape)), int), np.array(shape)
    size = np.minimum(shape, edge or _EDGES[len(shape)])
    count = voxels // prod(size)
    # A Latin hypercube: along every axis, one window from each of `count` equal stretches.
    rng = np.random.RandomState(0)  # whose stream NumPy never changes
    shares = np.array([(rng.permutation(count) + rng.rand(count)) / count for _ in shape])
    return (shares.T * (shape - size + 1)).astype(int), size


def _assemble(total: Any, voxels: int, edge: int | None, ctx: Context) -> Scalar:
    (low, high), pieces = found_extrema(total[:2]), total[2]
    starts, size = _windows(ctx.shape, voxels, edge)
    windows, masks = window_stack(pieces, (len(starts), *size))
    counts = masks.reshape(len(starts), -1).sum(axis=1)
    is_kept = counts >= _IN_MASK * counts.max()
    return {"windows": windows[is_kept], "masks": masks[is_kept], "low": low, "high": high}


@reduction(
    merge=lambda a, b: (min(a[0], b[0]), max(a[1], b[1]), [*a[2], *b[2]]),
    finish=_assemble,
    hidden=True,
    cost=1,
    workspace=copy_bytes,
)
def sample(
    image: Image,
    mask: Mask | None = None,
    *,
    voxels: int = VOXELS,
    edge: int | None = None,
    ctx: Context,
) -> Any:
    """A stack of `windows`, their `masks`, and the `low` and `high` of the image or of the mask."""
    pieces = window_parts(image, mask, window_boxes(*_windows(ctx.shape, voxels, edge), ctx))
    return *extrema_of(inside(image, mask)), pieces


def without_plateaus(found: dict[str, Any], axes: Sequence[int]) -> np.ndarray:
    """The masks of a sample, less the constant 7 × 7 squares along `axes`: they hold no noise."""
    from scipy import ndimage

    windows = found["windows"]
    size = [1] + [7 if axis in axes else 1 for axis in range(windows.ndim - 1)]
    is_centre = ndimage.minimum_filter(windows, size) == ndimage.maximum_filter(windows, size)
    is_flat = ndimage.maximum_filter(is_centre, size) if is_centre.any() else is_centre
    return found["masks"] & ~is_flat


def mirror(windows: np.ndarray, radii: Sequence[int] | int = 1) -> np.ndarray:
    """A stack of windows with the halo that the engine would give each, were it an image."""
    radii = [radii] * (windows.ndim - 1) if isinstance(radii, int) else radii
    lead = windows.ndim - len(radii)
    return np.pad(windows, [(0, 0)] * lead + [(r, r) for r in radii], "symmetric")
