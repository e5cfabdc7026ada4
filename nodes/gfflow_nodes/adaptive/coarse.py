"""Images that vary slowly, held on a coarse grid of bounded size.

A halo must be known before a run, but the objects' size is found during it. So what needs a window
of several objects is computed from one number for each cell of a grid, and interpolated back.
"""

from collections.abc import Sequence
from math import prod
from operator import add
from typing import Any

import numpy as np
from scipy import ndimage

from gfflow import Context, Image, Mask, Scalar, local, reduction

CELLS = 1 << 18
"""The most cells in a grid. Where the wanted ones would be more, they are larger."""


def _edges(width: float, ctx: Context) -> np.ndarray:
    """A cell's edges in voxels."""
    while True:
        edges = np.clip(np.divide(width, ctx.h).astype(int), 1, ctx.shape)
        if prod((-(-np.array(ctx.shape) // edges)).tolist()) <= CELLS:
            return edges
        width *= 1.1


def _by_cell(join: np.ufunc, block: np.ndarray, width: float, ctx: Context) -> Any:
    """The index of the block's first cell, and `join` of its voxels in each cell."""
    edges = _edges(width, ctx)
    for axis, (start, edge) in enumerate(zip(ctx.start, edges, strict=True)):
        cuts = np.arange(-(start % edge), block.shape[axis], edge).clip(0)
        if axis == ctx.ndim - 1:
            block = join.reduceat(block, cuts, axis)
        else:  # much faster than `reduceat` across rows
            block = np.stack([join.reduce(s, axis) for s in np.split(block, cuts[1:], axis)], axis)
    return np.array(ctx.start) // edges, block


def _grid(join: np.ufunc, empty: float, pieces: Any, width: float, ctx: Context) -> np.ndarray:
    grid = np.full(-(-np.array(ctx.shape) // _edges(width, ctx)), empty)
    for corner, piece in pieces:
        view = grid[tuple(map(slice, corner, corner + piece.shape))]
        join(view, piece, out=view)
    return grid


def _described(width: float, ctx: Context, **grids: np.ndarray) -> dict[str, np.ndarray]:
    edges = _edges(width, ctx)
    return {**grids, "edges": edges, "lengths": edges * np.array(ctx.h)}


def _minima(pieces: list[Any], width: float, ctx: Context) -> Scalar:
    return _described(width, ctx, values=_grid(np.minimum, np.inf, pieces, width, ctx))


@reduction(merge=add, finish=_minima, cost=1, workspace=16, hidden=True)
def cell_minima(image: Image, mask: Mask | None, width: Scalar, *, ctx: Context) -> list[Any]:
    """The least of the `values` in each cell: infinity where the mask has none."""
    values = image if mask is None or mask.all() else np.where(mask, image, np.inf)
    return [_by_cell(np.minimum, values, width, ctx)]


def _sums(pieces: list[Any], width: float, ctx: Context) -> Scalar:
    sums, weights = (_grid(np.add, 0.0, part, width, ctx) for part in zip(*pieces, strict=True))
    return _described(width, ctx, sums=sums, weights=weights)


@reduction(merge=add, finish=_sums, cost=4, workspace=32, hidden=True)
def cell_sums(image: Image, weight: Image | None, width: Scalar, *, ctx: Context) -> list[Any]:
    """For each cell, the `sums` of the weighted values, and those of the `weights`."""
    weights = np.ones(image.shape) if weight is None else weight.astype(np.float64)
    return [tuple(_by_cell(np.add, part, width, ctx) for part in (image * weights, weights))]


def with_values(grid: dict[str, Any], values: np.ndarray) -> dict[str, Any]:
    """What `interpolated` takes."""
    return {"values": values, "edges": grid["edges"]}


def spread(grid: dict[str, Any], name: str, sigma: float) -> np.ndarray:
    """One of a grid's arrays, smoothed by a σ in units of the smallest spacing."""
    return ndimage.gaussian_filter(grid[name], np.minimum(sigma / grid["lengths"], 100))


def nearest_known(values: np.ndarray, known: np.ndarray, lengths: Sequence[float]) -> np.ndarray:
    """The values, with those that are not known taken from the nearest cell that is."""
    if known.all() or not known.any():
        return np.where(known, values, 0)
    return values[tuple(ndimage.distance_transform_edt(~known, lengths, False, True))]


@local(cost=2, workspace=lambda ctx: 3 * ctx.dtype.itemsize, hidden=True)
def interpolated(image: Image, grid: Scalar, *, ctx: Context) -> Image:
    """A grid's `values` at the voxels of `image`: linear between the cells' centres and beyond."""
    values, steps = grid["values"], []
    for axis, (index, edge) in enumerate(zip(ctx.indices(), grid["edges"], strict=True)):
        place, count = (index + 0.5) / edge - 0.5, values.shape[axis]
        lower = np.floor(place).astype(int).clip(0, max(count - 2, 0))
        upper = np.minimum(lower + 1, count - 1)
        values = values[(slice(None),) * axis + (slice(lower.min(), upper.max() + 1),)]
        steps.append((axis, lower - lower.min(), upper - lower.min(), place - lower))
    values = values.astype(image.dtype)
    for axis, lower, upper, share in reversed(steps):
        start, values = values.take(lower.ravel(), axis), values.take(upper.ravel(), axis)
        values -= start
        values *= share.astype(image.dtype)
        values += start
    return values
