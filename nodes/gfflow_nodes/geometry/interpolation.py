"""The values of an image between its voxels: nearest, linear, or by a cubic B-spline."""

from math import floor
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, kernel, param
from gfflow_nodes._shared.filtering.windows import as_volume
from gfflow_nodes._shared.integers import Level, holds
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes.geometry.turning import refuse_fields

Order = Annotated[
    Literal[0, 1, 3] | None,
    param("0 is nearest, 1 linear and 3 a cubic spline. By default 1, but 0 for masks and labels."),
]
Mode = Annotated[
    Literal["constant", "nearest", "reflect"],
    param("What lies beyond the image: `cval`, or a a a | a b c, or c b a | a b c."),
]
Cval = Annotated[Level, param('The value beyond the image, with the mode "constant".')]

MARGIN = 2
"""How far from a point the voxels lie that give its value."""
_MODES = ("constant", "nearest", "reflect")
_STRIP = 64
"""Points are taken in strips of this width, so that a rotated row reads what the last one did."""
_ROUNDING = 1e-9
"""A point this close to a voxel's centre is not outside the image, and one this close to halfway
between two voxels goes to the second."""


class Points(NamedTuple):
    """Rows of points, as indices in the whole image. All have three axes, z first."""

    starts: np.ndarray
    """For each row, where its point number 0 lies."""
    step: np.ndarray
    """From one point of a row to the next."""
    first: int
    """The number of each row's first point."""
    width: int
    moves: np.ndarray = np.zeros((3, 0, 0))
    """If it is not empty: for each axis, row and point, what is added to that."""


def settings(image: Any, order: int | None, mode: str, cval: float, ctx: Context) -> dict[str, Any]:
    """In a composite: the checked `order`, `mode` and `cval`, and the `dtype` of the result."""
    refuse_fields(image)
    is_discrete = image.port_type in ("mask", "labels")
    if order and is_discrete:
        raise ValueError(f"order {order} would blend the values of {image.port_type}. Give 0.")
    if cval and mode != "constant":
        raise ValueError(f'cval counts only with the mode "constant", not "{mode}". Set that.')
    order = int(not is_discrete) if order is None else order
    fits = holds(image.dtype, cval)
    if is_discrete and not fits:
        raise ValueError(f"{image.dtype} {image.port_type} cannot hold the cval {cval:g}. Give 0.")
    dtype = ctx.dtype if order else image.dtype if fits else np.result_type(image.dtype, ctx.dtype)
    return {"order": order, "mode": mode, "cval": cval, "dtype": str(dtype)}


def sample(
    block: np.ndarray,
    corner: Any,
    shape: Any,
    points: Points,
    orders: Any,
    mode: str,
    cval: float,
) -> np.ndarray:
    """The values at `points`, as rows, from a `block` that starts at `corner` of the image.

    `orders` has one for each axis. Along those of order 3, `block` holds spline coefficients.
    """
    block = as_volume(np.ascontiguousarray(block)).view()
    block.flags.writeable = False  # one signature, and so one compilation
    place = tuple(map(int, (0, 0, *corner)[-3:])), tuple(map(int, (1, 1, *shape)[-3:]))
    given = *place, points.starts, points.step, points.first, points.moves, _MODES.index(mode)
    out = np.empty((len(points.starts), points.width), block.dtype)
    if max(orders) == 3:
        _cubic(block, *given, tuple(map(int, (0, 0, *orders)[-3:])), float(cval), out)
    elif max(orders) == 1:
        _linear(block, *given, float(cval), out)
    else:  # as bits, so that dtypes of one size share a compilation
        bits = f"u{block.itemsize}"
        _nearest(block.view(bits), *given, np.array([cval], block.dtype).view(bits), out.view(bits))
    return out


@simd.inlined
def _inside(p: float, length: int, mode: int) -> float:
    """The place in the image that `p` shows; −1 for none."""
    if 0 <= p <= length - 1:
        return p
    if mode == 2:
        p = (p + 0.5) % (2 * length)
        return min(p, 2 * length - p) - 0.5
    if mode == 0 and not -_ROUNDING <= p <= length - 1 + _ROUNDING:
        return -1.0
    return 0.0 if p < 0 else length - 1.0


@simd.inlined
def _point(
    starts: np.ndarray,
    step: np.ndarray,
    first: int,
    moves: np.ndarray,
    row: int,
    i: int,
    shape: Any,
    mode: int,
) -> tuple[float, float, float]:
    line, at = np.uint64(row), np.uint64(i)
    z = starts[line, 0] + step[0] * (first + i)
    y = starts[line, 1] + step[1] * (first + i)
    x = starts[line, 2] + step[2] * (first + i)
    if moves.size:
        z, y, x = z + moves[0, line, at], y + moves[1, line, at], x + moves[2, line, at]
    return _inside(z, shape[0], mode), _inside(y, shape[1], mode), _inside(x, shape[2], mode)


@simd.inlined
def _held(index: int, length: int, corner: int, held: int) -> Any:
    """Where a block holds a voxel, which may lie just beyond the image."""
    if np.uint64(index - corner) < np.uint64(held):
        return np.uint64(index - corner)
    index = min(max(index, -1 - index), 2 * length - 1 - index)
    return np.uint64(min(max(index - corner, 0), held - 1))


@kernel(**simd.without_reference_counts())
def _nearest(
    block: np.ndarray,
    corner: Any,
    shape: Any,
    starts: np.ndarray,
    step: np.ndarray,
    first: int,
    moves: np.ndarray,
    mode: int,
    cval: np.ndarray,
    out: np.ndarray,
) -> None:
    held, half = block.shape, 0.5 + _ROUNDING
    for strip in range(0, out.shape[1], _STRIP):
        for row in range(out.shape[0]):
            for i in range(strip, min(strip + _STRIP, out.shape[1])):
                z, y, x = _point(starts, step, first, moves, row, i, shape, mode)
                if z == -1 or y == -1 or x == -1:
                    out[row, i] = cval[0]
                    continue
                out[row, i] = block[
                    _held(int(z + half), shape[0], corner[0], held[0]),
                    _held(int(y + half), shape[1], corner[1], held[1]),
                    _held(int(x + half), shape[2], corner[2], held[2]),
                ]


@kernel(**simd.without_reference_counts())
def _linear(
    block: np.ndarray,
    corner: Any,
    shape: Any,
    starts: np.ndarray,
    step: np.ndarray,
    first: int,
    moves: np.ndarray,
    mode: int,
    cval: float,
    out: np.ndarray,
) -> None:
    held = block.shape
    for strip in range(0, out.shape[1], _STRIP):
        for row in range(out.shape[0]):
            for i in range(strip, min(strip + _STRIP, out.shape[1])):
                z, y, x = _point(starts, step, first, moves, row, i, shape, mode)
                if z == -1 or y == -1 or x == -1:
                    out[row, i] = cval
                    continue
                # Within half a voxel of the border, the mirrored image is constant.
                z, y, x = max(z, 0.0), max(y, 0.0), max(x, 0.0)
                z0, y0, x0, total = int(z), int(y), int(x), 0.0
                up = _held(y0, shape[1], corner[1], held[1])
                down = _held(y0 + (y > y0), shape[1], corner[1], held[1])
                left = _held(x0, shape[2], corner[2], held[2])
                right = _held(x0 + (x > x0), shape[2], corner[2], held[2])
                for k in range(1 + (z > z0)):
                    at = _held(z0 + k, shape[0], corner[0], held[0])
                    a, b = np.float64(block[at, up, left]), np.float64(block[at, down, left])
                    a += (x - x0) * (block[at, up, right] - a)
                    b += (x - x0) * (block[at, down, right] - b)
                    a += (y - y0) * (b - a)
                    total = total + (z - z0) * (a - total) if k else a
                out[row, i] = total


@simd.inlined
def _taps(p: float, order: int, length: int, corner: int, held: int) -> tuple[Any, Any]:
    """Four places in a block, and their weights. With order 0, only the first counts."""
    below = floor(p)
    first, t = below - order // 2, p - below
    s = 1 - t
    places = (
        _held(first, length, corner, held),
        _held(first + (order > 0), length, corner, held),
        _held(first + 2 * (order > 0), length, corner, held),
        _held(first + order, length, corner, held),
    )
    if not order:
        return places, (1.0, 0.0, 0.0, 0.0)
    near = 2 / 3 - t * t * (1 - 0.5 * t), 2 / 3 - s * s * (1 - 0.5 * s)
    return places, (s * s * s * (1 / 6), near[0], near[1], t * t * t * (1 / 6))


@kernel(**simd.without_reference_counts())
def _cubic(
    block: np.ndarray,
    corner: Any,
    shape: Any,
    starts: np.ndarray,
    step: np.ndarray,
    first: int,
    moves: np.ndarray,
    mode: int,
    orders: Any,
    cval: float,
    out: np.ndarray,
) -> None:
    """Along an axis of order 0 the points lie on voxels."""
    held = block.shape
    for strip in range(0, out.shape[1], _STRIP):
        for row in range(out.shape[0]):
            for i in range(strip, min(strip + _STRIP, out.shape[1])):
                z, y, x = _point(starts, step, first, moves, row, i, shape, mode)
                if z == -1 or y == -1 or x == -1:
                    out[row, i] = cval
                    continue
                zs, by_z = _taps(z, orders[0], shape[0], corner[0], held[0])
                ys, by_y = _taps(y, orders[1], shape[1], corner[1], held[1])
                xs, by_x = _taps(x, orders[2], shape[2], corner[2], held[2])
                total = 0.0
                for k in range(orders[0] + 1):
                    for j in range(orders[1] + 1):
                        line = 0.0
                        for m in range(4):
                            line += by_x[m] * block[zs[k], ys[j], xs[m]]
                        total += by_z[k] * by_y[j] * line
                out[row, i] = total
