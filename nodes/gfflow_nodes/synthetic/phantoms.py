"""Images with a known answer, of any size."""

from typing import Annotated, Literal, NamedTuple

import numpy as np

from gfflow import Context, Grid, Image, Mask, generator, param
from gfflow_nodes._shared.kernels import rng

_SHAPES = {"arctan": (50, 50), "disk": (128, 128), "blobs": (64, 64, 64)}
_CELL = 32
"""Each blob lies in a cell of its own, this many times the smallest spacing wide."""


class Phantom(NamedTuple):
    image: Image
    mask: Mask


def _check(kind: str, shape: tuple[int, ...] | None, spacing: tuple[float, ...] | None) -> None:
    if shape is not None and (len(shape) not in (2, 3) or sum(n > 1 for n in shape) < 2):
        raise ValueError(f"shape must be [y, x] or [z, y, x], two of them above 1; not {[*shape]}.")
    ndim = len(shape or _SHAPES[kind])
    if spacing is not None and len(spacing) != ndim:
        raise ValueError(f"spacing needs {ndim} numbers, one for each axis; not {[*spacing]}.")


def _grid(kind: str, shape: tuple[int, ...] | None, spacing: tuple[float, ...] | None) -> Grid:
    shape = shape or _SHAPES[kind]
    z, y, x = (1.0, 1.0, 1.0, *(spacing or ()))[-3:]
    return Grid(("z", "y", "x")[-len(shape) :], tuple(shape), (z, y, x))


@generator(
    grid=_grid,
    check=_check,
    cost=12,
    workspace=32,
    examples=[
        {"kind": "arctan", "shape": [11, 13]},
        {"kind": "disk", "shape": [7, 8, 9]},
        {"kind": "blobs", "shape": [8, 40], "spacing": [5, 1]},
    ],
)
def phantom(
    *,
    kind: Annotated[Literal["arctan", "disk", "blobs"], param("Which image.")] = "blobs",
    shape: Annotated[
        tuple[int, ...] | None,
        param("[y, x] or [z, y, x]; by default 50² (arctan), 128² (disk) or 64³ (blobs).", ge=1),
    ] = None,
    spacing: Annotated[tuple[float, ...] | None, param("The spacing.", gt=0)] = None,
    seed: Annotated[int, param("Places the blobs.", ge=0)] = 0,
    ctx: Context,
) -> Phantom:
    """Make a test image, block by block, and the mask of its objects.

    arctan   arctan(10 x (1 + y)) on [−1, 1]², scaled to [0, 255]; all slices are alike.
             The mask is x > 0.
    disk     0.5 + 0.5 (x − 0.5) + 0.8 (y − 0.5) within 0.3 of the centre, else 0, where
             x = i / n along each axis; a ball in 3D.
    blobs    Balls with radii of 6 to 12 and values of 100 to 220 on a ground of 20, one in
             each cell of 32. They are round in physical space, and never touch.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> np.asarray(ops.phantom(kind="disk", shape=(5, 7)).mask).astype(int)
    array([[0, 0, 0, 0, 0, 0, 0],
           [0, 0, 0, 0, 0, 0, 0],
           [0, 0, 1, 1, 1, 1, 0],
           [0, 0, 1, 1, 1, 1, 0],
           [0, 0, 0, 0, 0, 0, 0]])
    """
    image, mask = _blobs(seed, ctx) if kind == "blobs" else _SMOOTH[kind](ctx)
    return Phantom(*(np.ascontiguousarray(np.broadcast_to(a, ctx.size)) for a in (image, mask)))


def _arctan(ctx: Context) -> Phantom:
    *_, y, x = (2 * index / (n - 1) - 1 for index, n in zip(ctx.indices(), ctx.shape, strict=True))
    return Phantom(127.5 + 127.5 * (np.arctan(10 * x * (1 + y)) / np.arctan(20)), x > 0)


def _disk(ctx: Context) -> Phantom:
    centred = [index / n - 0.5 for index, n in zip(ctx.indices(), ctx.shape, strict=True)]
    inside = np.asarray(sum(x**2 for x in centred) <= 0.3**2)
    return Phantom(np.where(inside, 0.5 + 0.5 * centred[-1] + 0.8 * centred[-2], 0), inside)


_SMOOTH = {"arctan": _arctan, "disk": _disk}


def _blobs(seed: int, ctx: Context) -> Phantom:
    places = [np.divmod(i * edge, _CELL) for i, edge in zip(ctx.indices(), ctx.h, strict=True)]
    runs = [np.unique(cell, return_counts=True) for cell, _ in places]
    streams = rng.streams([seed], np.ix_(*(cells for cells, _ in runs)))

    def by_voxel(by_cell: np.ndarray) -> np.ndarray:
        spread = by_cell.astype(np.float32).reshape([len(cells) for cells, _ in runs])
        for axis, (_, counts) in reversed([*enumerate(runs)]):
            spread = np.repeat(spread, counts, axis)
        return spread

    radius, value = 6 + 6 * rng.uniform(streams), 100 + 120 * rng.uniform(streams)
    squares = np.zeros(ctx.size, np.float32)
    for _, within in places:
        centre = radius + 2 + (_CELL - 2 * radius - 4) * rng.uniform(streams)
        squares += (within.astype(np.float32) - by_voxel(centre)) ** 2
    depth = by_voxel(radius) - np.sqrt(squares)
    return Phantom(20 + by_voxel(value - 20) * np.clip(0.5 + depth / 2, 0, 1), depth > 0)
