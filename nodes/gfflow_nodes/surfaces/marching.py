"""Contours and isosurfaces, by marching through the cells of each block.

Blocks give just the names of their faces and vertices, of which `welding` makes the mesh.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Mask, Mesh, Scalar, composite, kernel, param, reduction
from gfflow_nodes._shared.placeholders import port_type_of
from gfflow_nodes._shared.rows import flat_offsets
from gfflow_nodes._shared.sorted_rows import gathered, in_order
from gfflow_nodes.objects.selection import as_mask
from gfflow_nodes.objects.tile_components import in_image
from gfflow_nodes.surfaces.cells import table
from gfflow_nodes.surfaces.welding import (
    CASES,
    FACES,
    Names,
    edge_steps,
    merged_names,
    usual_bytes,
    weld,
)

MARGIN = 2.0**-12
"""The share of its edge that a vertex keeps from a voxel, so that no two vertices coincide."""
_WANTED, _USED = 1, 2
_EXAMPLES = ({"level": 128, "cutoff": 60}, {"level": 100.5})

Level = Annotated[
    float | None, param("Voxels above it are inside. The default is 0; 0.5 for a mask.", port=True)
]
Cutoff = Annotated[float, param("What `magnitude` must exceed, if it is connected.", port=True)]


def _needs(ndim: int, remedy: str) -> Callable[[Context], None]:
    def check(ctx: Context) -> None:
        if ctx.ndim != ndim:
            raise ValueError(f"needs a {ndim}D image, but gets {ctx.grid.sizes}. {remedy}")

    return check


@composite(check=_needs(2, 'Use "isosurface", or "select" a slice.'), examples=_EXAMPLES)
def contours(
    image: Image,
    mask: Mask | None = None,
    magnitude: Image | None = None,
    *,
    level: Level = None,
    cutoff: Cutoff = 3.0,
) -> Mesh:
    """The lines along which a 2D image crosses a level, as segments in physical coordinates.

    Each segment has the inside on its left, with x to the right and y up. Lines are closed but at
    the image's border, and where they leave `mask` or `magnitude` falls to the cutoff.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mesh = ops.contours(np.pad([[10]], 1), level=5)
    >>> mesh.vertices[:, :2]
    array([[1. , 0.5],
           [0.5, 1. ],
           [1. , 1.5],
           [1.5, 1. ]])
    >>> len(mesh.faces)
    4
    """
    return _level_set(image, mask, magnitude, level, cutoff)


@composite(check=_needs(3, 'Use "contours" for a 2D image.'), examples=_EXAMPLES)
def isosurface(
    image: Image,
    mask: Mask | None = None,
    magnitude: Image | None = None,
    *,
    level: Level = None,
    cutoff: Cutoff = 3.0,
) -> Mesh:
    """The surface on which a volume crosses a level, as triangles in physical coordinates.

    Normals point out, towards lower values. The surface is closed but at the image's border, and
    where it leaves `mask` or `magnitude` falls to the cutoff. Of labels, it encloses all but 0.

    References
    ----------
    Lorensen and Cline (1987), Marching cubes: a high resolution 3D surface construction algorithm.
    Computer Graphics 21(4).

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mesh = ops.isosurface(np.pad([[[10]]], 1), level=5)
    >>> len(mesh.vertices), len(mesh.faces)
    (6, 8)
    """
    return _level_set(image, mask, magnitude, level, cutoff)


def _level_set(image: Any, mask: Any, magnitude: Any, level: Any, cutoff: Any) -> Any:
    if level is None and port_type_of(image) != "image":
        image, level = as_mask(image), 0.5
    return _march(image, 0.0 if level is None else level, cutoff, mask, magnitude)


def _cases(inside: np.ndarray, ctx: Context) -> np.ndarray:
    """The case of each cell whose first corner is in the block; 0 where it is all inside or out."""
    cases = inside.view(np.uint8)[(slice(1, None),) * ctx.ndim]
    for done, axis in enumerate(reversed(range(ctx.ndim))):
        count = min(ctx.box[axis].stop, ctx.shape[axis] - 1) - ctx.start[axis]
        near, far = (cases[(*[slice(None)] * axis, slice(i, i + count))] for i in (0, 1))
        cases = near + far * np.uint8(2**2**done)
    out = np.zeros(inside.shape, np.uint8)
    out[tuple(slice(1, 1 + n) for n in cases.shape)] = cases * (cases != 2**2**ctx.ndim - 1)
    return out.reshape(-1)


def _shares(values: np.ndarray, near: np.ndarray, stride: int, level: float) -> np.ndarray:
    """How far along the edges from the voxels `near` the level is crossed."""
    here = values[near].astype(np.float64)
    with np.errstate(invalid="ignore"):
        shares = (level - here) / (values[near + stride] - here)
    return np.fmax(np.fmin(shares, 1 - MARGIN), MARGIN)  # NaN comes of an infinite voxel


@reduction(merge=merged_names, finish=weld, holds=usual_bytes, halo=1, cost=10, workspace=120)
def _march(
    image: Image,
    level: Scalar,
    cutoff: Scalar,
    mask: Mask | None = None,
    magnitude: Image | None = None,
    *,
    ctx: Context,
) -> Names:
    level, values, box = image.dtype.type(level), image.reshape(-1), (ctx.start, ctx.size)
    inside = values > level
    strides = flat_offsets(image.shape, np.eye(ctx.ndim, dtype=int))
    state = np.zeros((len(values), ctx.ndim), np.uint8)
    crossings = []
    for axis, stride in enumerate(strides):
        near = np.flatnonzero(inside[:-stride] != inside[stride:])
        if mask is not None:
            near = near[mask.reshape(-1)[near] & mask.reshape(-1)[near + stride]]
        if magnitude is not None:
            m, shares = magnitude.reshape(-1), _shares(values, near, stride, level)
            near = near[(1 - shares) * m[near] + shares * m[near + stride] > cutoff]
        state[near, axis] = _WANTED
        crossings.append(near)

    cases = _cases(inside.reshape(image.shape), ctx)
    cells, counts = np.flatnonzero(cases != 0), table(ctx.ndim)[0]
    cases, steps = cases[cells], edge_steps(image.shape)
    faces = np.empty(counts[cases].sum(), np.int64)
    places = in_image(cells, box, ctx.shape)
    count = _list_faces(cells, places, cases, counts, steps, state.reshape(-1), faces)

    names, all_shares = [], []
    for axis, near in enumerate(crossings):
        near = near[state[near, axis] == _USED]
        names.append(in_image(near, box, ctx.shape) * ctx.ndim + axis)
        all_shares.append(_shares(values, near, strides[axis], level))
    vertices = {"name": np.concatenate(names), "share": np.concatenate(all_shares, dtype=ctx.dtype)}
    return gathered({"name": faces[:count].copy()}), gathered(in_order(vertices))


@kernel
def _list_faces(
    cells: np.ndarray,
    places: np.ndarray,
    cases: np.ndarray,
    counts: np.ndarray,
    steps: np.ndarray,
    state: np.ndarray,
    faces: np.ndarray,
) -> int:
    """Name and count the faces whose vertices are all wanted, and mark those as used."""
    count, ndim = 0, steps.shape[2]
    for i in range(len(cells)):
        for number in range(counts[cases[i]]):
            is_wanted = True
            for k in range(ndim):
                is_wanted &= state[cells[i] * ndim + steps[cases[i], number, k]] != 0
            if is_wanted:
                for k in range(ndim):
                    state[cells[i] * ndim + steps[cases[i], number, k]] = _USED
                faces[count] = (places[i] * CASES + cases[i]) * FACES + number
                count += 1
    return count
