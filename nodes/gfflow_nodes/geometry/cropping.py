"""Cutting and extending an image. Every voxel keeps its position."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Array, Context, Grid, composite, param, remap
from gfflow_nodes._shared.axes import SPACE, Slices, by_axis
from gfflow_nodes._shared.blocks import layer
from gfflow_nodes._shared.integers import Numeric, holds

AxisIndex = int | str | None
VoxelCounts = int | tuple[int, ...] | dict[str, int]


def with_components(array: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """A field with the components of the axes of `new`. Those of an axis that is gained are 0."""
    if old.axes != new.axes:
        picked = [old.axes.index(dim) if dim in old.axes else 0 for dim in new.axes]
        for axis in range(array.ndim - len(old.dims)):
            array = array.take(picked, axis)
            array[layer(axis, [dim not in old.axes for dim in new.axes])] = 0
    return array


def _moved(grid: Grid, box: Slices) -> Grid:
    """The grid of a box, which may reach beyond the image."""
    starts = {dim: span.start for dim, span in zip(grid.dims, box, strict=True)}
    origin: Any = np.add(grid.origin, np.multiply([starts.get(d, 0) for d in SPACE], grid.spacing))
    return replace(
        grid,
        shape=tuple(span.stop - span.start for span in box),
        origin=origin,
        time_origin=grid.time_origin + starts.get("t", 0) * grid.time_step,
        channels=grid.channels and grid.channels[box[grid.dims.index("c")]],
    )


def _shifted(box: Slices, by: Slices) -> Slices:
    return tuple(slice(s.start + t.start, s.stop + t.start) for s, t in zip(box, by, strict=True))


def _cropped(start: VoxelCounts, stop: VoxelCounts | None, grid: Grid) -> Slices:
    starts, stops = by_axis("start", start, grid, grid.dims), by_axis("stop", stop, grid, grid.dims)
    box = []
    for dim, length in grid.sizes.items():
        ends = starts.get(dim, 0), stops.get(dim, length)
        first, last = (end + length if end < 0 else end for end in ends)
        if not 0 <= first < last <= length:
            raise ValueError(
                f"start {ends[0]} and stop {ends[1]} are no part of {dim}, which is {length} long. "
                f'Keep 0 ≤ start < stop ≤ {length}, or extend the image with "pad".'
            )
        box.append(slice(first, last))
    return tuple(box)


@remap(
    grid=lambda start, stop, ctx: _moved(ctx.grid, _cropped(start, stop, ctx.grid)),
    window=lambda start, stop, ctx: _shifted(ctx.box, _cropped(start, stop, ctx.grid)),
    cost=0,
    workspace=0,
    examples=[{"start": 1, "stop": -2}, {"start": {"y": 4}, "stop": {"y": 5, "x": 9}}],
)
def crop(
    image: Array,
    *,
    start: Annotated[VoxelCounts, param("The first index that is kept.")] = 0,
    stop: Annotated[
        VoxelCounts | None, param("The first index that is not. By default the end.")
    ] = None,
    ctx: Context,
) -> Array:
    """Keep a box of the image: I[start : stop]. Negative indices count from the end.

    Each of the two is one number for all spatial axes, a list with one for each, or numbers by axis
    name, as in {"z": 10, "t": 2}.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.crop(np.arange(12).reshape(3, 4), start=(1, 0), stop=(3, -1))
    array([[ 4,  5,  6],
           [ 8,  9, 10]])
    """
    return with_components(image, ctx.grid, _moved(ctx.grid, _cropped(start, stop, ctx.grid)))


def _indices(grid: Grid, **given: AxisIndex) -> dict[str, int]:
    indices = {}
    for dim, index in given.items():
        if index is None or (dim not in grid.dims and index in (0, -1)):
            continue
        if dim not in grid.dims:
            raise ValueError(f"the image has no axis {dim}, only {', '.join(grid.dims)}.")
        if isinstance(index, str):
            if index not in (names := grid.channels or ()):
                listed = f"one of {', '.join(names)}, or " if names else ""
                raise ValueError(f'no channel is named "{index}". Give {listed}its index.')
            index = names.index(index)
        if not -(length := grid.sizes[dim]) <= index < length:
            raise ValueError(
                f"{dim} is {length} long, so it has no index {index}. They start at 0."
            )
        indices[dim] = index % length
    if all(dim in indices for dim in grid.dims if dim in SPACE):
        raise ValueError('no spatial axis would be left. Keep one, or use "crop".')
    return indices


def _selected(
    t: AxisIndex, c: AxisIndex, z: AxisIndex, y: AxisIndex, x: AxisIndex, ctx: Context
) -> Grid:
    at = _indices(ctx.grid, t=t, c=c, z=z, y=y, x=x)
    box = tuple(slice(at.get(dim, 0), length) for dim, length in ctx.grid.sizes.items())
    grid = _moved(ctx.grid, box)
    if "t" in at:
        grid = replace(grid, time_step=1.0, time_origin=0.0, time_unit=None)
    sizes = {dim: length for dim, length in grid.sizes.items() if dim not in at}
    channels = None if "c" in at else grid.channels
    return replace(grid, dims=tuple(sizes), shape=tuple(sizes.values()), channels=channels)


def _selection(
    t: AxisIndex, c: AxisIndex, z: AxisIndex, y: AxisIndex, x: AxisIndex, ctx: Context
) -> Slices:
    at, kept = _indices(ctx.grid, t=t, c=c, z=z, y=y, x=x), iter(ctx.box)
    return tuple(slice(at[d], at[d] + 1) if d in at else next(kept) for d in ctx.grid.dims)


@remap(grid=_selected, window=_selection, cost=0, workspace=0, examples=[{"y": 3, "c": 0}])
def select(
    image: Array,
    *,
    t: Annotated[int | None, param("The index of a time point.")] = None,
    c: Annotated[int | str | None, param("The index or the name of a channel.")] = None,
    z: Annotated[int | None, param("The index of a slice across z.")] = None,
    y: Annotated[int | None, param("The index of a slice across y.")] = None,
    x: Annotated[int | None, param("The index of a slice across x.")] = None,
    ctx: Context,
) -> Array:
    """Pick a time point, a channel or a slice, and drop that axis.

    A slice remembers where it lies in its volume. That of a field keeps the components within it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.select(np.arange(8).reshape(2, 2, 2), z=1)
    array([[4, 5],
           [6, 7]])
    """
    return with_components(image, ctx.grid, _selected(t, c, z, y, x, ctx))


@composite(
    examples=[
        {"width": 25},
        {"width": {"x": 9}, "after": 1, "mode": "edge"},
        {"width": 6, "mode": "constant", "value": -0.5},
    ]
)
def pad(
    image: Array,
    *,
    width: Annotated[
        VoxelCounts, param("The voxels added at each end of an axis.", ge=0, unit="window")
    ] = 1,
    after: Annotated[
        VoxelCounts | None, param("Those at the far end, if they differ.", ge=0, unit="window")
    ] = None,
    mode: Annotated[
        Literal["mirror", "edge", "constant"],
        param("What they hold: c b a | a b c, or a a a | a b c, or the value."),
    ] = "mirror",
    value: Annotated[Numeric, param('With "constant".')] = 0.0,
    ctx: Context,
) -> Array:
    """Extend the image beyond its border.

    A width is one number for all spatial axes, a list with one for each, or numbers by axis name.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.pad(np.array([[1, 2], [3, 4]]), width=(0, 2))
    array([[2, 1, 1, 2, 2, 1],
           [4, 3, 3, 4, 4, 3]])
    """
    if value and mode != "constant":
        raise ValueError(f'value counts only with the mode "constant", not "{mode}". Set that.')
    given: Any = image
    fits = holds(given.dtype, value)
    if not fits and given.port_type in ("mask", "labels"):
        raise ValueError(
            f"{given.dtype} {given.port_type} cannot hold the value {value:g}. Give 0 or 1."
        )
    dtype = str(given.dtype if fits else np.result_type(given.dtype, ctx.dtype))
    first = by_axis("width", width, ctx.grid)
    last = first if after is None else by_axis("after", after, ctx.grid)
    whole = tuple(slice(-first.get(d, 0), n + last.get(d, 0)) for d, n in ctx.grid.sizes.items())
    return _pad(image, whole=whole, mode=mode, value=value, dtype=dtype)


def _seen(whole: Slices, mode: str, ctx: Context) -> Slices:
    box = _shifted(ctx.box, whole)
    if mode == "mirror":
        return box
    return tuple(
        slice(min(max(span.start, 0), n - 1), min(max(span.stop, 1), n))
        for span, n in zip(box, ctx.grid.shape, strict=True)
    )


@remap(
    grid=lambda whole, ctx: _moved(ctx.grid, whole), window=_seen, dtype=lambda dtype: dtype, cost=1
)
def _pad(
    image: Array, *, whole: Slices, mode: str, value: Numeric, dtype: str, ctx: Context
) -> Array:
    """`whole` is the box of the result, in the image's indices."""
    rank = image.ndim - len(whole)
    image = image.astype(dtype, copy=False)
    for axis, (span, held) in enumerate(zip(_shifted(ctx.box, whole), ctx.window, strict=True)):
        if span != held:
            wanted = np.arange(span.start, span.stop)
            image = image.take(wanted - held.start, rank + axis, mode="clip")
            if mode == "constant":
                is_outside = (wanted < 0) | (wanted >= ctx.grid.shape[axis])
                image[layer(rank + axis, is_outside)] = value
    return with_components(image, ctx.grid, _moved(ctx.grid, whole))
