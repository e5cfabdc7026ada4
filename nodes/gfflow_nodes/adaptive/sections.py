"""A bounded sample of an image: the few flat sections of it that hold the most contrast."""

from itertools import product
from math import ceil, prod
from operator import add
from typing import Any

import numpy as np

from gfflow import Context, Image, Mask, Scalar, reduction
from gfflow_nodes._shared.axes import plane

EDGE = 1024
"""The greatest edge of a section."""
PIXELS = 1 << 21
"""The most pixels in a sample."""
_PLANES, _TILES, _MOST = 32, 8, 8
"""Candidates come from this many planes and tiles along an axis, and at most 8 are chosen."""


def sections(image: Image, mask: Mask | None) -> Any:
    """In a composite: the `values` of the sections, and which of their pixels are `inside`."""
    return _gather(image, mask, _choose(image, mask))


def _shape(ctx: Context) -> list[int]:
    flat = plane(ctx.h)
    return [n // ceil(n / EDGE) if axis in flat else 1 for axis, n in enumerate(ctx.shape)]


def _candidates(ctx: Context) -> np.ndarray:
    """The first voxel of each. They are spread evenly, and follow from the image's shape alone."""
    starts = []
    for n, edge in zip(ctx.shape, _shape(ctx), strict=True):
        count = min(n // edge, _PLANES if edge == 1 else _TILES)
        starts.append(((np.arange(count) + 0.5) * n / count - edge / 2).round().astype(int))
    return np.array([*product(*starts)]).clip(0, np.subtract(ctx.shape, _shape(ctx)))


def _parts(starts: np.ndarray, ctx: Context) -> list[tuple[int, np.ndarray, tuple[slice, ...]]]:
    """For each section that meets the block: its number, and the part's corner in it and box."""
    first = np.maximum(starts, ctx.start)
    end = np.minimum(starts + _shape(ctx), np.add(ctx.start, ctx.size))
    return [
        (n, first[n] - starts[n], tuple(map(slice, first[n] - ctx.start, end[n] - ctx.start)))
        for n in np.flatnonzero((first < end).all(axis=1)).tolist()
    ]


def _richest(sums: np.ndarray, ctx: Context) -> Scalar:
    count, total, squares = sums.T
    spread = squares - total**2 / np.maximum(count, 1)
    rank = np.round(spread / (spread.max() or 1), 5)  # so that the order of the sums cannot matter
    budget = PIXELS if ctx.ndim < 3 else min(PIXELS, prod(ctx.shape) // 8)
    wanted = min(max(budget // prod(_shape(ctx)), 1), _MOST)
    return _candidates(ctx)[np.lexsort((-count, -rank))[:wanted]]


@reduction(merge=np.add, finish=_richest, cost=0.5, workspace=24)
def _choose(image: Image, mask: Mask | None, *, ctx: Context) -> np.ndarray:
    starts = _candidates(ctx)
    sums = np.zeros((len(starts), 3))
    for n, _, box in _parts(starts, ctx):
        values = (image[box] if mask is None else image[box][mask[box]]).astype(np.float64)
        sums[n] = values.size, values.sum(), np.square(values).sum()
    return sums


def _assemble(pieces: list[Any], starts: np.ndarray, ctx: Context) -> Scalar:
    values = np.empty((len(starts), *_shape(ctx)), ctx.dtype)
    inside = np.ones(values.shape, bool)
    for n, corner, piece, marked in pieces:
        box = (n, *map(slice, corner, corner + piece.shape))
        values[box], inside[box] = piece, marked
    shape = (len(starts), *([1] + [_shape(ctx)[k] for k in plane(ctx.h)])[-2:])
    return {"values": values.reshape(shape), "inside": inside.reshape(shape)}


@reduction(merge=add, finish=_assemble, cost=0.5, workspace=9)
def _gather(image: Image, mask: Mask | None, starts: Scalar, *, ctx: Context) -> list[Any]:
    return [
        (n, corner, image[box].copy(), True if mask is None else mask[box].copy())
        for n, corner, box in _parts(np.asarray(starts), ctx)
    ]
