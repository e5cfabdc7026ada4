"""Where the voxels of one grid lie among those of another."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.core.units import factor_between, unit_of

TOLERANCE = 0.02
"""Voxels coincide if they lie within this part of a voxel. Headers round their numbers."""


def lengths(grid: Grid) -> np.ndarray:
    """The numbers of voxels along z, y and x: 1 for an axis that the grid does not have."""
    return np.array([grid.sizes.get(dim, 1) for dim in SPACE])


def corners(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The 8 × 3 corners of a box."""
    return np.array(list(product(*zip(first, last, strict=True))), float)


def in_space_of(grid: Grid, other: Grid) -> Grid:
    """The time points and channels of `grid`, with the spatial axes and geometry of `other`."""
    return replace(
        other.with_batch(grid.batch),
        time_step=grid.time_step,
        time_origin=grid.time_origin,
        time_unit=grid.time_unit,
        channels=grid.channels,
    )


def unit_factor(grid: Grid, other: Grid) -> float | None:
    """How many of the unit of `other` make one of `grid`. A grid with none shares the other's."""
    if grid.unit is None or other.unit is None or unit_of(grid.unit) == unit_of(other.unit):
        return 1.0
    return factor_between(grid.unit, other.unit)


def unit_of_lengths(grid: Grid) -> str | None:
    """That of what is measured on `grid`: "pixel" with no spacing, and None for a bare one."""
    is_unscaled = all(grid.spacing[SPACE.index(dim)] == 1 for dim in grid.axes if dim in SPACE)
    return unit_of(grid.unit) or ("pixel" if is_unscaled else None)


def is_free_along(grid: Grid, dim: str) -> bool:
    """Whether `grid` is a 2D picture that does not say where it lies along `dim`."""
    return dim not in grid.axes and grid.direction is None and grid.origin[SPACE.index(dim)] == 0


@dataclass(frozen=True, eq=False)
class IndexMap:
    """The voxel j of a new grid lies at the index `matrix @ j + offset` of an old one.

    Indices always have three entries, for z, y and x.
    """

    matrix: np.ndarray
    offset: np.ndarray
    old: np.ndarray
    """The lengths of the old grid."""
    new: np.ndarray

    @classmethod
    def between(cls, old: Grid, new: Grid) -> "IndexMap":
        """Raises ValueError if the units of the two do not convert."""
        factor = unit_factor(new, old)
        if factor is None:
            raise ValueError(f'the units "{old.unit}" and "{new.unit}" do not convert.')
        affine = np.linalg.solve(old.affine, np.diag([factor] * 3 + [1]) @ new.affine)
        matrix, offset = affine[2::-1, 2::-1].copy(), affine[2::-1, 3].copy()
        if old.axes == new.axes and old.direction == new.direction:
            for k, dim in enumerate(SPACE):
                if is_free_along(old, dim) or is_free_along(new, dim):
                    offset[k] = 0
        return cls(matrix, offset, lengths(old), lengths(new))

    def at(self, indices: np.ndarray) -> np.ndarray:
        """The old indices of n × 3 new ones."""
        return np.einsum("nk,jk->nj", indices, self.matrix) + self.offset

    @property
    def inverse(self) -> "IndexMap":
        matrix = np.linalg.inv(self.matrix)
        return IndexMap(matrix, -matrix @ self.offset, self.new, self.old)

    @cached_property
    def reached(self) -> np.ndarray:
        """The old indices of the new grid's corner voxels."""
        return self.at(corners(np.zeros(3), self.new - 1))

    @cached_property
    def snapped(self) -> "IndexMap":
        """This map without what does not count, and without the rounding errors of headers."""
        matrix, offset = self.matrix * (self.new > 1), self.offset.copy()
        for k, row in enumerate(matrix):
            reach = self.reached[:, k]
            if self.old[k] == 1 and np.abs(reach).max() < 0.5:
                row[:], offset[k] = 0, 0
                continue
            row[np.abs(row) * self.new < TOLERANCE / 4] = 0
            whole = corners(np.zeros(3), self.new - 1) @ row.round() + offset[k].round()
            if np.abs(whole - reach).max() <= TOLERANCE:
                row[:], offset[k] = row.round(), offset[k].round()
        return IndexMap(matrix + 0.0, offset + 0.0, self.old, self.new)

    @property
    def is_upright(self) -> bool:
        """Whether each axis of one grid runs along an axis of the other."""
        used = self.snapped.matrix != 0
        return bool(used.sum(0).max() <= 1 and used.sum(1).max() <= 1)

    @property
    def is_exact(self) -> bool:
        """Whether flips, transposes and shifts by whole voxels are all that is needed."""
        matrix, offset = self.snapped.matrix, self.snapped.offset
        has_unit_steps = np.array_equal(np.abs(matrix).sum(0), self.new > 1)
        return self.is_upright and has_unit_steps and not (offset % 1).any()

    @property
    def is_inside(self) -> bool:
        """Whether every voxel of the new grid lies within the old one."""
        return bool(self._holds(self.reached).all())

    @property
    def share(self) -> float:
        """About what part of the new grid lies within the old one."""
        lines = [np.linspace(0, n - 1, min(n, 32)) for n in self.new]
        points = np.stack(np.meshgrid(*lines), -1).reshape(-1, 3)
        return float(self._holds(self.at(points)).mean())

    def _holds(self, indices: np.ndarray) -> np.ndarray:
        return ((indices >= -0.5 - 1e-9) & (indices <= self.old - 0.5 + 1e-9)).all(1)
