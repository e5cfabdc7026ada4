"""The exact Euclidean distance transform."""

from math import prod
from typing import Annotated, Any

import numpy as np

from gfflow import Array, Context, Image, Mask, composite, kernel, local, param, separable
from gfflow_nodes._shared.filtering.balls import radii_in_image
from gfflow_nodes._shared.kernels.simd import inlined

NEAR = {2: 16, 3: 8}
"""By dimension, the greatest cap for which one pass with a halo beats passes over whole lines."""
_BUNDLE = 16
"""Lines that lie side by side are copied together, so that each cache line is fetched once."""


@composite(examples=[{}, {"cap": 2.5}, {"cap": 40, "physical": True}])
def distance(
    mask: Mask,
    *,
    cap: Annotated[
        float | None,
        param("Greater distances become this. A small cap saves passes.", gt=0, unit="length"),
    ] = None,
    physical: Annotated[
        bool,
        param("Whether distances and `cap` are physical, not in units of the smallest spacing."),
    ] = False,
    ctx: Context,
) -> Image:
    """The Euclidean distance from each voxel of a mask to the nearest voxel outside it.

    It is 0 on the background. What lies beyond the image's border is not background, so a mask
    with none gives `cap`, or infinity.

    References
    ----------
    Felzenszwalb and Huttenlocher (2012), Distance transforms of sampled functions. Theory of
    Computing 8.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.distance(np.array([[0, 1, 1, 1, 1, 1, 0]] * 2, bool))[0]
    array([0., 1., 2., 3., 2., 1., 0.], dtype=float32)
    """
    unit = min(ctx.spacing) if physical else 1.0
    squares = squared_distance(mask, None if cap is None else cap / unit, ctx)
    return _root(squares, unit=unit, cap=cap)


def squared_distance(mask: Mask, reach: float | None, ctx: Context) -> Any:
    """In a composite: the squared distance. Where that is beyond `reach`, it may be too great."""
    is_near = reach is not None and reach <= NEAR.get(ctx.ndim, 0)
    # float32 holds whole numbers exactly up to 2²⁴.
    longest = sum((n * edge) ** 2 for n, edge in zip(ctx.shape, ctx.h, strict=True))
    is_exact = all(edge.is_integer() for edge in ctx.h) and (is_near or longest < 2**24)
    start = _unknown(mask, real="float32" if is_exact else "float64")
    return _nearby(start, radius=reach) if is_near else _along_lines(start)


@local(cost=0.5, workspace=0, dtype=lambda real: real)
def _unknown(mask: Mask, *, real: str) -> Image:
    """Infinity in the mask, and 0 outside."""
    bits = np.array(np.inf, real).view(f"u{np.dtype(real).itemsize}")
    return (mask * bits).view(real)


@local(cost=1.5, workspace=8, dtype="float32")
def _root(squares: Image, *, unit: float, cap: float | None) -> Image:
    roots = np.sqrt(squares) if unit == 1 else unit * np.sqrt(squares, dtype=np.float64)
    return roots if cap is None else np.minimum(roots, cap, out=roots)


def _lines(array: np.ndarray, axis: int) -> np.ndarray:
    """A view with the axes before `axis` as one, and those after it as one."""
    return array.reshape(prod(array.shape[:axis]), array.shape[axis], -1)


@separable(cost=6, workspace=0)
def _along_lines(squares: Array, *, ctx: Context) -> Array:
    out = np.empty_like(squares)
    lines = _lines(squares, ctx.axis)
    # Rows a power of two apart would compete for the same few places in the cache.
    room = np.empty((_BUNDLE + 2, lines.shape[1] // 16 * 16 + 24))
    sites = np.empty(lines.shape[1], np.int64)
    _sweep(lines, ctx.h[ctx.axis] ** 2, room, sites, _lines(out, ctx.axis))
    return out


@kernel
def _sweep(
    lines: np.ndarray, weight: float, room: np.ndarray, sites: np.ndarray, out: np.ndarray
) -> None:
    outer, length, inner = lines.shape
    heights, bounds = room[_BUNDLE], room[_BUNDLE + 1]
    for i in range(outer):
        if inner == 1:
            for j in range(length):
                room[0, j] = lines[i, j, 0]
            _envelope(room[0, :length], weight, sites, heights, bounds)
            for j in range(length):
                out[i, j, 0] = room[0, j]
            continue
        for first in range(0, inner, _BUNDLE):
            width, at = np.uint64(min(_BUNDLE, inner - first)), np.uint64(first)
            for j in range(length):
                for k in range(width):
                    room[k, j] = lines[i, j, at + k]
            for k in range(width):
                _envelope(room[k, :length], weight, sites, heights, bounds)
            for j in range(length):
                for k in range(width):
                    out[i, j, at + k] = room[k, j]


@inlined
def _envelope(
    line: np.ndarray, weight: float, sites: np.ndarray, heights: np.ndarray, bounds: np.ndarray
) -> None:
    """line[x] ← min over p of line[p] + weight · (x − p)², as the lower envelope of parabolas.

    Nothing beyond a 0 is nearer than it, so each stretch between zeros is done on its own.
    """
    length, start = len(line), 0
    while start < length:
        if line[start] == 0:
            start += 1
            continue
        top, stop = -1, length
        for p in range(max(start - 1, 0), length):
            height = line[p]
            if height == np.inf:
                continue
            bound = -np.inf
            while top >= 0:
                q = sites[top]
                bound = 0.5 * ((height - heights[top]) / (weight * (p - q)) + (p + q))
                if bound > bounds[top]:
                    break
                top -= 1
            top += 1
            sites[top], heights[top], bounds[top] = p, height, bound
            if height == 0 and p > start:
                stop = p
                break
        at = 0
        for x in range(start, stop if top >= 0 else start):
            while at < top and bounds[at + 1] < x:
                at += 1
            line[x] = heights[at] + weight * ((x - sites[at]) * (x - sites[at]))
        start = stop


@local(halo=radii_in_image, cost=lambda ctx: 2 + 0.4 * sum(ctx.halo), workspace=16)
def _nearby(squares: Array, *, radius: float, ctx: Context) -> Array:
    for axis, (edge, steps) in enumerate(zip(ctx.h, ctx.halo, strict=True)):
        lines = _lines(squares, axis)
        shape = (*squares.shape[:axis], ctx.size[axis], *squares.shape[axis + 1 :])
        squares = np.empty(shape, squares.dtype)
        costs = (edge**2 * np.arange(steps + 1) ** 2).astype(squares.dtype)
        rows = lines.reshape(len(lines), -1)
        rows.flags.writeable = False
        _least(rows, lines.shape[2], costs, squares.reshape(len(lines), -1))
    return squares


@kernel
def _least(rows: np.ndarray, stride: int, costs: np.ndarray, out: np.ndarray) -> None:
    """out[x] = min over |j| ≤ radius of rows[x + (radius + j) · stride] + costs[|j|]."""
    radius, stretch = len(costs) - 1, 2048
    for i in range(len(rows)):
        for first in range(0, out.shape[1], stretch):
            best, centre = out[i, first : first + stretch], first + radius * stride
            here = rows[i, centre:]
            for x in range(len(best)):
                best[x] = here[x]
            for j in range(1, radius + 1):
                back, ahead = rows[i, centre - j * stride :], rows[i, centre + j * stride :]
                cost = costs[j]
                for x in range(len(best)):
                    offer = (back[x] if back[x] < ahead[x] else ahead[x]) + cost
                    best[x] = offer if offer < best[x] else best[x]
