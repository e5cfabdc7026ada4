"""Putting an image on a finer or coarser grid, or on that of another."""

from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Array, Context, Grid, Sample, composite, kernel, param, remap, resample_to
from gfflow_nodes._shared.axes import SPACE, Slices, by_axis
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes.geometry.cropping import VoxelCounts, with_components
from gfflow_nodes.geometry.interpolation import HALF, keys_cubic

Sizes = float | tuple[float, ...] | dict[str, float]
ResamplingMethod = Annotated[
    Literal["auto", "nearest", "linear", "cubic"],
    param('"auto" is nearest for masks and labels, and linear for the rest.'),
]
RADII = {"nearest": 0, "linear": 1, "cubic": 2}
LONGEST = 2**31


def _check(spacing: Sizes | None, shape: VoxelCounts | None, factor: Sizes | None) -> None:
    if sum(given is not None for given in (spacing, shape, factor)) > 1:
        raise ValueError("spacing, shape and factor each say how large the result is. Give one.")


@composite(
    check=_check,
    examples=[
        {},
        {"factor": 0.4},
        {"spacing": 0.33, "method": "cubic"},
        {"shape": {"y": 5, "x": 31}, "method": "nearest"},
    ],
)
def resample(
    image: Array,
    *,
    spacing: Annotated[
        Sizes | None, param("The new spacing, in the image's unit.", gt=0, unit="physical")
    ] = None,
    shape: Annotated[VoxelCounts | None, param("The new numbers of voxels.", ge=1)] = None,
    factor: Annotated[Sizes | None, param("New voxels for each old one.", gt=0)] = None,
    method: ResamplingMethod = "auto",
    antialias: Annotated[bool, param("Widen the kernel by as much as an axis shrinks.")] = True,
    ctx: Context,
) -> Array:
    """Interpolate onto another grid, with the same centre. By default its voxels are cubes.

    J(j) = Σᵢ w((i − p) / a) I(i) / Σᵢ w((i − p) / a) along each axis, where
    p = (n − 1)/2 + s (j − (m − 1)/2) for n old voxels and m new ones that are s times as long,
    a = max(s, 1) with `antialias` and else 1, and w is a triangle or Keys's cubic.

    Give one of `spacing`, `shape` and `factor`: one number for all spatial axes, a list with one
    for each, or numbers by axis name. With none, every axis gets the smallest spacing.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.resample(np.array([[0, 40]] * 2), shape=(2, 4))[0]
    array([ 0., 10., 30., 40.], dtype=float32)
    """
    given: Any = image
    is_discrete = given.port_type in ("mask", "labels")
    if method == "auto":
        method = "nearest" if is_discrete else "linear"
    if is_discrete and method != "nearest":
        raise ValueError(
            f'"{method}" would blend the values of a {given.port_type} array. Use "nearest".'
        )
    if ctx.staggered:
        raise ValueError(
            "the vector lies on the faces between voxels, which another grid does not share. "
            "Resample the image, then take its gradient."
        )
    grid = _target(ctx.grid, spacing, shape, factor)
    dtype = str(given.dtype if method == "nearest" else ctx.dtype)
    lines = _lines(ctx.grid, grid, RADII[method], antialias)
    return _resample(image, grid=grid, lines=lines, method=method, dtype=dtype)


@composite(examples=[{}, {"method": "nearest", "cval": -1}])
def resample_like(
    image: Array,
    reference: Sample,
    *,
    method: ResamplingMethod = "auto",
    cval: Annotated[float, param("The value of voxels that lie outside the image.")] = 0.0,
) -> Array:
    """Resample onto the grid of another image, so that each value keeps its place in space.

    J(j) = I(A⁻¹ B j), where A and B take an index of the image and of the reference to its
    position, in one unit. Where the voxels of both coincide, as after a flip, a transpose or a
    crop, the values are copied and keep their dtype. Nothing is smoothed, so blur the image first
    if the reference is much coarser. Vectors and tensors are turned to the new axes.

    Only the geometry of `reference` is used. The result has the image's time points and channels.

    Examples
    --------
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> coarse = xr.DataArray([[0, 40], [0, 40]], {"y": [0, 1], "x": [0, 4]})
    >>> fine = xr.DataArray([[0] * 4] * 2, {"y": [0, 1], "x": [1, 3, 5, 7]})
    >>> ops.resample_like(coarse, fine).values[0]
    array([10., 30., 40.,  0.], dtype=float32)
    """
    given: Any = reference
    return resample_to(image, given.grid, method=method, cval=cval)


def _target(
    grid: Grid, spacing: Sizes | None, shape: VoxelCounts | None, factor: Sizes | None
) -> Grid:
    old = dict(zip(SPACE, grid.spacing, strict=True))
    if spacing is shape is factor is None:
        spacing = min(old[dim] for dim in grid.axes)
    steps = by_axis("spacing", spacing, grid)
    wanted = by_axis("shape", shape, grid)
    wanted |= {dim: grid.sizes[dim] * f for dim, f in by_axis("factor", factor, grid).items()}
    wanted |= {dim: grid.sizes[dim] * old[dim] / step for dim, step in steps.items()}
    if max(wanted.values(), default=0) > LONGEST:
        raise ValueError(
            f"an axis would be {max(wanted.values()):.3g} voxels long. Ask for fewer; the spacing "
            f"is now {', '.join(f'{old[dim]:g}' for dim in grid.axes)}."
        )
    sizes = {dim: max(int(wanted.get(dim, n) + 0.5), 1) for dim, n in grid.sizes.items()}
    steps = {dim: old[dim] * (grid.sizes[dim] / sizes[dim]) for dim in wanted} | steps
    return centred(grid, tuple(sizes.values()), tuple((old | steps).values()))


def centred(grid: Grid, shape: tuple[int, ...], spacing: Any) -> Grid:
    """A grid with another shape and spacing, and the same centre."""

    def half_span(of: Grid) -> np.ndarray:
        return np.multiply([of.sizes.get(dim, 1) - 1 for dim in SPACE], of.spacing) / 2

    new = replace(grid, shape=shape, spacing=spacing)
    origin: Any = np.add(grid.origin, half_span(grid) - half_span(new))
    return replace(new, origin=origin)


@dataclass(frozen=True)
class _AxisMap:
    """How one axis is resampled. All follows from an index in the whole result, not in a block."""

    old: int
    new: int
    scale: float
    radius: int
    width: float

    def positions(self, indices: np.ndarray) -> np.ndarray:
        return (self.old - 1) / 2 + self.scale * (indices - (self.new - 1) / 2)

    def nearest(self, indices: np.ndarray) -> np.ndarray:
        return np.floor(self.positions(indices) + HALF).astype(np.intp)

    def taps(self, indices: np.ndarray) -> np.ndarray:
        """For each new voxel, the old ones within its kernel's reach."""
        if not self.radius:
            return self.nearest(indices)[:, None]
        reach = self.radius * self.width
        first = np.floor(self.positions(indices) - reach).astype(np.intp) + 1
        return first[:, None] + np.arange(ceil(2 * reach))

    def weights(self, indices: np.ndarray) -> np.ndarray:
        r = np.abs(self.taps(indices) - self.positions(indices)[:, None]) / self.width
        w = np.maximum(1 - r, 0) if self.radius == 1 else keys_cubic(r)
        return w / np.cumsum(w, axis=1)[:, -1:]  # unlike sum, it adds in a fixed order


def _lines(grid: Grid, target: Grid, radius: int, widen: bool) -> dict[int, _AxisMap]:
    """By axis of the grid, those that change. Those that shrink most come first."""
    scales = dict(zip(SPACE, np.divide(target.spacing, grid.spacing).tolist(), strict=True))
    lengths = zip(grid.dims, grid.shape, target.shape, strict=True)
    lines = {
        axis: _AxisMap(old, new, scales[dim], radius, max(scales[dim], 1) if widen else 1)
        for axis, (dim, old, new) in enumerate(lengths)
        if dim in SPACE and (scales[dim] != 1 or old != new)
    }
    return dict(sorted(lines.items(), key=lambda item: -item[1].scale))


def _window(lines: dict[int, _AxisMap], ctx: Context) -> Slices:
    window = list(ctx.box)
    for axis, line in lines.items():
        taps = line.taps(np.array([window[axis].start, window[axis].stop - 1]))
        window[axis] = slice(int(taps.min()), int(taps.max()) + 1)
    return tuple(window)


def _cost(grid: Grid, method: str, ctx: Context) -> float:
    return (1 + 3 * RADII[method]) * max(prod(ctx.grid.shape) / prod(grid.shape), 1)


@remap(grid=lambda grid: grid, window=_window, dtype=lambda dtype: dtype, cost=_cost)
def _resample(
    image: Array, *, grid: Grid, lines: dict[int, _AxisMap], method: str, dtype: str, ctx: Context
) -> Array:
    rank = image.ndim - len(grid.dims)
    for axis, line in lines.items():
        indices, start = ctx.indices()[axis].ravel(), ctx.window[axis].start
        nearest = line.nearest(indices) - start
        if method == "nearest":
            image = image.take(nearest, rank + axis)
            continue
        before, length, after = np.split(image.shape, [rank + axis, rank + axis + 1])
        rows = contiguous(np.asarray(image, dtype, order="C"))
        rows = rows.reshape(before.prod(), *length, after.prod())
        out = np.empty((len(rows), len(indices), rows.shape[2]), dtype)
        first, weights = line.taps(indices)[:, 0] - start, line.weights(indices).astype(dtype)
        (_weigh_rows if after.prod() > 1 else _weigh_voxels)(rows, first, nearest, weights, out)
        image = out.reshape(*before, len(indices), *after)
    return with_components(image, ctx.grid, grid)


# Both kernels add weighted differences to the nearest voxel, so that a constant stays exact. They
# add in the same order, since a block that is one voxel wide takes the second for the first.


@kernel
def _weigh_rows(
    rows: np.ndarray, first: np.ndarray, nearest: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            total, centre = out[k, j], rows[k, nearest[j]]
            for i in range(len(total)):
                total[i] = centre[i]
            for tap in range(weights.shape[1]):
                weight, row = weights[j, tap], rows[k, first[j] + tap]
                if weight != 0:
                    for i in range(len(total)):
                        total[i] += weight * (row[i] - centre[i])


@kernel
def _weigh_voxels(
    rows: np.ndarray, first: np.ndarray, nearest: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for k in range(out.shape[0]):
        row = rows[k, :, 0]
        for j in range(out.shape[1]):
            total = centre = row[np.uintp(nearest[j])]
            for tap in range(weights.shape[1]):
                if weights[j, tap] != 0:
                    total += weights[j, tap] * (row[np.uintp(first[j] + tap)] - centre)
            out[k, j, 0] = total
