"""Rotating, shifting and shearing what an image shows."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from gfflow import Array, Context, Grid, composite, param
from gfflow_nodes._shared.axes import SPACE, by_axis, spatial_dims
from gfflow_nodes.geometry.cropping import VoxelCounts
from gfflow_nodes.geometry.interpolation import Cval, InterpolationOrder, Mode, settings
from gfflow_nodes.geometry.regridding import is_between, regrid
from gfflow_nodes.geometry.resampling import LONGEST, Sizes, centred
from gfflow_nodes.geometry.splines import spline_filter
from gfflow_nodes.geometry.turning import AxisKey, axis_name

Reshape = Annotated[bool, param("Give the result the shape that holds all of the image.")]
_FAR = 1e12


@composite(
    examples=[{"angle": 30}, {"angle": -100, "reshape": True, "order": 3, "mode": "reflect"}]
)
def rotate(
    image: Array,
    *,
    angle: Annotated[float, param("In degrees, counter-clockwise as the image is shown.")],
    axes: Annotated[
        tuple[AxisKey, AxisKey] | None, param("The two axes of the plane. By default the last two.")
    ] = None,
    reshape: Reshape = False,
    order: InterpolationOrder = None,
    mode: Mode = "constant",
    cval: Cval = 0.0,
    ctx: Context,
) -> Array:
    """Rotate the image about its centre. Shapes stay true in physical space, for any spacing.

    The grid stays where it is, so what the image shows moves in space.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.rotate(np.array([[1, 2], [3, 4]]), angle=90)
    array([[2., 4.],
           [1., 3.]], dtype=float32)
    """
    from scipy.special import cosdg, sindg

    dims = spatial_dims(ctx.grid)
    usual = ctx.grid.axes if ctx.ndim > 1 else dims
    names = usual[-2:] if axes is None else [axis_name(axis, ctx.grid) for axis in axes]
    if len(set(names) & set(dims)) != 2:
        raise ValueError(f"axes must be two different ones of {', '.join(dims)}.")
    plane = sorted(map(dims.index, names))
    matrix, cos, sin = np.eye(len(dims)), cosdg(angle % 360), sindg(angle % 360)
    matrix[np.ix_(plane, plane)] = [[cos, sin], [-sin, cos]]
    matrix = _in_voxels(matrix, ctx)
    grid = _holding_all(matrix, ctx.grid) if reshape else ctx.grid
    offset = _centre(ctx.grid) - matrix @ _centre(grid)
    return _transformed(image, matrix, offset, grid, settings(image, order, mode, cval, ctx))


@composite(examples=[{"shift": 1.7}, {"shift": {"x": -3}, "order": 0, "mode": "nearest"}])
def shift(
    image: Array,
    *,
    shift: Annotated[
        Sizes,
        param(
            "In units of the smallest spacing: one for each axis, or numbers by axis name.",
            ge=-_FAR,
            le=_FAR,
            unit="length",
        ),
    ],
    order: InterpolationOrder = None,
    mode: Mode = "constant",
    cval: Cval = 0.0,
    ctx: Context,
) -> Array:
    """Move what the image shows, also by parts of a voxel: J(x) = I(x − shift).

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.shift(np.array([[0, 8, 0, 0]] * 2), shift={"x": 1.25})[0]
    array([0., 0., 6., 2.], dtype=float32)
    """
    offset, how = -_offset("shift", shift, ctx), settings(image, order, mode, cval, ctx)
    return _transformed(image, np.eye(len(offset)), offset, ctx.grid, how)


@composite(
    examples=[
        {"matrix": [[1, 0.4], [-0.2, 0.7]], "offset": 1.5, "output_shape": 12, "order": 0},
        {"matrix": [[1, 0], [0.5, 1]], "reshape": True},
    ]
)
def affine_transform(
    image: Array,
    *,
    matrix: Annotated[
        list[list[float]] | list[float],
        param("Its rows, in the order of the axes; or its diagonal.", ge=-_FAR, le=_FAR),
    ],
    offset: Annotated[
        Sizes,
        param("One for each axis, or numbers by axis name.", ge=-_FAR, le=_FAR, unit="length"),
    ] = 0.0,
    output_shape: Annotated[
        VoxelCounts | None,
        param("The numbers of voxels. By default the image's.", ge=1, le=LONGEST),
    ] = None,
    reshape: Reshape = False,
    order: InterpolationOrder = None,
    mode: Mode = "constant",
    cval: Cval = 0.0,
    ctx: Context,
) -> Array:
    """Shear, scale, rotate or move the image: J(x) = I(matrix · x + offset).

    As in SciPy, the matrix takes a place in the result to one in the image. Places count from the
    first voxel, in units of the smallest spacing, so a rotation stays one for any spacing. The
    offset may be a last column of the matrix, with or without the row (0, …, 0, 1) below it. A
    2 × 2 matrix works on each slice of a volume. Nothing is smoothed where the image shrinks.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> line = np.array([[0, 0, 9, 0]] * 3)
    >>> ops.affine_transform(line, matrix=[[1, 0], [1, 1]], order=0)
    array([[0, 0, 9, 0],
           [0, 9, 0, 0],
           [9, 0, 0, 0]])
    """
    linear, column = _parts(matrix, ctx)
    moved = _offset("offset", offset, ctx)
    if column.any() and moved.any():
        raise ValueError("the last column of matrix is an offset already. Leave out offset.")
    moved += column / _edges(ctx)
    if np.linalg.cond(linear) > 1e12:
        raise ValueError(
            "the matrix is singular: it would fill the result from one plane or line of the image. "
            "Check it for a row of zeros, or for a row that is a multiple of another."
        )
    linear, grid = _in_voxels(linear, ctx), ctx.grid
    if reshape:
        if moved.any() or output_shape is not None:
            raise ValueError("reshape chooses the offset and output_shape. Leave those out.")
        grid = _holding_all(linear, grid)
        moved = _centre(ctx.grid) - linear @ _centre(grid)
    sizes = grid.sizes | by_axis("output_shape", output_shape, grid)
    grid = replace(grid, shape=tuple(sizes.values()))
    return _transformed(image, linear, moved, grid, settings(image, order, mode, cval, ctx))


def _edges(ctx: Context) -> np.ndarray:
    """As `ctx.h`, but for the axes of length 1 too."""
    edges = dict(zip(ctx.grid.axes, ctx.h, strict=True))
    spacing = np.divide(ctx.grid.spacing, min(ctx.spacing))
    return np.array([edges.get(dim, spacing[SPACE.index(dim)]) for dim in spatial_dims(ctx.grid)])


def _centre(grid: Grid) -> np.ndarray:
    return np.array([(grid.sizes[dim] - 1) / 2 for dim in spatial_dims(grid)])


def _in_voxels(matrix: np.ndarray, ctx: Context) -> np.ndarray:
    return matrix * (_edges(ctx) / _edges(ctx)[:, None])


def _offset(name: str, given: Sizes, ctx: Context) -> np.ndarray:
    """In voxels."""
    named = by_axis(name, given, ctx.grid)
    return np.array([named.get(dim, 0) for dim in spatial_dims(ctx.grid)]) / _edges(ctx)


def _parts(given: Any, ctx: Context) -> tuple[np.ndarray, np.ndarray]:
    """The square matrix over all spatial axes, and the offset that came with it."""
    dims = spatial_dims(ctx.grid)
    is_ragged = len({np.shape(row) for row in given}) != 1
    matrix = np.zeros((0, 0)) if is_ragged else np.array(given, float)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape == (len(dims) + 1,) * 2 and (matrix[-1] == np.eye(len(matrix))[-1]).all():
        matrix = matrix[:-1]
    rows, columns = matrix.shape
    if not (min(2, len(dims)) <= rows <= len(dims) and columns in (rows, rows + 1)):
        raise ValueError(
            f"matrix needs {len(dims)} rows of {len(dims)} numbers, for the axes "
            f"{', '.join(dims)}. An offset may be one more column, and (0, …, 0, 1) one more row."
        )
    used = [*map(dims.index, ctx.grid.axes if rows == ctx.ndim else dims[-rows:])]
    linear, column = np.eye(len(dims)), np.zeros(len(dims))
    linear[np.ix_(used, used)], column[used] = matrix[:, :rows], matrix[:, rows:].sum(1)
    return linear, column


def _holding_all(matrix: np.ndarray, grid: Grid) -> Grid:
    lengths = np.abs(np.linalg.inv(matrix)) @ (2 * _centre(grid) + 1)
    if lengths.max() > LONGEST:
        raise ValueError(f"an axis would be {lengths.max():.3g} voxels long. Check the matrix.")
    shape = (*grid.shape[: -len(lengths)], *(max(int(n + 0.5), 1) for n in lengths))
    return centred(grid, shape, grid.spacing)


def _transformed(
    image: Any, matrix: np.ndarray, offset: np.ndarray, grid: Grid, how: dict[str, Any]
) -> Any:
    """The matrix and the offset take an index of `grid` to one of the image."""
    used = [*map(SPACE.index, spatial_dims(grid))]
    rows = np.zeros((3, 4))
    rows[np.ix_(used, [*used, 3])] = np.column_stack([matrix, offset])
    axes = [dim for dim, between in zip(SPACE, is_between(rows), strict=True) if between]
    if axes and how["method"] == "spline":
        image = spline_filter(image, axes=axes)
    return regrid(image, grid=grid, rows=rows, how=how)
