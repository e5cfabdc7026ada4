"""Boxes of voxels: their size along each axis, and sums and extremes over them."""

from collections.abc import Sequence
from math import prod
from typing import Annotated

import numpy as np

from gfflow import Context, param
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.filtering.line_windows import along_axis

Edges = int | tuple[int, ...]
WindowSize = Annotated[
    Edges,
    param("The window's edge in voxels, or one for each axis; odd.", ge=1, unit="window", odd=True),
]
Isotropic = Annotated[
    bool,
    param(
        "Count sizes in units of the smallest spacing, so that a box is a cube in physical space."
    ),
]


def check_odd(size: Edges | None, name: str = "size") -> None:
    if size is not None and any(edge % 2 == 0 for edge in np.atleast_1d(size)):
        shown = np.asarray(size).tolist()
        raise ValueError(f"{name} must be odd, so that the window has a centre; not {shown}.")


def in_voxels(lengths: Sequence[float], isotropic: bool, ctx: Context) -> tuple[int, ...]:
    """Whole voxels along each axis; if `isotropic`, of lengths in units of the smallest spacing."""
    pairs = zip(lengths, ctx.h, strict=True)
    return tuple(int(length / (edge if isotropic else 1) + 0.5) for length, edge in pairs)


def radii(size: Edges, isotropic: bool, ctx: Context, name: str = "size") -> tuple[int, ...]:
    """How far a window reaches along each axis: the halo of a window filter."""
    return in_voxels([edge // 2 for edge in per_axis(name, size, ctx)], isotropic, ctx)


def tile_edges(size: Edges, isotropic: bool, ctx: Context, name: str) -> tuple[int, ...]:
    """The edges of a tile or a block, in voxels."""
    return tuple(max(edge, 1) for edge in in_voxels(per_axis(name, size, ctx), isotropic, ctx))


def widths(halo: Sequence[int]) -> tuple[int, ...]:
    return tuple(2 * radius + 1 for radius in halo)


def over_windows(join: np.ufunc, block: np.ndarray, edges: Sequence[int]) -> np.ndarray:
    """`join` (such as np.add) of each box with these edges that lies inside `block`."""
    for axis, edge in enumerate(edges):
        block = along_axis(join, block, axis, edge)
    return block


def window_mean(block: np.ndarray, halo: Sequence[int]) -> np.ndarray:
    """The mean around each voxel of a block, less its halo."""
    sums = over_windows(np.add, block, widths(halo))
    is_own = sums is not block and sums.dtype.kind == "f"
    return np.divide(sums, prod(widths(halo)), out=sums if is_own else None)


def window_moments(block: np.ndarray, halo: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance around each voxel, in float64, as a difference loses digits."""
    block = block.astype(np.float64, copy=False)
    mean = window_mean(block, halo)
    return mean, np.maximum(window_mean(block * block, halo) - mean * mean, 0)


def as_volume(block: np.ndarray) -> np.ndarray:
    """A view with three axes, so that one kernel serves 2D and 3D."""
    return block.reshape((1,) * (3 - block.ndim) + block.shape)
