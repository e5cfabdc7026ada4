"""The values of an image between its voxels: nearest, linear, or cubic."""

from math import floor
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, kernel, param
from gfflow_nodes._shared.filtering.windows import as_volume
from gfflow_nodes._shared.integers import Numeric, holds
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes.geometry.turning import refuse_fields

InterpolationOrder = Annotated[
    Literal[0, 1, 3] | None,
    param("0 is nearest, 1 linear and 3 a cubic spline. By default 1, but 0 for masks and labels."),
]
Mode = Annotated[
    Literal["constant", "nearest", "reflect"],
    param("What lies beyond the image: `cval`, or a a a | a b c, or c b a | a b c."),
]
Cval = Annotated[Numeric, param('The value beyond the image, with the mode "constant".')]

METHODS = {"nearest": 0, "linear": 1, "cubic": 3, "spline": 3}
"""The order of each. "cubic" is Keys's kernel, and "spline" takes the result of `spline_filter`."""
MARGIN = 2
"""How far from a point the voxels lie that give its value."""
_ROUNDING = 1e-9
"""A point this close to a voxel's centre is not outside the image."""
HALF = 0.5 + _ROUNDING
"""Halfway between two voxels the second is the nearest, whichever way the place was rounded."""
_STRIP = 64
"""Points are taken in strips of this width, so that a rotated row reads what the last one did."""


class Points(NamedTuple):
    """Rows of points, as indices in the whole image. All have three axes, z first."""

    starts: np.ndarray
    """For each row, where its point number 0 lies."""
    step: tuple[float, ...] = (0.0, 0.0, 1.0)
    """From one point of a row to the next."""
    first: int = 0
    """The number of each row's first point."""
    width: int = 1
    moves: np.ndarray | None = None
    """For each axis, row and point, what is added to that."""


class _Domain(NamedTuple):
    """Where a block lies in its image, and what lies beyond the image."""

    corner: tuple[int, ...]
    shape: tuple[int, ...]
    reflects: bool
    repeats: bool
    before: float
    """With neither of these two: how far the image reaches before its first voxel's centre."""
    after: float


def settings(image: Any, order: int | None, mode: str, cval: float, ctx: Context) -> dict[str, Any]:
    """In a composite: the checked `method`, `mode` and `cval`, and the `dtype` of the result."""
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
    method = {0: "nearest", 1: "linear", 3: "spline"}[order]
    return {"method": method, "mode": mode, "cval": cval, "dtype": str(dtype)}


def interpolate(
    block: np.ndarray,
    corner: Any,
    shape: Any,
    points: Points,
    how: dict[str, Any],
    between: tuple[bool, ...] = (True, True, True),
) -> np.ndarray:
    """The values at `points`, as rows, from a `block` that starts at `corner` of the image.

    `how` is as from `settings`. Its mode may also be "voxels": as "constant", but the image reaches
    to the outer faces of its voxels. Along the axes that are not `between`, points lie on voxels.
    """
    method, mode, cval = how["method"], how["mode"], how["cval"]
    block = as_volume(contiguous(np.asarray(block, how["dtype"], order="C")))
    corner, shape = tuple(map(int, (0, 0, *corner)[-3:])), tuple(map(int, (1, 1, *shape)[-3:]))
    before = HALF if mode == "voxels" else _ROUNDING
    after = 1 - HALF if (mode, method) == ("voxels", "nearest") else before
    domain = _Domain(corner, shape, mode == "reflect", mode == "nearest", before, after)
    orders = tuple(
        METHODS[method] * (n > 1 and is_between)
        for n, is_between in zip(shape, between, strict=True)
    )
    out = np.empty((len(points.starts), points.width), block.dtype)
    if max(orders) == 3:
        _cubic(block, domain, points, orders, method == "spline", float(cval), out)
    elif max(orders) == 1:
        _linear(block, domain, points, float(cval), out)
    else:  # as bits, so that dtypes of one size share a compilation
        bits = f"u{block.itemsize}"
        fill = np.array([cval], block.dtype).view(bits)[0]
        _nearest(block.view(bits), domain, points, fill, out.view(bits))
    return out


def values_at(block: np.ndarray, index: np.ndarray, how: dict[str, Any], ctx: Context) -> Any:
    """The numbers of the points (n × d) that belong to a block with a halo, and their values."""
    nearest = np.clip(index, 0, np.subtract(ctx.shape, 1)) - ctx.start
    numbers = np.flatnonzero(((nearest >= 0) & (nearest < ctx.size)).all(1))
    points, corner = Points(with_three_axes(index[numbers])), np.subtract(ctx.start, ctx.halo)
    return numbers, interpolate(block, corner, ctx.shape, points, how)[:, 0]


def with_three_axes(index: np.ndarray) -> np.ndarray:
    """Indices (n × d) as floats, with zeros for the axes that the image lacks."""
    return np.ascontiguousarray(np.pad(index, [(0, 0), (3 - index.shape[1], 0)]), float)


def keys_cubic(r: Any) -> Any:
    """Keys's weight of a voxel at the distance r, for a number or an array."""
    inner, outer = (1.5 * r - 2.5) * r * r + 1, ((2.5 - 0.5 * r) * r - 4) * r + 2
    return inner * (r < 1) + outer * ((r >= 1) & (r < 2))


_keys_cubic = simd.inlined(keys_cubic)


@simd.inlined
def _inside(p: float, length: int, domain: _Domain) -> float:
    """The place in the image that `p` shows; −1 for none."""
    if 0 <= p <= length - 1:
        return p
    if domain.reflects:
        p = (p + 0.5) % (2 * length)
        return min(p, 2 * length - p) - 0.5
    if domain.repeats:
        return 0.0 if p < 0 else length - 1.0
    return p if -domain.before <= p <= length - 1 + domain.after else -1.0


@simd.inlined
def _moved(z: float, y: float, x: float, moves: Any, line: Any, at: Any) -> Any:
    if moves is None:  # as an argument, it is known when this is compiled
        return z, y, x
    return z + moves[0, line, at], y + moves[1, line, at], x + moves[2, line, at]


@simd.inlined
def _point(points: Points, row: int, i: int, domain: _Domain) -> tuple[float, float, float]:
    line, number, shape = np.uint64(row), points.first + i, domain.shape
    z = points.starts[line, 0] + points.step[0] * number
    y = points.starts[line, 1] + points.step[1] * number
    x = points.starts[line, 2] + points.step[2] * number
    z, y, x = _moved(z, y, x, points.moves, line, np.uint64(i))
    return _inside(z, shape[0], domain), _inside(y, shape[1], domain), _inside(x, shape[2], domain)


@simd.inlined
def _held(index: int, axis: int, block: np.ndarray, domain: _Domain) -> Any:
    """Where a block holds a voxel, which may lie just beyond the image."""
    corner, held = domain.corner[axis], block.shape[axis]
    if np.uint64(index - corner) < np.uint64(held):
        return np.uint64(index - corner)
    index = min(max(index, -1 - index), 2 * domain.shape[axis] - 1 - index)
    return np.uint64(min(max(index - corner, 0), held - 1))


@kernel(**simd.without_reference_counts())
def _nearest(
    block: np.ndarray, domain: _Domain, points: Points, cval: int, out: np.ndarray
) -> None:
    for strip in range(0, out.shape[1], _STRIP):
        for row in range(out.shape[0]):
            for i in range(strip, min(strip + _STRIP, out.shape[1])):
                z, y, x = _point(points, row, i, domain)
                if z == -1 or y == -1 or x == -1:
                    out[row, i] = cval
                    continue
                out[row, i] = block[
                    _held(int(z + HALF), 0, block, domain),
                    _held(int(y + HALF), 1, block, domain),
                    _held(int(x + HALF), 2, block, domain),
                ]


@kernel(**simd.without_reference_counts())
def _linear(
    block: np.ndarray, domain: _Domain, points: Points, cval: float, out: np.ndarray
) -> None:
    for strip in range(0, out.shape[1], _STRIP):
        for row in range(out.shape[0]):
            for i in range(strip, min(strip + _STRIP, out.shape[1])):
                z, y, x = _point(points, row, i, domain)
                if z == -1 or y == -1 or x == -1:
                    out[row, i] = cval
                    continue
                # Within half a voxel of the border, the mirrored image is constant.
                z, y, x = max(z, 0.0), max(y, 0.0), max(x, 0.0)
                z0, y0, x0, total = int(z), int(y), int(x), 0.0
                up, down = _held(y0, 1, block, domain), _held(y0 + (y > y0), 1, block, domain)
                left, right = _held(x0, 2, block, domain), _held(x0 + (x > x0), 2, block, domain)
                for k in range(1 + (z > z0)):
                    at = _held(z0 + k, 0, block, domain)
                    a, b = np.float64(block[at, up, left]), np.float64(block[at, down, left])
                    a += (x - x0) * (block[at, up, right] - a)
                    b += (x - x0) * (block[at, down, right] - b)
                    a += (y - y0) * (b - a)
                    total = total + (z - z0) * (a - total) if k else a
                out[row, i] = total


@simd.inlined
def _taps(
    p: float, axis: int, order: int, is_spline: bool, block: np.ndarray, domain: _Domain
) -> Any:
    """Four places in a block, and their weights."""
    below = floor(p)
    t = p - below
    s = 1 - t
    if not (order and (is_spline or t)):
        at = _held(below, axis, block, domain)
        return (at, at, at, at), (1.0, 0.0, 0.0, 0.0)
    first, last = below - 1, below + 2
    if is_spline:
        near = 2 / 3 - t * t * (1 - 0.5 * t), 2 / 3 - s * s * (1 - 0.5 * s)
        weights = s * s * s * (1 / 6), near[0], near[1], t * t * t * (1 / 6)
    else:  # the outermost voxel is repeated, and not mirrored
        weights = _keys_cubic(1 + t), _keys_cubic(t), _keys_cubic(s), _keys_cubic(1 + s)
        first, last = max(first, 0), min(last, domain.shape[axis] - 1)
    places = (
        _held(first, axis, block, domain),
        _held(below, axis, block, domain),
        _held(below + 1, axis, block, domain),
        _held(last, axis, block, domain),
    )
    return places, weights


@simd.inlined
def _weighed(plane: np.ndarray, ys: Any, by_y: Any, xs: Any, by_x: Any, base: float) -> float:
    total = 0.0
    for j in range(4):
        if by_y[j]:
            line = 0.0
            for m in range(4):
                line += by_x[m] * (plane[ys[j], xs[m]] - base)
            total += by_y[j] * line
    return total


@kernel(**simd.without_reference_counts())
def _cubic(
    block: np.ndarray,
    domain: _Domain,
    points: Points,
    orders: Any,
    is_spline: bool,
    cval: float,
    out: np.ndarray,
) -> None:
    for strip in range(0, out.shape[1], _STRIP):
        for row in range(out.shape[0]):
            for i in range(strip, min(strip + _STRIP, out.shape[1])):
                z, y, x = _point(points, row, i, domain)
                if z == -1 or y == -1 or x == -1:
                    out[row, i] = cval
                    continue
                zs, by_z = _taps(z, 0, orders[0], is_spline, block, domain)
                ys, by_y = _taps(y, 1, orders[1], is_spline, block, domain)
                xs, by_x = _taps(x, 2, orders[2], is_spline, block, domain)
                # Weighted differences to one voxel, so that a constant stays exact.
                base, total = np.float64(block[zs[1], ys[1], xs[1]]), 0.0
                for k in range(4):
                    if by_z[k]:
                        total += by_z[k] * _weighed(block[zs[k]], ys, by_y, xs, by_x, base)
                out[row, i] = base + total
