"""The least value, the greatest and the mean within a ball around each voxel."""

from math import prod

import numpy as np

from gfflow import Context
from gfflow_nodes._shared.filtering.balls import half_widths
from gfflow_nodes._shared.filtering.windows import as_volume
from gfflow_nodes.filters.ball import cells, rows

_MANY_ROWS = 1100
"""In a volume, searching by cells is tried first if the ball has more rows than this."""


def cost(ctx: Context) -> float:
    """The rough time for a voxel, in ns."""
    return 4 + 0.02 * prod(2 * r + 1 for r in ctx.halo[:-1])


def workspace(ctx: Context) -> float:
    """A padded copy, the result and the table of rows; and the ranks of very large integers."""
    table = 16 / (1 + ctx.halo[0]) if ctx.ndim == 3 else 12
    return (3 + table) * ctx.dtype.itemsize + (0 if ctx.dtype.kind == "f" else 48)


def extreme(image: np.ndarray, radius: float, greatest: bool, ctx: Context) -> np.ndarray:
    """The least or the greatest value within `radius`."""
    if image.dtype.kind == "f":
        return _extreme(image, radius, greatest, ctx)
    largest = max(int(image.max()), -int(image.min()))
    if largest <= 2**53:
        exact = image.astype(np.float32 if largest <= 2**24 else np.float64)
        return _extreme(exact, radius, greatest, ctx).astype(image.dtype)
    values, ranks = np.unique(image, return_inverse=True)
    found = _extreme(ranks.reshape(image.shape).astype(np.float64), radius, greatest, ctx)
    return values[found.astype(np.intp)]


def _extreme(image: np.ndarray, radius: float, greatest: bool, ctx: Context) -> np.ndarray:
    widths, sign = half_widths(radius, ctx.h, ctx.halo), -1 if greatest else 1
    least = None
    if ctx.ndim == 3 and 4 * np.count_nonzero(widths >= 0) > _MANY_ROWS:
        least = cells.least(image, widths, sign)
    if least is None:
        least = rows.joined(as_volume(image), widths, sign, is_sum=False)
    return (np.subtract(0, least) if greatest else least).reshape(ctx.size)


def mean(image: np.ndarray, radius: float, ctx: Context) -> np.ndarray:
    """The mean within `radius`."""
    widths = half_widths(radius, ctx.h, ctx.halo)
    z, y = np.nonzero(widths >= 0)
    count = int(np.sum((2 * widths[z, y] + 1) * (1 + (z > 0)) * (1 + (y > 0))))
    return rows.joined(as_volume(image), widths, 1, is_sum=True).reshape(ctx.size) / count
