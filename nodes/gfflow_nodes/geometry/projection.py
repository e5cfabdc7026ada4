"""Projections along one axis."""

from dataclasses import replace
from math import isqrt, prod
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Array, Context, Grid, Image, composite, local, param, remap
from gfflow_nodes._shared.axes import SPACE, Slices
from gfflow_nodes.geometry.cropping import select
from gfflow_nodes.geometry.turning import axis_name, refuse_fields

_LONG, _LARGE = 64, 2**26
"""An axis longer than the first, in an image of more voxels than the second, is done in two steps.

In one step, each small block of the result would decode every slice of a file that is compressed.
"""


@composite(examples=[{"axis": "y", "method": name} for name in ("max", "sum", "std")])
def project(
    image: Array,
    *,
    axis: Annotated[str | int, param('Its name ("z", "t", "c", "y" or "x") or its index.')] = "z",
    method: Annotated[
        Literal["max", "min", "mean", "sum", "std"], param("What is taken along the axis.")
    ] = "max",
    ctx: Context,
) -> Array:
    """Reduce one axis to its maximum, minimum, mean, sum or standard deviation, and drop it.

    The maximum and the minimum keep the dtype, and a mask stays a mask. The others give an image;
    a sum that float32 could round is float64. The standard deviation divides by the count. The
    result lies where the first slice did.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.project(np.arange(8).reshape(2, 2, 2), axis="z", method="max")
    array([[4, 5],
           [6, 7]])
    """
    given: Any = image
    refuse_fields(given)
    dim = axis_name(axis, ctx.grid)
    if [each for each in ctx.grid.dims if each in SPACE] == [dim]:
        raise ValueError('no spatial axis would be left. For one number, use "statistics".')
    length = ctx.grid.sizes[dim]
    is_long = length > _LONG and prod(ctx.grid.shape) > _LARGE
    group = isqrt(length) if is_long else length
    how: dict[str, Any] = {"dim": dim, "length": length}
    if method in ("max", "min"):
        image = _extremes(image, dim=dim, group=group, method=method)
        if is_long:
            image = _extremes(_stored(image), dim=dim, group=length, method=method)
        return select(image, **{dim: 0})

    def folded(values: Any, method: str, group: int = length, weight: int = 1) -> Any:
        return _moments(values, method=method, group=group, weight=weight, **how)

    moment = "variance" if method == "std" else method
    parts = [folded(image, moment, group)]
    if is_long:
        parts = [folded(_stored(parts[0]), "sum" if method == "sum" else "mean", weight=group)]
    if is_long and method == "std":  # the variance within the groups, and that between them
        parts.append(folded(_stored(folded(image, "mean", group)), "variance", weight=group))
    is_wide = given.dtype.kind in "iu" and length * 256**given.dtype.itemsize > 2**24
    dtype = "float64" if is_wide and method == "sum" else str(ctx.dtype)
    parts = [select(part, **{dim: 0}) for part in parts]
    return _finished(parts, is_root=method == "std", dtype=dtype)


@local(cost=0.3, workspace=0)
def _stored(image: Array) -> Array:
    """The image. A remap that reads this reads it from a store."""
    return image


def _grouped(dim: str, group: int, ctx: Context) -> Grid:
    shape = [-(-n // group) if each == dim else n for each, n in ctx.grid.sizes.items()]
    return replace(ctx.grid, shape=tuple(shape), channels=None if dim == "c" else ctx.grid.channels)


def _window(dim: str, group: int, ctx: Context) -> Slices:
    return tuple(
        slice(span.start * group, min(span.stop * group, n)) if each == dim else span
        for span, (each, n) in zip(ctx.box, ctx.grid.sizes.items(), strict=True)
    )


def _groups(image: np.ndarray, axis: int, group: int) -> list[np.ndarray]:
    return np.split(image, range(group, image.shape[axis], group), axis)


@remap(grid=_grouped, window=_window, cost=lambda group: group, workspace=1)
def _extremes(image: Array, *, dim: str, group: int, method: str, ctx: Context) -> Array:
    axis, join = ctx.grid.dims.index(dim), np.maximum if method == "max" else np.minimum
    return np.stack([join.reduce(part, axis) for part in _groups(image, axis, group)], axis)


def _workspace(dim: str, group: int, ctx: Context) -> float:
    return 8 + 24 / group if dim == ctx.grid.dims[-1] else 40 / min(group, ctx.grid.sizes[dim])


@remap(
    grid=_grouped,
    window=_window,
    dtype="float64",
    cost=lambda group: 2 * group,
    workspace=_workspace,
)
def _moments(
    image: Array, *, dim: str, group: int, method: str, weight: int, length: int, ctx: Context
) -> Array:
    """Of each group. An entry stands for `weight` slices of `length`, and the last for the rest."""
    axis, results = ctx.grid.dims.index(dim), []
    for part in _groups(image, axis, group):
        weights = np.ones(part.shape[axis])
        if method != "sum" and weight > 1:
            weights[-1] = (length - weight * (len(weights) - 1)) / weight
        result = _total(part, axis, weights)
        if method != "sum":
            result /= weights.sum()
        if method == "variance":
            result = _total(part, axis, weights, result) / weights.sum()
        results.append(result)
    return np.stack(results, axis)


def _total(part: np.ndarray, axis: int, weights: np.ndarray, mean: Any = None) -> np.ndarray:
    """Σ w · I, or Σ w · (I − mean)², in an order that does not depend on the block's shape."""
    if axis == part.ndim - 1:
        terms = part.astype(np.float64, order="C")
        if mean is not None:
            terms -= mean[..., None]
            terms *= terms
        terms[..., -1] *= weights[-1]
        return terms.sum(-1)
    planes = np.moveaxis(part, axis, 0)
    total, term = np.zeros(planes.shape[1:]), np.empty(planes.shape[1:])
    for plane, weight in zip(planes, weights, strict=True):
        if mean is not None:
            plane = np.square(np.subtract(plane, mean, out=term), out=term)
        total += plane if weight == 1 else weight * plane
    return total


@local(cost=1, workspace=16, dtype=lambda dtype: dtype)
def _finished(parts: list[Image], *, is_root: bool, dtype: str) -> Image:
    total = sum(parts[1:], parts[0])
    return np.sqrt(total) if is_root else total
