"""The dimensions and coordinates of several results in one dataset, in memory or in Zarr.

Results share a dimension only if they agree on it. One that differs from the results before it gets
dimensions with its own name as a suffix, such as "y_small" and "x_small".
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.core.slices import sliced_along
from gfflow.core.spec import Spec

COMPONENTS = ("component", "component2")


class Coordinate(NamedTuple):
    """The values along a dimension, or the one value of an axis that a slice no longer has.

    The attributes hold what the values cannot tell. Here they outlast slicing and arithmetic.
    """

    values: np.ndarray
    attrs: dict[str, Any]


class DatasetLayout:
    """`dims` by result, and `coordinates` by name."""

    def __init__(self, specs: Mapping[str, Spec], whole: Collection[str]) -> None:
        """A result of the kinds `whole` is one item for all time points and channels."""
        self.dims: dict[str, tuple[str, ...]] = {}
        self.coordinates: dict[str, Coordinate] = {}
        self._suffixes: dict[Hashable, str] = {}
        self._taken = set(specs)
        # Arrays first, as the plain names matter most to them.
        for name in sorted(specs, key=lambda name: not specs[name].is_array):
            self.dims[name] = (
                () if specs[name].port_type in whole else self._place(name, specs[name])
            )

    def _place(self, name: str, spec: Spec) -> tuple[str, ...]:
        grid = spec.grid
        components = COMPONENTS[: len(spec.components)]
        dims = [dim + self._suffix(name, spec, (dim,), grid.axes) for dim in components]
        if spec.port_type == "vector":
            # For when arithmetic drops a variable's own attribute, which counts first.
            attrs = self.coordinates[dims[0]].attrs
            attrs["staggered"] = int(spec.staggered and attrs.get("staggered", True))
        if "t" in grid.dims:
            time = grid.sizes["t"], grid.time_step, grid.time_origin, grid.time_unit
            dims.append("t" + self._suffix(name, spec, ("t",), time))
        if "c" in grid.dims:
            dims.append("c" + self._suffix(name, spec, ("c",), (grid.sizes["c"], grid.channels)))
        if spec.is_array:
            lengths = tuple(grid.sizes.get(dim) for dim in SPACE)
            space = lengths, grid.spacing, grid.origin, grid.unit, grid.direction
            suffix = self._suffix(name, spec, SPACE, space)
            dims += [dim + suffix for dim in grid.dims if dim in SPACE]
        elif along := sliced_along(grid):
            dims.append(self._slices(name, spec, along))
        return tuple(dims)

    def _slices(self, name: str, spec: Spec, along: str) -> str:
        """The dimension of a value that each slice has: that of an array, if one has the same."""
        own = _coordinate(spec, along)
        assert own
        for dim in {dim: None for dims in self.dims.values() for dim in dims}:
            is_same_axis = dim.partition("_")[0] == along
            if is_same_axis and np.array_equal(self.coordinates[dim].values, own.values):
                return dim
        return along + self._suffix(name, spec, (along,), own.values.tobytes())

    def _suffix(self, name: str, spec: Spec, axes: tuple[str, ...], identity: Hashable) -> str:
        if (axes, identity) not in self._suffixes:
            suffix = ""
            while any(axis + suffix in self._taken for axis in axes):
                suffix += f"_{name}"
            self._suffixes[axes, identity] = suffix
            for axis in axes:
                self._taken.add(axis + suffix)
                if coordinate := _coordinate(spec, axis):
                    self.coordinates[axis + suffix] = coordinate
        return self._suffixes[axes, identity]


def _coordinate(spec: Spec, axis: str) -> Coordinate | None:
    grid = spec.grid
    if axis in COMPONENTS:
        return Coordinate(np.array(grid.axes), {})
    if axis == "c":
        return Coordinate(np.array(grid.channels), {}) if grid.channels else None
    if axis == "t":
        return _even(grid, axis, grid.time_origin, grid.time_step, grid.time_unit)
    k = SPACE.index(axis)
    is_placed = grid.direction is not None or (grid.origin[k], grid.spacing[k]) != (0, 1)
    if axis not in grid.dims and not is_placed:
        return None
    coordinate = _even(grid, axis, grid.origin[k], grid.spacing[k], grid.unit)
    if grid.direction is not None:
        coordinate.attrs["direction"] = [float(part) for part in grid.direction[k]]
    if grid.nifti_space:
        coordinate.attrs["nifti_space"] = [float(part) for part in grid.nifti_space]
    return coordinate


def _even(grid: Grid, axis: str, origin: float, step: float, unit: str | None) -> Coordinate:
    indices = np.arange(grid.sizes[axis], dtype=float) if axis in grid.dims else 0.0
    attrs: dict[str, Any] = {"spacing": float(step), **({"units": unit} if unit else {})}
    return Coordinate(np.asarray(origin + step * indices), attrs)


def _rounding(values: np.ndarray) -> float:
    precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    return 4 * float(precision) * float(np.abs(values).max())


def slack_of(values: np.ndarray, step: float) -> float:
    """How far coordinates may lie from even ones, as when they were printed with few digits."""
    return 1e-3 * step + 2 * _rounding(values)


def origin_and_step(values: np.ndarray, hint: float | None = None) -> tuple[float, float] | None:
    """The first of some ascending coordinates and their step, or None if they are not even.

    Rounding blurs the step. So it is taken to be a whole multiple of `hint` if that fits, and else
    the shortest decimal that does.
    """
    points = np.ravel(values).astype(float)
    first, last, steps = float(points[0]), float(points[-1]), len(points) - 1
    if not np.isfinite(points).all():
        return None
    if not steps:
        return first, hint or 1.0
    step = (last - first) / steps
    rounding = _rounding(values)
    deviation = np.abs(points - (first + step * np.arange(steps + 1))).max()
    if step <= 0 or deviation > slack_of(values, step):
        return None
    guesses = [hint * round(step / hint)] if hint else []
    guesses += [float(f"{step:.{digits}g}") for digits in range(1, 16)]
    return first, next((g for g in guesses if g and abs(g - step) * steps <= rounding), step)
