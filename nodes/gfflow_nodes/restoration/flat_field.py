"""Flat-field correction."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from gfflow import (
    Array,
    Context,
    Grid,
    Image,
    InputError,
    Sample,
    Scalar,
    composite,
    local,
    param,
    remap,
)
from gfflow_nodes._shared.domain import finite
from gfflow_nodes._shared.statistics.summaries import average


@composite(examples=[{"offset": -1e5}])
def flat_field_correction(
    image: Image,
    flat: Sample,
    dark: Sample | None = None,
    *,
    offset: Annotated[float, param("The camera's offset, if `dark` does not hold it.")] = 0.0,
    ctx: Context,
) -> Image:
    """Even out the illumination with an image of an empty field: (I − D) · mean(F − D) / (F − D).

    F is `flat`. D is `offset` plus `dark`, an image taken with no light. They are paired with the
    image pixel by pixel, wherever the stage was, and one slice serves a whole stack. Where F is not
    above D, as at a dead pixel, the result is 0.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.flat_field_correction(np.array([[10, 30]] * 2), np.array([[1, 3]] * 2))[0]
    array([20., 20.], dtype=float32)
    """
    flat, dark = _on_grid(flat, "flat", ctx), None if dark is None else _on_grid(dark, "dark", ctx)
    dark_mean = 0.0 if dark is None else average(dark)
    return _corrected(image, flat, dark, average(flat), dark_mean, offset=offset)


def _on_grid(frame: Any, name: str, ctx: Context) -> Any:
    """`frame` on the image's spatial axes, repeated along those that it lacks."""
    own = dict(zip(frame.grid.axes, frame.grid.extent, strict=True))
    wanted = dict(zip(ctx.grid.axes, ctx.shape, strict=True))
    if own == wanted:
        return frame
    if len(own) < 2 or not own.items() <= wanted.items():
        raise ValueError(
            f"{name} has the shape {own}, but the image has {wanted}. Give one of that shape, "
            'or of one slice of it. "project" makes one slice of several.'
        )
    grid = replace(ctx.grid.with_batch(frame.grid.batch), channels=frame.grid.channels)
    return _repeated(frame, grid=grid)


def _window(grid: Grid, ctx: Context) -> tuple[slice, ...]:
    spans = dict(zip(grid.dims, ctx.box, strict=True))
    return tuple(spans[dim] if n > 1 else slice(0, 1) for dim, n in ctx.grid.sizes.items())


@remap(grid=lambda grid: grid, window=_window, cost=0.3, workspace=0)
def _repeated(frame: Array, *, grid: Grid, ctx: Context) -> Array:
    held = dict(zip(ctx.grid.dims, frame.shape, strict=True))
    return np.broadcast_to(frame.reshape([held.get(dim, 1) for dim in grid.dims]), ctx.size)


@local(cost=2, workspace=lambda ctx: 3 * ctx.dtype.itemsize + 2)
def _corrected(
    image: Image,
    flat: Image,
    dark: Image | None,
    flat_mean: Scalar,
    dark_mean: Scalar,
    *,
    offset: float,
    ctx: Context,
) -> Image:
    dark_mean += offset
    if not flat_mean > dark_mean:
        raise InputError(
            f'The flat image of "flat_field_correction" has the mean {flat_mean:g}, which is not '
            f"above that of dark, {dark_mean:g}. Check that the two are not swapped."
        )
    level = offset if dark is None else dark + offset
    light = flat - level
    with np.errstate(over="ignore", invalid="ignore"):
        gain = np.divide(float(flat_mean - dark_mean), light, np.zeros_like(light), where=light > 0)
        gain *= image - level
    return finite(gain, "flat_field_correction", ctx)
