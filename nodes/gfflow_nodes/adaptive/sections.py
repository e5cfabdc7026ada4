"""A bounded sample of an image: the few flat sections of it that hold the most contrast."""

from itertools import product
from math import ceil, prod
from operator import add
from typing import Any

import numpy as np

from gfflow import Context, Image, Mask, Scalar, reduction
from gfflow_nodes._shared.axes import plane
from gfflow_nodes._shared.statistics.sample import window_boxes, window_parts, window_stack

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
    for (n, *_), box in window_boxes(starts, _shape(ctx), ctx):
        values = (image[box] if mask is None else image[box][mask[box]]).astype(np.float64)
        sums[n] = values.size, values.sum(), np.square(values).sum()
    return sums


def _assemble(pieces: list[Any], starts: np.ndarray, ctx: Context) -> Scalar:
    values, inside = window_stack(pieces, (len(starts), *_shape(ctx)))
    shape = (len(starts), *([1] + [_shape(ctx)[k] for k in plane(ctx.h)])[-2:])
    return {"values": values.reshape(shape), "inside": inside.reshape(shape)}


@reduction(merge=add, finish=_assemble, cost=0.5, workspace=9)
def _gather(image: Image, mask: Mask | None, starts: Scalar, *, ctx: Context) -> list[Any]:
    return window_parts(image, mask, window_boxes(np.asarray(starts), _shape(ctx), ctx))
