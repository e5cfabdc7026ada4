"""The watershed from markers: flood the image, then trace each voxel's water back to its marker."""

from operator import add

import numpy as np

from gfflow import (
    Context,
    Image,
    InputError,
    Labels,
    Mask,
    Scalar,
    composite,
    kernel,
    local,
    reduction,
)
from gfflow_nodes._shared.domain import place
from gfflow_nodes._shared.rows import row_starts
from gfflow_nodes.objects import seams
from gfflow_nodes.objects.labelling import MOST_LABELS, as_labels
from gfflow_nodes.objects.seams import TileSeams
from gfflow_nodes.objects.tile_components import Connectivity, adjacent, borders, in_image
from gfflow_nodes.segmentation.flood_parents import moves, upstream
from gfflow_nodes.segmentation.flooding import HALF, WALL, flood, heights_of, integer_range


@composite(examples=[{}, {"connectivity": 3}])
def watershed(
    image: Image, markers: Labels, mask: Mask | None = None, *, connectivity: Connectivity = 1
) -> Labels:
    """Flood an image from markers, and give each voxel the label of the water that comes first.

    Water comes first by the path whose highest point is lowest. Across a plateau, or a basin with
    no marker, it comes first from the nearest shore. Voxels outside `mask`, and those that no
    marker reaches inside it, get 0. A mask at the port `markers` is labelled first.

    References
    ----------
    Vincent and Soille (1991), Watersheds in digital spaces: an efficient algorithm based on
    immersion simulations. IEEE Trans. Pattern Anal. Mach. Intell. 13, 583–598.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 1, 2, 9, 8, 0]] * 2)
    >>> markers = np.array([[1, 0, 0, 0, 0, 2]] * 2)
    >>> ops.watershed(image, markers)[0]
    array([1, 1, 1, 1, 2, 2], dtype=uint32)
    """
    markers = as_labels(markers, connectivity)
    heights = heights_of(image, mask, *integer_range(image))
    seeds = _seeds(markers, heights)
    arrivals = flood(_sources(seeds, heights), heights, connectivity, timed=True)
    ways = upstream(arrivals, connectivity=connectivity)
    crossings = _summarize_crossings(ways, seeds, connectivity=connectivity)
    return _basins(ways, seeds, crossings, connectivity=connectivity)


@local(cost=1, workspace=5)
def _seeds(markers: Labels, heights: Labels, *, ctx: Context) -> Labels:
    """The markers inside the mask."""
    if int(markers.min()) < 0 or int(markers.max()) > MOST_LABELS:
        wrong = (markers < 0) | (markers > MOST_LABELS)
        raise InputError(
            f'The markers of "watershed" hold {markers.flat[wrong.argmax()]} at '
            f"{place(wrong, ctx)}. Number them from 1 to {MOST_LABELS}, with 0 for no marker."
        )
    return markers * (heights != WALL)


@local(cost=2, workspace=6, dtype="uint64")
def _sources(seeds: Labels, heights: Labels) -> Labels:
    return np.left_shift(heights | ((seeds == 0) * WALL), HALF, dtype=np.uint64)


class _Streams:
    """The ways of one tile, cut where they cross a seam. A crossing is named by its first voxel."""

    def __init__(self, ways: np.ndarray, connectivity: int, ctx: Context) -> None:
        self.moves = moves(ways.shape, connectivity)
        is_own = np.zeros(ways.shape, bool)
        ctx.core(is_own)[...] = True
        cut, is_rim = ways.copy(), is_own.copy()
        is_rim[(slice(2, -2),) * ctx.ndim] = False
        for plane in borders(ctx):
            cut[plane] = 0
        self.ways, self.is_own = cut.reshape(-1), is_own.reshape(-1)
        rim = np.flatnonzero(is_rim)
        self.exits = rim[~self.is_own[rim + self.moves[self.ways[rim]]]]
        self.ways[self.exits] = 0
        self.shape, self.connectivity = ways.shape, connectivity

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels of the halo whose way leads into the tile, and where it leads."""
        halo = np.flatnonzero(~self.is_own & (self.ways != 0))
        steps = adjacent(len(self.shape), self.connectivity)[self.ways[halo] - 1]
        index = np.array(np.unravel_index(halo, self.shape)).T + steps
        halo = halo[((index > 0) & (index < np.array(self.shape) - 1)).all(axis=1)]
        return halo, halo + self.moves[self.ways[halo]]

    def carry(self, values: np.ndarray, starts: np.ndarray, width: int) -> None:
        """Give `width` voxels from each of `starts` the value at the end of their way."""
        _carry(self.ways, self.moves, starts, width, values.reshape(-1))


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
    size = tiles[0]["box"][1]
    counts = [-(-n // edge) for n, edge in zip(ctx.shape, size, strict=True)]
    firsts = np.cumsum([0, *(len(tile["exits"]) for tile in tiles)])
    labels = np.zeros(firsts[-1], np.uint32)
    onward = np.arange(firsts[-1], dtype=np.min_scalar_type(firsts[-1]))
    for tile, first in zip(tiles, firsts, strict=False):
        voxels = in_image(tile["entries"], tile["box"], ctx.shape)
        index = np.unravel_index(voxels, ctx.shape)
        homes = np.ravel_multi_index([i // n for i, n in zip(index, size, strict=True)], counts)
        crossings = np.empty(len(voxels), np.int64)
        for home in np.unique(homes):
            exits = in_image(tiles[home]["exits"], tiles[home]["box"], ctx.shape)
            crossings[homes == home] = firsts[home] + np.searchsorted(exits, voxels[homes == home])
        leaves, ends = tile["leaves"], tile["ends"]
        onward[crossings[leaves]] = first + ends[leaves]
        labels[crossings[~leaves]] = ends[~leaves]
    while not np.array_equal(further := onward[onward], onward):
        onward = further
    return seams.answers(tiles, np.split(labels[onward], firsts[1:-1]), ctx)


@reduction(merge=add, finish=_crossing_labels, halo=1, tiled=True, cost=4, workspace=14)
def _summarize_crossings(
    ways: Labels, seeds: Labels, *, connectivity: int, ctx: Context
) -> list[TileSeams]:
    """Where each way into the tile ends: at a label, or, if it `leaves`, at one of the exits."""
    if seams.is_whole(ctx):
        return []
    streams = _Streams(ways, connectivity, ctx)
    entries, inside = streams.entries()
    narrow = np.min_scalar_type(ways.size)
    reached = np.arange(ways.size, dtype=np.uint32)
    streams.carry(reached, inside, 1)
    reached = reached[inside]
    labels = seeds.reshape(-1)[reached]
    leaves = labels == 0
    labels[leaves] = np.searchsorted(streams.exits, reached[leaves])
    voxels = {"entries": entries.astype(narrow), "exits": streams.exits.astype(narrow)}
    return [{"box": (ctx.start, ctx.size), "ends": labels, "leaves": leaves, **voxels}]


@local(halo=1, tiled=True, cost=15, workspace=4)
def _basins(
    ways: Labels, seeds: Labels, crossings: Scalar, *, connectivity: int, ctx: Context
) -> Labels:
    streams, labels = _Streams(ways, connectivity, ctx), seeds.copy()
    if crossings is not None:
        labels.reshape(-1)[streams.exits] = seams.answer(crossings, ctx)
    streams.carry(labels, row_starts(ways.shape, ctx.halo), ctx.size[-1])
    return labels
