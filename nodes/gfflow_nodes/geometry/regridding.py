"""The values of an array at the voxels of another grid, under an affine map of their indices.

gfflow also runs this step, for `resample_to` and to align the inputs of a node.
"""

from math import floor
from typing import Any

import numpy as np

from gfflow import Array, Context, Grid, remap
from gfflow_nodes._shared.axes import SPACE, Slices, spatial_dims
from gfflow_nodes._shared.blocks import layer
from gfflow_nodes.geometry.interpolation import HALF, METHODS, Points, interpolate


def _spans(grid: Grid, box: Slices) -> Slices:
    """The slices of `box` along z, y and x."""
    spans = dict(zip(grid.dims, box, strict=True))
    return tuple(spans.get(dim, slice(0, 1)) for dim in SPACE)


def is_between(rows: np.ndarray) -> tuple[bool, ...]:
    """Along each axis, whether any point lies between voxels."""
    return tuple((rows != rows.round()).any(1).tolist())


def _window(grid: Grid, rows: np.ndarray, how: dict[str, Any], ctx: Context) -> Slices:
    """It has one size wherever the box lies, so that the memory of one block is that of all."""
    ends = np.array([[span.start, span.stop - 1] for span in _spans(grid, ctx.box)])
    window = list(ctx.box[: -len(spatial_dims(grid))])
    for dim, row, between in zip(SPACE, rows, is_between(rows), strict=True):
        if (n := ctx.grid.sizes.get(dim)) is None:
            continue
        terms = row[:-1, None] * ends
        margin = between * (2 if METHODS[how["method"]] == 3 else 1)
        first = floor(terms.min(1).sum() + row[-1]) - margin
        length = min(int(np.ptp(terms, axis=1).sum()) + 1 + 2 * margin + between, n)
        if how["mode"] == "reflect":
            folded = (first % (2 * n) + np.arange(length)) % (2 * n)
            first = int(np.minimum(folded, 2 * n - 1 - folded).min())
        first = min(max(first, 0), n - length)
        window.append(slice(first, first + length))
    return tuple(window)


def _is_picked(rows: np.ndarray, how: dict[str, Any]) -> bool:
    """Whether each axis runs along one of the other grid, and there is nothing to interpolate."""
    used = rows[:, :3] != 0
    is_upright = used.sum(0).max() <= 1 and used.sum(1).max() <= 1
    is_nearest = how["method"] == "nearest" or not any(is_between(rows))
    return bool(is_upright and is_nearest and how["mode"] == "voxels")


def _cost(rows: np.ndarray, how: dict[str, Any]) -> int:
    return 3 if _is_picked(rows, how) else 6 + (METHODS[how["method"]] + 1) ** sum(is_between(rows))


def _workspace(image: Any, how: dict[str, Any]) -> int:
    components = int(np.prod(image.spec.components))
    return (4 * components if components > 1 else 2) * np.dtype(how["dtype"]).itemsize + 6


@remap(
    grid=lambda grid: grid,
    window=_window,
    dtype=lambda how: how["dtype"],
    cost=_cost,
    workspace=_workspace,
    hidden=True,
)
def regrid(
    image: Array,
    *,
    grid: Grid,
    rows: np.ndarray,
    how: dict[str, Any],
    turn: np.ndarray | None = None,
    ctx: Context,
) -> Array:
    """The voxel j of `grid` gets the value at the index `rows @ (j, 1)`, both along z, y and x.

    `how` is for `interpolate`. The matrix `turn` gives the new components of a vector or tensor.
    """
    box, window = _spans(grid, ctx.box), _spans(ctx.grid, ctx.window)
    rank, shape = image.ndim - len(ctx.grid.dims), [ctx.grid.sizes.get(dim, 1) for dim in SPACE]
    held = image.reshape(-1, *(span.stop - span.start for span in window))
    if _is_picked(rows, how):
        out = _picked(held.astype(how["dtype"], copy=False), rows, box, window, shape, how["cval"])
    else:
        z, y = (np.arange(span.start, span.stop) for span in box[:2])
        starts = rows[:, 3] + z[:, None, None] * rows[:, 0] + y[:, None] * rows[:, 1]
        step, x = tuple(rows[:, 2].tolist()), box[2]
        points = Points(starts.reshape(-1, 3), step, x.start, x.stop - x.start)
        corner, between = [span.start for span in window], is_between(rows)
        parts = [interpolate(item, corner, shape, points, how, between) for item in held]
        out = parts[0] if len(parts) == 1 else np.stack(parts)
    out = out.reshape(image.shape[:rank] + ctx.size)
    if turn is None:
        return out
    for axis in range(rank):
        old = np.moveaxis(out, axis, 0)
        new = [sum(float(c) * part for c, part in zip(row, old, strict=True)) for row in turn]
        out = np.stack(new, axis)
    return out


def _picked(
    held: np.ndarray, rows: np.ndarray, box: Slices, window: Slices, shape: list[int], cval: float
) -> np.ndarray:
    """The nearest voxels, where each axis runs along one of the other grid."""
    along = {int(new): int(old) for old, new in zip(*np.nonzero(rows[:, :3]), strict=True)}
    spare = iter(old for old in range(3) if old not in along.values())
    order = [along[new] if new in along else next(spare) for new in range(3)]
    held = held.transpose(0, *(old + 1 for old in order))
    inside, size = [], tuple(span.stop - span.start for span in box)
    for new, old in enumerate(order):
        places = rows[old, new] * np.arange(box[new].start, box[new].stop) + rows[old, 3]
        indices = np.floor(places + HALF).astype(np.intp)
        [kept] = np.nonzero((indices >= 0) & (indices < shape[old]))
        inside.append(slice(kept[0], kept[-1] + 1) if kept.size else slice(0, 0))
        wanted = indices[kept] - window[old].start
        if not np.array_equal(wanted, np.arange(held.shape[new + 1])):
            held = held[layer(new + 1, wanted)]
    if held.shape[1:] == size:
        return held
    out = np.full((len(held), *size), cval, held.dtype)
    out[:, *inside] = held
    return out
