"""The values of an image at any places: those of a displacement field, or a list of points."""

from math import ceil
from operator import add
from typing import Annotated, Any

import numpy as np

from gfflow import (
    Array,
    Context,
    InputError,
    Scalar,
    Table,
    Vector,
    composite,
    formula,
    local,
    param,
    reduction,
)
from gfflow_nodes._shared.domain import place
from gfflow_nodes.geometry import interpolation
from gfflow_nodes.geometry.splines import spline_filter


@composite(examples=[{"max_displacement": 60, "mode": "reflect"}])
def warp(
    image: Array,
    displacement: Vector,
    *,
    max_displacement: Annotated[
        float,
        param("No component is longer than this. Less takes less memory.", ge=0, unit="length"),
    ] = 16.0,
    order: interpolation.InterpolationOrder = None,
    mode: interpolation.Mode = "constant",
    cval: interpolation.Cval = 0.0,
    ctx: Context,
) -> Array:
    """Deform the image by a field, as from a registration: J(x) = I(x + u(x)).

    The components of u follow the image's axes, in units of the smallest spacing.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> field = np.zeros((2, 2, 3))
    >>> field[1, :, 0] = 0.5
    >>> ops.warp(np.array([[0, 10, 20]] * 2), field)[0]
    array([ 5., 10., 20.])
    """
    how = interpolation.settings(image, order, mode, cval, ctx)
    image = spline_filter(image) if how["method"] == "spline" else image
    return _warped(image, displacement, reach=max_displacement, how=how)


def _halo(reach: float, ctx: Context) -> list[int]:
    return [
        min(ceil(reach / e) + interpolation.MARGIN, n)
        for e, n in zip(ctx.h, ctx.shape, strict=True)
    ]


@local(halo=_halo, dtype=lambda how: how["dtype"], cost=20, workspace=72)
def _warped(
    image: Array, displacement: Vector, *, reach: float, how: dict[str, Any], ctx: Context
) -> Array:
    own, moves = ctx.core(displacement), np.zeros((3, *ctx.size))
    if (is_far := (np.abs(own) > reach).any(0)).any():
        raise InputError(
            f'The displacement of "warp" at {place(is_far, ctx)} is beyond its max_displacement of '
            f"{reach:g}. Raise that to at least {ceil(np.abs(own).max())}."
        )
    for axis, edge in enumerate(ctx.h):
        moves[axis - ctx.ndim] = own[axis] / np.float64(edge)
    rows = np.argwhere(np.ones((*ctx.size[:-1], 1), bool)) + np.array([*ctx.start[:-1], 0])
    moves = moves.reshape(3, len(rows), -1)
    points = interpolation.Points(
        interpolation.with_three_axes(rows), first=ctx.start[-1], width=ctx.size[-1], moves=moves
    )
    corner = np.subtract(ctx.start, ctx.halo)
    return interpolation.interpolate(image, corner, ctx.shape, points, how).reshape(ctx.size)


@composite(examples=[{"coordinates": [[0, 2.5, 7.9, -1], [3, 4.25, 10.5, 2]]}])
def map_coordinates(
    image: Array,
    points: Table | None = None,
    *,
    coordinates: Annotated[
        list[list[float]] | None, param("With no table: for each axis, the indices of all points.")
    ] = None,
    order: interpolation.InterpolationOrder = None,
    cval: Annotated[float, param("The value of points outside the image.")] = 0.0,
    ctx: Context,
) -> Table:
    """A table of the image's `value` at some points, which may lie between voxels.

    `points` is a table with the columns index_z, index_y and index_x, as from `peak_local_max`.
    Its other columns are kept. To move a whole image, use `warp` or `affine_transform`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10], [20, 30]])
    >>> ops.map_coordinates(image, coordinates=[[0.5, 1], [0.5, 0]])["value"]
    array([15., 20.], dtype=float32)
    """
    if (points is None) == (coordinates is None):
        raise ValueError('needs a table at its port "points", or "coordinates". Give one of them.')
    names, table = [f"index_{dim}" for dim in ctx.grid.axes], points
    if coordinates is not None:
        if len(coordinates) != ctx.ndim or len({*map(len, coordinates)}) != 1:
            raise ValueError(
                f"coordinates needs {ctx.ndim} lists of one length: for {', '.join(ctx.grid.axes)}."
            )
        table = dict(zip(names, np.array(coordinates, float), strict=True))
    how = interpolation.settings(image, order, "constant", cval, ctx)
    image = spline_filter(image) if how["method"] == "spline" else image
    return _values(image, _indices(table, names=names), table, how=how)


@formula()
def _indices(table: Table, *, names: list[str]) -> Scalar:
    if missing := [name for name in names if name not in table]:
        raise InputError(
            f'The points of "map_coordinates" have no column "{missing[0]}", only '
            f"{', '.join(table)}. Give a table with {', '.join(names)}."
        )
    index = np.column_stack([table[name] for name in names]).astype(float)
    if not np.isfinite(index).all():
        raise InputError('A point of "map_coordinates" is not a number. Remove its row.')
    return index


def _joined(parts: list[Any], table: Any) -> Table:
    rows, values = map(np.concatenate, zip(*parts, strict=True))
    return {**table, "value": values[np.argsort(rows)]}


@reduction(merge=add, finish=_joined, halo=interpolation.MARGIN, cost=1, workspace=8)
def _values(
    image: Array, index: Scalar, table: Table, *, how: dict[str, Any], ctx: Context
) -> list[Any]:
    return [interpolation.values_at(image, index, how, ctx)]
