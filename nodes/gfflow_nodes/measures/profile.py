"""The values along a line through an image."""

from math import ceil
from operator import add
from typing import Annotated

import numpy as np

from gfflow import Context, Image, Table, param, reduction
from gfflow_nodes.geometry.interpolation import values_at
from gfflow_nodes.objects.region_sums import positions

EndPoint = tuple[float, ...] | None
ProfileSamples = list[tuple[np.ndarray, np.ndarray]]
"""For each block, the numbers of its samples and their values."""


def _check(start: EndPoint, end: EndPoint, ctx: Context) -> None:
    if (start is None) != (end is None):
        raise ValueError("start and end go together. Give both, or neither for the middle row.")
    for name, point in (("start", start), ("end", end)):
        if point is None:
            continue
        if len(point) != ctx.ndim:
            axes = ", ".join(ctx.grid.axes)
            raise ValueError(f"{name} needs an index for each of {axes}, not {list(point)}.")
        for dim, at, n in zip(ctx.grid.axes, point, ctx.shape, strict=True):
            if at > n - 1:
                raise ValueError(
                    f"{name} lies outside the image: {dim} is {at:g}, but must be at most {n - 1}."
                )


def _points(start: EndPoint, end: EndPoint, samples: int | None, ctx: Context) -> np.ndarray:
    if start is None or end is None:
        middle = [n // 2 for n in ctx.shape[:-1]]
        start, end = (*middle, 0), (*middle, ctx.shape[-1] - 1)
    steps = ceil(np.linalg.norm(np.subtract(end, start)))
    return np.linspace(start, end, samples or steps + 1)


def _table(
    parts: ProfileSamples, start: EndPoint, end: EndPoint, samples: int | None, ctx: Context
) -> Table:
    numbers, values = map(np.concatenate, zip(*parts, strict=True))
    places = ctx.grid.positions(_points(start, end, samples, ctx))
    along = np.linalg.norm(places - places[0], axis=1)
    return {"distance": along, **positions(places, ctx), "value": values[np.argsort(numbers)]}


@reduction(
    merge=add,
    finish=_table,
    halo=1,
    check=_check,
    cost=0.1,
    workspace=0,
    examples=[{}, {"start": [1.5, 20], "end": [18, 0]}, {"start": [0, 9, 1], "end": [6, 0, 12]}],
)
def profile(
    image: Image,
    *,
    start: Annotated[
        EndPoint, param("The first point: an index for each spatial axis, in array order.", ge=0)
    ] = None,
    end: Annotated[EndPoint, param("The last point. The default is the middle row.", ge=0)] = None,
    samples: Annotated[
        int | None, param("How many points. The default is one for each voxel.", ge=2, le=10**6)
    ] = None,
    ctx: Context,
) -> ProfileSamples:
    """A table of the values along a straight line, interpolated linearly.

    Its columns are the physical `distance` from the start, the position `x`, `y`, `z`, and `value`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.profile(image, start=(0, 1), end=(0, 3), samples=5)["value"].tolist()
    [10.0, 15.0, 20.0, 30.0, 40.0]
    """
    how = {"method": "linear", "mode": "nearest", "cval": 0, "dtype": ctx.dtype}
    return [values_at(image, _points(start, end, samples, ctx), how, ctx)]
