"""Putting an array on any other grid, so that each value keeps its place in space."""

from typing import Any

import numpy as np

from gfflow.core.grid import SPACE, Grid, Region
from gfflow.core.index_map import IndexMap, in_space_of, unit_factor
from gfflow.core.slices import sliced_along
from gfflow.node.context import Context
from gfflow.node.op import Op
from gfflow.node.ports import Array
from gfflow.node.registry import hidden_op
from gfflow.plan.kinds.remap import remap

_METHODS = ("auto", "nearest", "linear", "cubic")


def interpolator() -> Op:
    """The step that computes the values. The standard ops declare it, and use it too."""
    return hidden_op("geometry.regridding.regrid")


def resample_to(image: Any, grid: Grid, *, method: str = "auto", cval: float = 0.0) -> Any:
    """In a composite: `image` on the spatial axes of `grid`, as `ops.resample_like` describes."""
    if sliced_along(image.grid) or sliced_along(grid):
        raise ValueError('resamples onto the grid of a whole image. Leave out its "slicewise".')
    return interpolator()(**arguments(image, image.grid, grid, method, cval))


def arguments(
    image: Any, old: Grid, new: Grid, method: str = "auto", fill: float = 0.0
) -> dict[str, Any]:
    """The arguments of the `interpolator` that take `image`, which lies on `old`, to `new`."""
    found = IndexMap.between(old, new)
    is_discrete = image.port_type in ("mask", "labels")
    if method not in _METHODS:
        raise ValueError(f'the method "{method}" is unknown. Use one of: {", ".join(_METHODS)}.')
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
    dtype = str(image.dtype) if method == "nearest" and fits and turn is None else real
    return {
        "image": image,
        "grid": in_space_of(image.grid, new),
        "rows": np.column_stack([found.snapped.matrix, found.snapped.offset]),
        "how": {"method": method, "mode": "voxels", "cval": fill, "dtype": dtype},
        "turn": turn,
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
