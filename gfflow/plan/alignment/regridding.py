"""Putting an array on any other grid, so that each value keeps its place in space."""

from math import floor
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import SPACE, Grid, Region
from gfflow.core.index_map import IndexMap, corners, in_space_of, unit_factor
from gfflow.core.slices import sliced_along
from gfflow.node.context import Context
from gfflow.node.ports import Array
from gfflow.plan.alignment.interpolation import HALF, cubic, linear, nearest
from gfflow.plan.kinds.remap import remap

RADII = {"nearest": 0, "linear": 1, "cubic": 2}


def resample_to(image: Any, grid: Grid, *, method: str = "auto", cval: float = 0.0) -> Any:
    """In a composite: `image` on the spatial axes of `grid`, as `ops.resample_like` describes."""
    if sliced_along(image.grid) or sliced_along(grid):
        raise ValueError('resamples onto the grid of a whole image. Leave out its "slicewise".')
    return _regrid(**arguments(image, image.grid, grid, method, cval))


def arguments(
    image: Any, old: Grid, new: Grid, method: str = "auto", fill: float = 0.0
) -> dict[str, Any]:
    """The arguments of `_regrid` that take `image`, which lies on `old`, to `new`."""
    found = IndexMap.between(old, new)
    is_discrete = image.port_type in ("mask", "labels")
    if method not in ("auto", *RADII):
        raise ValueError(f'the method "{method}" is unknown. Use one of: auto, {", ".join(RADII)}.')
    if is_discrete and method not in ("auto", "nearest"):
        raise ValueError(
            f'"{method}" would blend the values of a {image.port_type} array. Use "nearest".'
        )
    if found.is_exact or is_discrete:
        method = "nearest"
    elif method == "auto":
        method = "linear"
    with np.errstate(invalid="ignore", over="ignore"):
        fits = image.dtype.kind == "f" or np.array(float(fill)).astype(image.dtype) == fill
    if is_discrete and not fits:
        raise ValueError(f"{image.dtype} {image.port_type} cannot hold the value {fill:g}. Give 0.")
    turn = _turn(found, old, new) if image.spec.components else None
    if image.spec.staggered and not (turn is None and found.is_exact):
        raise ValueError(
            "the vector lies on the faces between voxels, which the other grid does not share. "
            "Resample the image, then take its gradient."
        )
    is_unrounded = image.dtype == np.float64 or method == "nearest"
    real = str(np.result_type(image.dtype, np.float32)) if is_unrounded else "float32"
    keeps_dtype = method == "nearest" and fits and turn is None
    return {
        "image": image,
        "grid": in_space_of(image.grid, new),
        "rows": np.column_stack([found.snapped.matrix, found.snapped.offset]),
        "radius": RADII[method],
        "fill": fill,
        "turn": turn,
        "dtype": str(image.dtype) if keeps_dtype else real,
    }


def _turn(found: IndexMap, old: Grid, new: Grid) -> np.ndarray | None:
    """The matrix from a vector's components along the old axes to those along the new ones."""
    steps = np.multiply(new.spacing, unit_factor(new, old) or 1)
    cosines = (found.matrix * np.array(old.spacing)[:, None] / steps).T
    if not np.allclose(cosines @ cosines.T, np.eye(3), atol=1e-3):
        raise ValueError(
            "the axes of one grid are sheared against the other's, so the components of a vector "
            "or tensor cannot be turned. Resample the image, then take its derivatives."
        )
    if np.allclose(cosines, cosines.round(), atol=1e-4):
        cosines = cosines.round() + 0.0
    turn = cosines[np.ix_(*([SPACE.index(dim) for dim in grid.axes] for grid in (new, old)))]
    return None if np.array_equal(turn, np.eye(len(turn))) else turn


def _same_voxels(grid: Grid, ctx: Context) -> Region:
    spans = dict(zip(grid.dims, ctx.box, strict=True))
    spans = {dim: spans[dim] for dim in grid.batch} | {
        old: spans[new] for old, new in zip(ctx.grid.axes, grid.axes, strict=True)
    }
    return tuple(spans.get(dim, slice(0, 1)) for dim in ctx.grid.dims)


@remap(grid=lambda grid: grid, window=_same_voxels, cost=0, workspace=0)
def _relabel(image: Array, *, grid: Grid) -> Array:
    """The same voxels in the same order, with the geometry of `grid`."""
    return image


def _spans(grid: Grid, region: Region) -> list[slice]:
    """The slices of `region` along z, y and x."""
    spans = dict(zip(grid.dims, region, strict=True))
    return [spans.get(dim, slice(0, 1)) for dim in SPACE]


def _window(grid: Grid, rows: np.ndarray, radius: int, ctx: Context) -> Region:
    first, stop = np.array([(span.start, span.stop) for span in _spans(grid, ctx.box)]).T
    reached = corners(first, stop - 1) @ rows[:, :3].T + rows[:, 3]
    window = list(ctx.box[: len(grid.batch)])
    for dim, along in zip(SPACE, reached.T, strict=True):
        if dim in ctx.grid.dims:
            low = floor(along.min() + (1 - radius if radius else HALF) - 1e-6)
            high = floor(along.max() + (radius or HALF) + 1e-6)
            # Moved into the image and not cut, because the planner sizes all by the first block.
            size = min(high + 1 - low, ctx.grid.sizes[dim])
            start = min(max(low, 0), ctx.grid.sizes[dim] - size)
            window.append(slice(start, start + size))
    return tuple(window)


@remap(
    grid=lambda grid: grid,
    window=_window,
    dtype=lambda dtype: dtype,
    cost=lambda rows, radius: (3, 15, 120)[radius] + 5 * (np.count_nonzero(rows[:, :3]) > 3),
)
def _regrid(
    image: Array,
    *,
    grid: Grid,
    rows: np.ndarray,
    radius: int,
    fill: float,
    turn: np.ndarray | None,
    dtype: str,
    ctx: Context,
) -> Array:
    """The voxel j of `grid` gets the value at the index `rows @ (j, 1)` of the image."""
    box, window = _spans(grid, ctx.box), _spans(ctx.grid, ctx.window)
    rank = image.ndim - len(ctx.grid.dims)
    lead = image.shape[: rank + len(grid.batch)]
    held = image.astype(dtype, copy=False).reshape(-1, *boxes.shape_of(tuple(window)))
    lengths = np.array([ctx.grid.sizes.get(dim, 1) for dim in SPACE])
    used = rows[:, :3] != 0
    if not radius and used.sum(0).max() <= 1 and used.sum(1).max() <= 1:
        out = _picked(held, rows, box, window, lengths, fill)
    else:
        held = np.ascontiguousarray(held).view()
        held.flags.writeable = False  # one type of array, and so one compilation
        out = np.full((len(held), *boxes.shape_of(tuple(box))), fill, dtype)
        starts = [np.array([span.start for span in spans]) for spans in (box, window)]
        if radius:
            (linear if radius == 1 else cubic)(held, rows, *starts, lengths, out)
        else:
            bits = f"u{held.itemsize}"
            nearest(held.view(bits), rows, *starts, lengths, out.view(bits))
    out = out.reshape(lead + boxes.shape_of(ctx.box[len(grid.batch) :]))
    if turn is None:
        return out
    for axis in range(rank):
        parts = np.moveaxis(out, axis, 0)
        turned = [sum(float(c) * part for c, part in zip(row, parts, strict=True)) for row in turn]
        out = np.stack(turned, axis)
    return out


def _picked(
    held: np.ndarray,
    rows: np.ndarray,
    box: list[slice],
    window: list[slice],
    lengths: np.ndarray,
    fill: float,
) -> np.ndarray:
    """The nearest voxels, where each axis runs along one of the other grid."""
    along = {int(new): int(old) for old, new in zip(*np.nonzero(rows[:, :3]), strict=True)}
    spare = iter(old for old in range(3) if old not in along.values())
    order = [along[new] if new in along else next(spare) for new in range(3)]
    held = held.transpose(0, *(old + 1 for old in order))
    inside = []
    for new, old in enumerate(order):
        places = rows[old, new] * np.arange(box[new].start, box[new].stop) + rows[old, 3]
        indices = np.floor(places + HALF).astype(np.intp)
        [kept] = np.nonzero((indices >= 0) & (indices < lengths[old]))
        inside.append(slice(kept[0], kept[-1] + 1) if kept.size else slice(0, 0))
        wanted = indices[kept] - window[old].start
        if not np.array_equal(wanted, np.arange(held.shape[new + 1])):
            held = held[(slice(None),) * (new + 1) + (wanted,)]
    if held.shape[1:] == boxes.shape_of(tuple(box)):
        return held
    out = np.full((len(held), *boxes.shape_of(tuple(box))), fill, held.dtype)
    out[:, *inside] = held
    return out
