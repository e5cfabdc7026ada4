"""Joining the pieces of tiles into the components of the image.

An op on components takes two passes. In the first, each tile gives its `TileSeams`. These
are solved together, into a few numbers for each tile. In the second, each tile finds its pieces
again, which is cheaper than storing them, and looks up its numbers.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from math import prod
from operator import add
from typing import Any

import numpy as np

from gfflow import Context, Pages, kernel, reduction
from gfflow_nodes.objects.tile_components import Pieces, number_sets, unite

TileSeams = dict[str, Any]
"""A tile's `box` (start, size) and whatever its op needs to know of it."""
Answers = tuple[tuple[int, ...], Pages[np.ndarray]]
"""The size of a whole tile, and a page of numbers for each tile."""
_TILE_BYTES = 2000
"""What Python takes for one `TileSeams`, beside the numbers in it."""


def is_whole(ctx: Context) -> bool:
    """Whether the tile is the image, and so has no seams."""
    return ctx.size == ctx.shape


def summarize(pieces: Pieces, **more: Any) -> TileSeams:
    """For each patch on each of the tile's faces, which of its shared pieces that is."""
    ctx = pieces.ctx
    faces = np.searchsorted(pieces.shared, np.concatenate(pieces.faces)).astype(np.uint32)
    ends = np.cumsum([len(face) for face in pieces.faces]).tolist()
    sizes = {"ends": ends, "shared": len(pieces.shared)}
    return {"box": (ctx.start, ctx.size), "faces": faces, **sizes, **more}


def in_order(summaries: list[TileSeams]) -> list[TileSeams]:
    return sorted(summaries, key=lambda tile: tile["box"])


def components(tiles: list[TileSeams]) -> tuple[list[np.ndarray], int]:
    """For each tile, the component of each of its shared pieces; and how many there are."""
    starts = np.cumsum([0, *(tile["shared"] for tile in tiles)]).tolist()
    parent = np.arange(starts[-1], dtype=np.uint32)
    waiting: dict[tuple[int, tuple[int, ...]], np.ndarray] = {}
    for tile, first in zip(tiles, starts, strict=False):
        start, size = tile["box"]
        faces = np.split(tile["faces"] + np.uint32(first), tile["ends"][:-1])
        for axis, length in enumerate(size):
            near, far = faces[2 * axis : 2 * axis + 2]
            if len(near):
                _unite_all(parent, near, waiting.pop((axis, start)))
            if len(far):
                beyond = (*start[:axis], start[axis] + length, *start[axis + 1 :])
                waiting[axis, beyond] = far.copy()
    is_root = np.zeros(len(parent), bool)
    number_sets(parent, is_root)
    return np.split(parent, starts[1:-1]), int(np.count_nonzero(is_root))


@kernel
def _unite_all(parent: np.ndarray, these: np.ndarray, those: np.ndarray) -> None:
    for i in range(len(these)):
        unite(parent, these[i], those[i])


def tile_counts(size: Sequence[int], ctx: Context) -> list[int]:
    """How many tiles of this size the image has along each axis."""
    return [-(-n // edge) for n, edge in zip(ctx.shape, size, strict=True)]


def answers(tiles: list[TileSeams], numbers: Iterable[np.ndarray]) -> Answers:
    """The `numbers` of the tiles, which are in order. Each will read only its own."""
    return tiles[0]["box"][1], Pages(numbers)


def answer(given: Answers, ctx: Context) -> np.ndarray:
    """The numbers of the tile that is being computed."""
    size, numbers = given
    index = [at // edge for at, edge in zip(ctx.start, size, strict=True)]
    return numbers[int(np.ravel_multi_index(index, tile_counts(size, ctx)))]


def usual_bytes(ctx: Context, per_voxel: float = 0.3) -> float:
    """A rule for what the `TileSeams` of all tiles take, from the bytes for each voxel of a seam.

    The default is for pieces of objects that are some 16 voxels wide, and fill the image.
    """
    counts = tile_counts(ctx.size, ctx)
    voxels = sum((k - 1) * prod(ctx.shape) // n for k, n in zip(counts, ctx.shape, strict=True))
    return per_voxel * voxels + _TILE_BYTES * (prod(counts) - 1)


first_pass = partial(reduction, merge=add, holds=usual_bytes, halo=1, tiled=True)
"""The decorator of a step that gives a list with the `TileSeams` of its tile."""
