"""A tiling that belongs to an op, and follows neither the memory budget nor the chunks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Grid, Region


@dataclass(frozen=True)
class OwnTiles:
    """Tiles of `tile` voxels that cover `extent`. Each is read with `halo` more, inside the image.

    A tile's result is stored with the inner half of its halo, the `overlap`, so that neighbours
    can be compared. A tile with its overlap is a *cell*. The cells are stored side by side, as a
    *mosaic* that is larger than the image. Without a halo, the mosaic is the image.
    """

    extent: tuple[int, ...]
    tile: tuple[int, ...]
    halo: tuple[int, ...]

    @classmethod
    def of(cls, extent: Sequence[int], tile: Sequence[int], halo: Sequence[int] = ()) -> "OwnTiles":
        """No tile is longer than the image, and an axis with one tile has no halo."""
        spans = zip(halo or [0] * len(extent), tile, extent, strict=True)
        radii = tuple(radius if edge < n else 0 for radius, edge, n in spans)
        return cls(tuple(extent), tuple(map(min, tile, extent)), radii)

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return boxes.counts(self.extent, self.tile)

    @cached_property
    def overlap(self) -> tuple[int, ...]:
        return tuple(min(-(-r // 2), n) for r, n in zip(self.halo, self.tile, strict=True))

    @cached_property
    def cell(self) -> tuple[int, ...]:
        return boxes.shape_of(boxes.grow(boxes.whole(self.tile), self.overlap))

    @property
    def window(self) -> tuple[int, ...]:
        """The greatest shape of a tile with its halo."""
        grown = boxes.shape_of(boxes.grow(boxes.whole(self.tile), self.halo))
        return tuple(map(min, grown, self.extent))

    def mosaic(self, grid: Grid) -> Grid:
        """The grid of the mosaic, given that of the image."""
        spans = zip(self.extent, self.overlap, self.counts, strict=True)
        return with_extent(grid, [n + 2 * width * count for n, width, count in spans])

    def index(self, cell: Region) -> tuple[int, ...]:
        """The position among the tiles, along each axis, of a cell of the mosaic."""
        return boxes.index_of(cell, self.cell)

    def number(self, index: Sequence[int]) -> int:
        """The number of a tile, in array order."""
        return int(np.ravel_multi_index(tuple(index), self.counts))

    def box(self, index: Sequence[int], margin: Sequence[int] = ()) -> Region:
        """The part of the image that a tile covers, with `margin` more where the image has it."""
        box = tuple(slice(at * n, (at + 1) * n) for at, n in zip(index, self.tile, strict=True))
        return boxes.overlap(boxes.grow(box, margin or [0] * len(box)), boxes.whole(self.extent))

    def in_mosaic(self, index: Sequence[int], box: Region) -> Region:
        """Where the cell of the tile at `index` holds the part `box` of the image."""
        shifts = [(2 * at + 1) * width for at, width in zip(index, self.overlap, strict=True)]
        return tuple(slice(s.start + n, s.stop + n) for s, n in zip(box, shifts, strict=True))


def with_extent(grid: Grid, extent: Iterable[int]) -> Grid:
    """`grid` with other lengths along its spatial axes."""
    sizes = grid.sizes | dict(zip(grid.axes, extent, strict=True))
    return replace(grid, shape=tuple(sizes.values()))
