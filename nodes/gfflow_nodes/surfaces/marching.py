"""Contours and isosurfaces, by marching through the cells of each block.

Blocks give just the names of their faces and vertices, of which `welding` makes the mesh.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Mask, Mesh, Scalar, composite, kernel, param
from gfflow_nodes._shared.kernels.rows import flat_strides
from gfflow_nodes._shared.mask_steps import as_mask
from gfflow_nodes._shared.placeholders import port_type_of
from gfflow_nodes._shared.statistics.sorted_rows import gathered
from gfflow_nodes.objects.tile_components import in_image
from gfflow_nodes.surfaces.cells import table
from gfflow_nodes.surfaces.welding import CASES, FACES, Names, edge_steps, mesh_of_names

MARGIN = 2.0**-12
"""The share of its edge that a vertex keeps from a voxel, so that no two vertices coincide."""
_EXAMPLES = ({"level": 128, "cutoff": 60}, {"level": 100.5})

IsoLevel = Annotated[
    float | None, param("Voxels above it are inside. The default is 0; 0.5 for a mask.", port=True)
]
LeastMagnitude = Annotated[
    float, param("What `magnitude` must exceed, if it is connected.", port=True)
]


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
    level: IsoLevel = None,
    cutoff: LeastMagnitude = 3.0,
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
    level: IsoLevel = None,
    cutoff: LeastMagnitude = 3.0,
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
    """The case of each cell whose first corner is in the tile; 0 where it is all inside or out."""
    cases = inside.reshape(-1).view(np.uint8).copy()
    for done, stride in enumerate(flat_strides(inside.shape)[::-1]):
        cases[:-stride] += cases[stride:] * np.uint8(2**2**done)
    cases *= cases != 2**2**ctx.ndim - 1
    for axis, (span, length) in enumerate(zip(ctx.box, ctx.shape, strict=True)):
        planes = cases.reshape(inside.shape).swapaxes(0, axis)
        planes[0] = planes[-2 if span.stop == length else -1 :] = 0
    return cases


def _unwanted(
    image: np.ndarray, level: float, cutoff: float, mask: Any, magnitude: Any
) -> np.ndarray:
    """For each voxel, a bit for each axis along which its edge may have no vertex."""
    values, bits = image.reshape(-1), np.zeros(image.size, np.uint8)
    if mask is None and magnitude is None:
        return bits
    inside = values > level
    for axis, stride in enumerate(flat_strides(image.shape)):
        near = np.flatnonzero(inside[:-stride] != inside[stride:])
        bits[near] |= 1 << axis
        if mask is not None:
            near = near[mask.reshape(-1)[near] & mask.reshape(-1)[near + stride]]
        if magnitude is not None:
            m, shares = magnitude.reshape(-1), np.empty(len(near))
            _shares(values, near, stride, float(level), shares)
            near = near[(1 - shares) * m[near] + shares * m[near + stride] > cutoff]
        bits[near] ^= 1 << axis
    return bits


@mesh_of_names(halo=1, cost=10, workspace=120)
def _march(
    image: Image,
    level: Scalar,
    cutoff: Scalar,
    mask: Mask | None = None,
    magnitude: Image | None = None,
    *,
    ctx: Context,
) -> Names:
    level, box = image.dtype.type(level), (ctx.start, ctx.size)
    unwanted = _unwanted(image, level, cutoff, mask, magnitude)
    used = np.zeros(image.size, np.uint8)
    cases = _cases(image > level, ctx)
    cells, counts = np.flatnonzero(cases != 0), table(ctx.ndim)[0]
    cases, (steps, axes) = cases[cells], np.divmod(edge_steps(image.shape), ctx.ndim)
    faces = np.empty(counts[cases].sum(), np.int64)
    places, bits = in_image(cells, box, ctx.shape), (1 << axes).astype(np.uint8)
    count = _list_faces(cells, places, cases, counts, steps, bits, unwanted, used, faces)

    voxels = np.flatnonzero(used != 0)
    used, places = used[voxels], in_image(voxels, box, ctx.shape)
    names = np.empty(np.bitwise_count(used).sum(dtype=int), np.int64)
    shares, strides = np.empty(len(names), image.dtype), flat_strides(image.shape)
    _list_vertices(image.reshape(-1), float(level), strides, voxels, places, used, names, shares)
    return gathered({"name": faces[:count].copy()}), gathered({"name": names, "share": shares})


@kernel
def _share(values: np.ndarray, near: int, stride: int, level: float) -> float:
    """How far along the edge from the voxel `near` the level is crossed."""
    here = np.float64(values[near])
    share = (level - here) / (values[near + stride] - here)
    return max(share, MARGIN) if share < 1 - MARGIN else 1 - MARGIN  # NaN: an infinite voxel


@kernel
def _shares(
    values: np.ndarray, near: np.ndarray, stride: int, level: float, shares: np.ndarray
) -> None:
    for i in range(len(near)):
        shares[i] = _share(values, near[i], stride, level)


@kernel
def _list_faces(
    cells: np.ndarray,
    places: np.ndarray,
    cases: np.ndarray,
    counts: np.ndarray,
    steps: np.ndarray,
    bits: np.ndarray,
    unwanted: np.ndarray,
    used: np.ndarray,
    faces: np.ndarray,
) -> int:
    """Name and count the faces that have no `unwanted` vertex, and mark their vertices as used.

    By case, face and vertex, `steps` leads from the cell to the voxel, and `bits` is its axis.
    """
    count = 0
    for i in range(len(cells)):
        case = cases[i]
        for number in range(counts[case]):
            objections = 0
            for k in range(steps.shape[2]):
                voxel = np.uint64(cells[i] + steps[case, number, k])
                objections |= unwanted[voxel] & bits[case, number, k]
            if not objections:
                for k in range(steps.shape[2]):
                    used[np.uint64(cells[i] + steps[case, number, k])] |= bits[case, number, k]
                faces[count] = (places[i] * CASES + case) * FACES + number
                count += 1
    return count


@kernel
def _list_vertices(
    values: np.ndarray,
    level: float,
    strides: np.ndarray,
    voxels: np.ndarray,
    places: np.ndarray,
    used: np.ndarray,
    names: np.ndarray,
    shares: np.ndarray,
) -> None:
    count = 0
    for i in range(len(voxels)):
        bits = np.int64(used[i])
        while bits:
            axis = (bits & -bits) >> 1  # the lowest bit is 1, 2 or 4
            names[count] = places[i] * len(strides) + axis
            shares[count] = _share(values, voxels[i], strides[axis], level)
            count, bits = count + 1, bits & (bits - 1)
