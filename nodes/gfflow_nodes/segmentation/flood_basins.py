"""Following each voxel's way upstream to its marker, across any number of tiles.

A *crossing* is a step of a way from one tile into another: an exit of the first, and an entry of
the second. Both tiles list the crossings between them in the same order, so it is enough to know
how many a tile has with each of its neighbours.
"""

from typing import Any

import numpy as np

from gfflow import Context, Labels, Scalar, kernel, local
from gfflow_nodes._shared.blocks import borders
from gfflow_nodes._shared.kernels.rows import adjacent, flat_offsets, row_starts
from gfflow_nodes.objects import seams
from gfflow_nodes.objects.seams import TileSeams
from gfflow_nodes.segmentation.flood_parents import moves

_SIDES = 27
_INSIDE = _SIDES // 2


def basins(ways: Any, seeds: Any, connectivity: int, *, is_masked: bool) -> Any:
    """In a composite: for each voxel, the seed at the end of its way."""
    crossings = _summarize_crossings(ways, seeds, connectivity=connectivity, is_masked=is_masked)
    return _basins(ways, seeds, crossings, connectivity=connectivity)


class _Streams:
    """The ways of one tile, cut where they cross a seam.

    `exits` are the voxels from which a way leaves, and `entries` those at which one arrives. Both
    are sorted by the *side* of the other tile: 0, 1 or 2 along each axis, as one number.
    """

    def __init__(self, ways: np.ndarray, connectivity: int, ctx: Context) -> None:
        self.moves = moves(ways.shape, connectivity)
        cut = ways.copy()
        for plane in borders(ctx):
            cut[plane] = 0
        self.ways = cut.reshape(-1)
        steps = np.zeros((len(self.moves), 3), np.int64)
        steps[1:, 3 - ctx.ndim :] = adjacent(ctx.ndim, connectivity)
        size = np.array((1, 1, *ctx.size)[-3:])
        rim = ways.size - int(np.prod(np.maximum(np.subtract(ctx.size, 2), 0)))
        found = np.empty((2, rim), np.int64)
        count = _find_crossings(self.ways, steps, size, ctx.ndim, found)
        voxels, sides = found[:, :count]
        order = np.argsort(sides.astype(np.uint8), kind="stable")
        self.counts = np.bincount(sides, minlength=2 * _SIDES).reshape(2, _SIDES)
        self.exits, outside = np.split(voxels[order], [self.counts[0].sum()])
        self.entries = outside + self.moves[self.ways[outside]]
        self.ways[self.exits] = 0

    def carry(self, values: np.ndarray, starts: np.ndarray, width: int) -> None:
        """Give `width` voxels from each of `starts` the value at the end of their way."""
        _carry(self.ways, self.moves, starts, width, values.reshape(-1))


@kernel
def _side(z: int, y: int, x: int, size: np.ndarray) -> int:
    """Of the tile that has this voxel, whose index counts from the first voxel of our own."""
    side = 3 * (int(z >= 0) + int(z >= size[0])) + int(y >= 0) + int(y >= size[1])
    return 3 * side + int(x >= 0) + int(x >= size[2])


@kernel
def _find_crossings(
    ways: np.ndarray, steps: np.ndarray, size: np.ndarray, ndim: int, found: np.ndarray
) -> int:
    """List and count the voxel before each crossing, and its side. Entries have `_SIDES` more."""
    count, voxel, deep, tall = 0, 0, int(ndim > 2), int(ndim > 1)
    for z in range(-deep, size[0] + deep):
        for y in range(-tall, size[1] + tall):
            is_inner = (not deep or 0 < z < size[0] - 1) and (not tall or 0 < y < size[1] - 1)
            x = -1
            while x <= size[2]:
                way = ways[voxel + x + 1]
                if way:
                    here = _side(z, y, x, size)
                    there = _side(z + steps[way, 0], y + steps[way, 1], x + steps[way, 2], size)
                    if (here == _INSIDE) != (there == _INSIDE):
                        found[0, count] = voxel + x + 1
                        found[1, count] = there if here == _INSIDE else here + _SIDES
                        count += 1
                x = max(1, size[2] - 1) if is_inner and x == 0 else x + 1
            voxel += size[2] + 2
    return count


@kernel
def _carry(
    ways: np.ndarray, offsets: np.ndarray, starts: np.ndarray, width: int, values: np.ndarray
) -> None:
    for row in range(len(starts)):
        for start in range(starts[row], starts[row] + width):
            end = start
            while ways[np.uint64(end)]:
                end += offsets[ways[np.uint64(end)]]
            voxel, value = start, values[np.uint64(end)]
            while voxel != end:  # each voxel on the way becomes an end
                way = ways[np.uint64(voxel)]
                values[np.uint64(voxel)], ways[np.uint64(voxel)] = value, 0
                voxel += offsets[way]


def _crossing_labels(summaries: list[TileSeams], ctx: Context) -> Scalar:
    """For each tile, the label that each of its exits leads to."""
    if not summaries:
        return None
    tiles = seams.in_order(summaries)
    shape = (1, 1, *seams.tile_counts(tiles[0]["box"][1], ctx))[-3:]
    neighbours = flat_offsets(shape, np.argwhere(np.ones((3, 3, 3))) - 1)
    # Crossings are numbered as the entries of one tile after the other.
    firsts = np.cumsum(np.append(0, [tile["counts"][1] for tile in tiles]))
    ends = np.empty(firsts[-1], np.uint32 if firsts[-1] < 2**32 else np.uint64)
    leaves = np.empty(firsts[-1], bool)

    def exits(number: int) -> np.ndarray:
        sides = np.flatnonzero(counts := tiles[number]["counts"][0].astype(np.int64))
        there = firsts[_SIDES * (number + neighbours[sides]) + _SIDES - 1 - sides]
        here = (np.cumsum(counts) - counts)[sides]
        return np.arange(counts.sum()) + np.repeat(there - here, counts[sides])

    for number, tile in enumerate(tiles):
        own = slice(firsts[_SIDES * number], firsts[_SIDES * (number + 1)])
        ends[own], leaves[own] = tile.pop("ends"), tile.pop("leaves")
        ends[own][leaves[own]] = exits(number)[ends[own][leaves[own]]]
    _follow(ends, leaves)
    labels = (ends[exits(number)].astype(np.uint32, copy=False) for number in range(len(tiles)))
    return seams.answers(tiles, labels)


@kernel
def _follow(ends: np.ndarray, leaves: np.ndarray) -> None:
    """Where a way `leaves`, `ends` has its next crossing. Replace that by the label at its end."""
    for start in range(len(ends)):
        last = np.int64(start)
        while leaves[last]:
            last = np.int64(ends[last])
        crossing = np.int64(start)
        while crossing != last:
            onward = np.int64(ends[crossing])
            ends[crossing], leaves[crossing] = ends[last], False
            crossing = onward


def _usual_bytes(connectivity: int, is_masked: bool, ctx: Context) -> float:
    """A crossing takes 10 bytes. Ways run in all directions, and a mask covers a quarter."""
    crossings = 1 / ctx.ndim if connectivity == 1 else 0.75
    return seams.usual_bytes(ctx, 10 * crossings / (4 if is_masked else 1))


@seams.first_pass(finish=_crossing_labels, holds=_usual_bytes, cost=4, workspace=14)
def _summarize_crossings(
    ways: Labels, seeds: Labels, *, connectivity: int, is_masked: bool, ctx: Context
) -> list[TileSeams]:
    """Where each way into the tile ends: at a label, or, if it `leaves`, at one of the exits."""
    if seams.is_whole(ctx):
        return []
    streams = _Streams(ways, connectivity, ctx)
    reached = np.arange(ways.size, dtype=np.uint32)
    streams.carry(reached, streams.entries, 1)
    reached = reached[streams.entries]
    ends = seeds.reshape(-1)[reached]
    leaves = ends == 0
    order = np.argsort(streams.exits, kind="stable")
    ends[leaves] = order[np.searchsorted(streams.exits[order], reached[leaves])]
    counts = streams.counts.astype(np.uint32)
    return [{"box": (ctx.start, ctx.size), "counts": counts, "ends": ends, "leaves": leaves}]


@local(halo=1, tiled=True, cost=15, workspace=4)
def _basins(
    ways: Labels, seeds: Labels, crossings: Scalar, *, connectivity: int, ctx: Context
) -> Labels:
    streams, labels = _Streams(ways, connectivity, ctx), seeds.copy()
    if crossings is not None:
        labels.reshape(-1)[streams.exits] = seams.answer(crossings, ctx)
    streams.carry(labels, row_starts(ways.shape, ctx.halo), ctx.size[-1])
    return labels
