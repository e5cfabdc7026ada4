"""Flipping an image and swapping its axes. No value changes."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from gfflow import Array, Context, Grid, param, remap
from gfflow_nodes._shared.axes import SPACE, Slices

AxisKey = str | int


def axis_name(axis: AxisKey, grid: Grid) -> str:
    """The name of an axis that is given by name, or by its index among all of the image's axes."""
    if isinstance(axis, int) and -len(grid.dims) <= axis < len(grid.dims):
        return grid.dims[axis]
    if isinstance(axis, str) and axis in grid.dims:
        return axis
    raise ValueError(
        f'the image has no axis "{axis}", only {", ".join(grid.dims)}. Give one of those, or name '
        "the image's axes with --axes."
    )


def refuse_fields(image: Any) -> None:
    """A rule for ops that move voxels, but do not turn the components of a vector with them."""
    if image.port_type in ("vector", "tensor"):
        raise ValueError(
            f"needs an image, a mask or labels, not a {image.port_type}. "
            "Apply it to the image, and take the derivatives afterwards."
        )


def _flipped(axis: AxisKey | tuple[AxisKey, ...], grid: Grid) -> list[int]:
    names = [axis_name(each, grid) for each in (axis if isinstance(axis, tuple | list) else [axis])]
    if len(set(names)) < len(names):
        raise ValueError(f"axis names one axis twice: {', '.join(names)}. Give each once.")
    return [grid.dims.index(name) for name in names]


def _flip_grid(axis: AxisKey | tuple[AxisKey, ...], ctx: Context) -> Grid:
    grid = ctx.grid
    if grid.channels and grid.dims.index("c") in _flipped(axis, grid):
        return replace(grid, channels=grid.channels[::-1])
    return grid


def _flip_window(axis: AxisKey | tuple[AxisKey, ...], ctx: Context) -> Slices:
    window = list(ctx.box)
    for k in _flipped(axis, ctx.grid):
        window[k] = slice(ctx.grid.shape[k] - window[k].stop, ctx.grid.shape[k] - window[k].start)
    return tuple(window)


@remap(
    grid=_flip_grid,
    window=_flip_window,
    check=[refuse_fields, lambda axis, ctx: _flipped(axis, ctx.grid)],
    cost=0.5,
    workspace=0,
    examples=[{}, {"axis": ["y", "x"]}],
)
def flip(
    image: Array,
    *,
    axis: Annotated[
        AxisKey | tuple[AxisKey, ...], param("The name or index of an axis, or a list.")
    ] = "x",
    ctx: Context,
) -> Array:
    """Reverse the order of the voxels along an axis.

    The grid stays where it is, so what the image shows is mirrored in space. In a scan of a
    patient, that can swap left and right.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.flip(np.arange(6).reshape(2, 3), axis="x")
    array([[2, 1, 0],
           [5, 4, 3]])
    """
    return np.flip(image, tuple(_flipped(axis, ctx.grid)))


def _order(axes: tuple[AxisKey, ...] | None, grid: Grid) -> list[int]:
    """For each axis of the result, the axis of the image that it was."""
    spatial = [dim for dim in grid.dims if dim not in grid.batch]
    names = spatial[::-1] if axes is None else [axis_name(axis, grid) for axis in axes]
    if names[: len(grid.batch)] == list(grid.batch):
        names = names[len(grid.batch) :]
    if sorted(names) != sorted(spatial):
        raise ValueError(
            f"axes must hold each of {', '.join(spatial)} once, but holds {', '.join(names)}. "
            "Time and channels stay first; if the file names its axes wrongly, give --axes."
        )
    moved = iter(names)
    return [grid.dims.index(dim if dim in grid.batch else next(moved)) for dim in grid.dims]


def _transposed(axes: tuple[AxisKey, ...] | None, ctx: Context) -> Grid:
    grid, order = ctx.grid, _order(axes, ctx.grid)
    was = {dim: grid.dims[k] for dim, k in zip(grid.dims, order, strict=True)}
    spacing, origin = (
        tuple(values[SPACE.index(was.get(dim, dim))] for dim in SPACE)
        for values in (grid.spacing, grid.origin)
    )
    changes: dict[str, Any] = {"spacing": spacing, "origin": origin}
    return replace(grid, shape=tuple(grid.shape[k] for k in order), **changes)


@remap(
    grid=_transposed,
    window=lambda axes, ctx: tuple(ctx.box[k] for k in np.argsort(_order(axes, ctx.grid))),
    check=refuse_fields,
    cost=2,
    workspace=0,
)
def transpose(
    image: Array,
    *,
    axes: Annotated[
        tuple[AxisKey, ...] | None,
        param("The spatial axes in their new order, by name or index. By default reversed."),
    ] = None,
    ctx: Context,
) -> Array:
    """Change the order of the spatial axes, as to see a stack from its side.

    Each axis takes its spacing and origin with it, and gets the name of its new place: with
    ["y", "z", "x"], the slices of the result lie across the old y. As with `flip`, what the image
    shows moves in space.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.transpose(np.arange(6).reshape(2, 3))
    array([[0, 3],
           [1, 4],
           [2, 5]])
    """
    return image.transpose(_order(axes, ctx.grid))
