"""The numbers of a header as the geometry of a Grid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.io.readers.interface import NOWHERE, ReadOptions, StoredImage

EVEN = 0.02
"""A stack is even if no slice lies further from its even place than this part of a step."""
RAS_TO_LPS = np.array([-1.0, -1.0, 1.0])
"""The signs that take x, y, z from right, anterior, superior to left, posterior, superior."""


def placed(
    spacing: Mapping[str, float], origin: Mapping[str, float] | None = None, **more: Any
) -> Grid:
    """A geometry from steps and origins by axis letter, t included."""
    origin = origin or {}
    steps: Any = tuple(spacing.get(dim, 1.0) for dim in SPACE)
    starts: Any = tuple(origin.get(dim, 0.0) for dim in SPACE)
    more |= {"time_step": float(spacing.get("t", 1)), "time_origin": float(origin.get("t", 0))}
    return replace(NOWHERE, spacing=steps, origin=starts, **more)


def without_z(found: StoredImage, options: ReadOptions, keep: bool = False) -> StoredImage:
    """A stack whose slices have a scale but no distance. It is that of x, unless to `keep`."""
    grid = found.grid
    if not keep:
        found = replace(found, grid=replace(grid, spacing=(grid.spacing[2], *grid.spacing[1:])))
    if options.spacing or "z" not in (options.axes or "z") or grid.spacing[1:] == (1, 1):
        return found
    step = f"{found.grid.spacing[0]:g} {grid.unit or ''}".strip()
    return found.noted(f"No distance between slices is stored: {step} is used. See --spacing.")


def oriented(grid: Grid, vectors: Any, position: Any) -> Grid:
    """`grid` in patient space, from the steps along x, y (and z) and the first voxel's position.

    All are in LPS, or in its first two axes. A missing z is the normal, of the grid's z spacing.
    """
    vectors, position = np.asarray(vectors, float), np.asarray(position, float)
    matrix = np.eye(4)
    matrix[:3, :3] = 0
    matrix[: vectors.shape[1], : len(vectors)] = vectors.T
    matrix[: len(position), 3] = position
    with np.errstate(all="ignore"):
        if len(vectors) == 2:
            normal = np.cross(matrix[:3, 0], matrix[:3, 1])
            matrix[:3, 2] = normal / np.linalg.norm(normal) * grid.spacing[0]
        volume = np.linalg.det(matrix[:3, :3] / np.linalg.norm(matrix[:3, :3], axis=0))
    if not (np.isfinite(matrix).all() and abs(volume) > 1e-6):
        raise ValueError("its axes have no length, or do not span space")
    grid = grid.with_affine(matrix)
    spacing: Any = tuple(float(f"{step:.12g}") for step in grid.spacing)
    return replace(grid, spacing=spacing)


def decimal(value: float) -> float:
    """The shortest decimal that a header's float32 stands for."""
    return float(str(np.float32(value)))
