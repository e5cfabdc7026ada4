"""How the voxels of two images are paired: by their place in space, or by their index.

Place counts wherever both images state one. Images of one shape are paired by index if

- one has no geometry, or only the identity matrix that programs write when they know none;
- neither has a position, or one has only a spacing while the other lies in patient space;
- only the image has a position, and the other has its spacing but lies between its voxels;
- their numbers agree, and only a unit or a direction tells them apart;
- they do not overlap, or their units do not convert.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.core.index_map import TOLERANCE, IndexMap, in_space_of, is_free_along, unit_factor

BY_INDEX = 'To pair by index, give --align index (align="index" in Python).'
_IDENTITIES = (np.eye(4), np.diag([-1.0, -1.0, 1.0, 1.0]))
"""The identity matrix as ITK (LPS) and as nibabel (RAS) write it."""


@dataclass(frozen=True)
class Pairing:
    """`remark` is said of the input, with "{}" for the name of the image."""

    placed: Grid | None
    """The grid on which the input lies in space, or None if it is paired by index."""
    remark: str = ""
    is_doubtful: bool = False


def has_geometry(grid: Grid) -> bool:
    return bool(grid.unit) or _has_position(grid) or grid.spacing != (1, 1, 1)


def _has_position(grid: Grid) -> bool:
    return grid.direction is not None or any(grid.origin)


def is_placeholder(grid: Grid, other: Grid) -> bool:
    """Whether `grid` is the identity matrix, and `other` has its shape but lies largely outside."""
    if not _is_identity(grid) or _is_identity(other) or grid.extent != other.extent:
        return False
    if other.direction is None or unit_factor(grid, other) is None:
        return False
    found = IndexMap.between(grid, other)
    return min(found.share, found.inverse.share) < 0.5


def _is_identity(grid: Grid) -> bool:
    return grid.direction is not None and any(np.array_equal(grid.affine, m) for m in _IDENTITIES)


def coincide(grid: Grid, other: Grid) -> bool:
    """Whether the voxels of two grids lie at the same places, in the same order."""
    if grid.extent != other.extent or unit_factor(grid, other) is None:
        return False
    found = IndexMap.between(grid, other).snapped
    matrix = np.zeros((3, 3))
    for old, new, length in zip(grid.axes, other.axes, grid.extent, strict=True):
        matrix[SPACE.index(old), SPACE.index(new)] = length > 1
    return np.array_equal(found.matrix, matrix) and not found.offset.any()


def pair(grid: Grid, image: Grid, is_discrete: bool) -> Pairing | None:
    """How an input on `grid` meets an image. Both have a geometry. None if they cannot meet."""
    if coincide(grid, image):
        return Pairing(None)
    is_alike = grid.extent == image.extent
    if is_alike and (by_index := _despite_geometry(grid, image)):
        return by_index
    if _overlap(grid, image):
        return Pairing(_edge_to_edge(grid, image) if is_discrete else grid)
    if is_alike:
        return Pairing(None, "does not overlap {} in space, so the two are paired by index.", True)
    return None


def _despite_geometry(grid: Grid, image: Grid) -> Pairing | None:
    """The pairing of two grids of one shape, if the geometry of one is seen to be incomplete."""
    factor = unit_factor(grid, image)
    if factor is None or (factor != 1 and coincide(replace(grid, unit=image.unit), image)):
        remark = f"is in {grid.unit} and {{}} in {image.unit}, but they have one shape."
        return Pairing(None, f"{remark} They are paired by index, in {image.unit}.", True)
    has_one_direction = (grid.direction is None) != (image.direction is None)
    if has_one_direction and coincide(*(replace(g, direction=None) for g in (grid, image))):
        return Pairing(None, "and {} are paired by index, since one of them has no orientation.")
    found = IndexMap.between(grid, image)
    if found.is_exact and found.is_inside:
        return None
    if is_placeholder(grid, image) or (_is_identity(grid) and not _has_steps_of(grid, image)):
        remark = "has only the identity matrix as its geometry, so it takes that of {}."
        return Pairing(None, remark)
    unplaced = [not _has_position(each) for each in (grid, image)]
    has_same_steps = _has_steps_of(grid, image)
    # ImageJ and others keep the spacing of an image in what they make of it, but not its origin.
    has_lost_origin = unplaced[0] and has_same_steps and not found.is_exact
    if not (all(unplaced) or (any(unplaced) and has_one_direction) or has_lost_origin):
        return None
    if has_same_steps:
        return Pairing(None, "and {} are paired by index, since one of them has no position.")
    remark = f"has the spacing {_steps(grid)} and {{}} has {_steps(image)}, but they have one shape"
    return Pairing(None, f"{remark} and no common position. They are paired by index.", True)


def _spacing(grid: Grid) -> np.ndarray:
    return np.array([grid.spacing[SPACE.index(dim)] for dim in grid.axes])


def _has_steps_of(grid: Grid, other: Grid) -> bool:
    return np.allclose(_spacing(grid) * (unit_factor(grid, other) or 1), _spacing(other), 1e-3, 0)


def _steps(grid: Grid) -> str:
    return f"{' × '.join(f'{step:.4g}' for step in _spacing(grid))} {grid.unit or ''}".strip()


def _overlap(grid: Grid, image: Grid) -> bool:
    if unit_factor(grid, image) is None:
        return False
    # A picture that does not know its depth is not the first slice of a volume.
    for one, other in ((grid, image), (image, grid)):
        if any(is_free_along(one, dim) for dim in other.axes):
            return False
    found = IndexMap.between(grid, image)
    shares = found.share, found.inverse.share
    if len(grid.axes) < 3 and len(image.axes) < 3:  # two planes that cross share only a line
        depths = found.reached[:, found.old == 1]
        return max(shares) > 0 and np.ptp(depths, axis=0).max() < 1
    return max(shares) > 0


def _edge_to_edge(grid: Grid, image: Grid) -> Grid:
    """`grid`, moved onto the image if neither has a position and they have one field of view.

    Such labels were drawn on a resized copy of the image. Its edges agree, not its first voxel.
    """
    if _has_position(grid) or _has_position(image) or grid.axes != image.axes:
        return grid
    factor = unit_factor(image, grid) or 1
    own, other = _spacing(grid), _spacing(image) * factor
    if np.abs(own * grid.extent - other * image.extent).max() > 10 * TOLERANCE * other.min():
        return grid
    shifts = dict(zip(grid.axes, (own - other) / 2, strict=True))
    origin: Any = tuple(shifts.get(dim, 0.0) for dim in SPACE)
    return replace(grid, origin=origin)


def around(image: Grid, others: list[Grid]) -> Grid:
    """The grid of `image`, extended by whole voxels so that it holds all of `others`."""
    reached = np.vstack([IndexMap.between(image, grid).reached for grid in [image, *others]])
    first, last = (np.floor(end + 0.5).astype(int) for end in (reached.min(0), reached.max(0)))
    sizes = {
        dim: n
        for dim, n in zip(SPACE, (last - first + 1).tolist(), strict=True)
        if n > 1 or dim in image.dims
    }
    origin: Any = tuple(np.add(image.origin, first * image.spacing))
    space = replace(image, dims=tuple(sizes), shape=tuple(sizes.values()), origin=origin)
    return in_space_of(image, space)
