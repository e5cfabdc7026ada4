"""Where images, points and meshes lie in napari's world.

napari cuts only along an array's own axes. So the world has the axes of the image, not those of the
patient, and results are placed by where they lie in the image that they were made from.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.core.index_map import unit_factor
from gfflow.core.units import factor_between, known

AXES = ("t", *SPACE)
"""All that a layer can have. Channels are layers of their own."""
_XYZ = [3, 2, 1, 4]
"""Where the x, y, z and 1 of `Grid.affine` stand in the matrices here."""


def axes_of(grid: Grid) -> tuple[str, ...]:
    return tuple(dim for dim in AXES if dim in (*grid.dims, "y", "x"))


def _to_positions(grid: Grid) -> np.ndarray:
    """From an index (t, z, y, x, 1) to the time and the position (z, y, x)."""
    matrix = np.eye(5)
    matrix[np.ix_(_XYZ, _XYZ)] = grid.affine
    matrix[0, [0, 4]] = grid.time_step, grid.time_origin
    return matrix


def _signs(grid: Grid) -> np.ndarray:
    """Along z, y and x, −1 where a scan has to be mirrored to be shown as radiologists expect.

    The patient's left is then on the right, and the front or the head is at the top.
    """
    if grid.direction is None:
        return np.ones(3)
    vectors = np.array(grid.direction) * [[1, 1, 1], [1, 1, -1], [1, 1, -1]]
    return np.sign(vectors[range(3), np.abs(vectors).argmax(axis=1)])


@dataclass(frozen=True)
class Placement:
    """An image that napari shows."""

    grid: Grid
    axes: tuple[str, ...]
    """Those of its layer."""
    to_world: np.ndarray
    """From an index (t, z, y, x, 1)."""
    units: Mapping[str, Any]

    @classmethod
    def of(cls, grid: Grid) -> "Placement":
        """An image by itself, at its own coordinates."""
        signs = _signs(grid)
        matrix = np.diag([grid.time_step, *signs * grid.spacing, 1])
        matrix[:4, 4] = grid.time_origin, *signs * grid.origin
        found = {dim: known(grid.time_unit if dim == "t" else grid.unit) for dim in AXES}
        units = {dim: unit.word if unit else "pixel" for dim, unit in found.items()}
        return cls(grid, axes_of(grid), matrix, units)

    @classmethod
    def of_layer(cls, layer: Any, axes: tuple[str, ...], grid: Grid) -> "Placement":
        """An image where its layer is now, even if the user has moved or turned that."""
        own, at = cls.of(grid), [AXES.index(dim) for dim in axes]
        matrix, start = own.to_world.copy(), np.array(layer.data_to_world(np.zeros(len(at))))
        steps = [layer.data_to_world(step) - start for step in np.eye(len(at))]
        matrix[np.ix_(at, at)], matrix[at, 4] = np.transpose(steps), start
        return cls(grid, axes, matrix, {**own.units, **dict(zip(axes, layer.units, strict=True))})

    def _from_positions(self, grid: Grid) -> np.ndarray:
        """From times and positions in the units of `grid` to indices of this image."""
        length = unit_factor(grid, self.grid) or 1
        time = factor_between(grid.time_unit, self.grid.time_unit) or 1
        return np.linalg.inv(_to_positions(self.grid)) @ np.diag([time, *[length] * 3, 1])

    def axes_for(self, own: Sequence[str]) -> tuple[str, ...]:
        """napari lines layers up by their last axes, so a result may lack only the first ones."""
        return tuple(dim for dim in AXES[AXES.index(own[0]) :] if dim in (*own, *self.axes))

    def placed(self, grid: Grid) -> "Placement":
        """Another image, where it lies in this one."""
        to_world = self.to_world @ self._from_positions(grid) @ _to_positions(grid)
        return Placement(grid, self.axes_for(axes_of(grid)), to_world, self.units)

    def indices(self, grid: Grid, positions: np.ndarray, frames: Any = 0) -> np.ndarray:
        """The indices (t, z, y, x) here of `positions` (x first), found in `frames` of `grid`."""
        points = np.ones((len(positions), 5))
        points[:, 0] = grid.time_origin + np.multiply(frames, grid.time_step)
        points[:, 1:4] = positions[:, ::-1]
        return (points @ self._from_positions(grid).T)[:, :4]

    def grid_of(self, other: "Placement") -> Grid:
        """The grid of `other`, moved to where its layer covers this one."""
        factors = [factor_between(str(other.units[d]), str(self.units[d])) or 1 for d in AXES]
        here = np.linalg.inv(self.to_world) @ np.diag([*factors, 1]) @ other.to_world
        for k in (k for k, dim in enumerate(AXES) if dim not in other.axes):
            here[k] = np.eye(5)[k]
        grid = replace(
            self.grid, dims=other.grid.dims, shape=other.grid.shape, channels=other.grid.channels
        )
        if np.allclose(here, np.eye(5), atol=1e-6):
            return grid
        moved = grid.with_affine((_to_positions(self.grid) @ here)[np.ix_(_XYZ, _XYZ)])
        is_parallel = np.allclose(np.array(moved.direction), grid.direction or np.eye(3)[::-1])
        return replace(moved, direction=grid.direction) if is_parallel else moved

    def arguments(self) -> dict[str, Any]:
        """What puts a layer here."""
        at = [AXES.index(dim) for dim in self.axes]
        linear, shift = self.to_world[np.ix_(at, at)], self.to_world[at, 4]
        found = {"axis_labels": self.axes, "units": tuple(self.units[dim] for dim in self.axes)}
        scale = np.diag(linear)
        if np.allclose(linear, np.diag(scale), rtol=0, atol=1e-9 * np.abs(linear).max()):
            return found | {"scale": tuple(scale.tolist()), "translate": tuple(shift.tolist())}
        scale, turn = np.linalg.norm(linear, axis=0), np.eye(len(at) + 1)
        turn[:-1, :-1], turn[:-1, -1] = linear / scale, shift
        return found | {"scale": tuple(scale.tolist()), "affine": turn}
