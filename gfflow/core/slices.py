"""The grid of a stack whose slices are each an image of their own."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from gfflow.core.grid import BATCH, SPACE, Grid


@dataclass(frozen=True)
class SlicedGrid(Grid):
    """A grid on which the spatial axis `along` counts like time: ops see one slice at a time."""

    along: str = "z"

    @cached_property
    def batch(self) -> dict[str, int]:
        return {dim: n for dim, n in self.sizes.items() if dim in (*BATCH, self.along)}

    @cached_property
    def axes(self) -> tuple[str, ...]:
        own = [dim for dim in self.dims if dim not in self.batch]
        return tuple(dim for dim in own if self.sizes[dim] > 1) or tuple(own[-1:])

    def with_batch(self, batch: Mapping[str, int]) -> Grid:
        """Unless `batch` names the sliced axis, this is the grid of the first slice."""
        grid = _with_length(stacked(self).with_batch(batch), self.along, batch.get(self.along, 1))
        return sliced(grid, self.along) if self.along in batch else grid

    def at(self, index: int) -> Grid:
        """The grid of one slice, which knows where it lies in the stack."""
        k = SPACE.index(self.along)
        origin: Any = tuple(
            o + (j == k) * index * self.spacing[k] for j, o in enumerate(self.origin)
        )
        return replace(_with_length(stacked(self), self.along, 1), origin=origin)


def sliced(grid: Grid, along: str) -> Grid:
    """`grid` as a stack of slices, if it has that axis."""
    return SlicedGrid(**_fields(grid), along=along) if along in grid.dims else stacked(grid)


def stacked(grid: Grid) -> Grid:
    """`grid` as one image again."""
    return Grid(**_fields(grid))


def sliced_along(grid: Grid) -> str | None:
    return grid.along if isinstance(grid, SlicedGrid) else None


def _fields(grid: Grid) -> dict[str, Any]:
    return {field.name: getattr(grid, field.name) for field in fields(Grid)}


def _with_length(grid: Grid, along: str, length: int) -> Grid:
    return replace(grid, shape=tuple(length if d == along else n for d, n in grid.sizes.items()))
