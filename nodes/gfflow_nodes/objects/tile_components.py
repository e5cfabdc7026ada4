"""The connected pieces of one tile of a mask, found on its runs of voxels.

A tile is taken with one more layer on its far sides. Any two neighbouring voxels then lie in one
tile together, and two tiles that meet share a whole face, by which `seams` joins their pieces.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from math import prod
from typing import Annotated, Any

import numpy as np

from gfflow import Context, kernel, param
from gfflow_nodes._shared.blocks import layer
from gfflow_nodes._shared.kernels.rows import adjacent, flat_offsets, row_starts

Connectivity = Annotated[
    int,
    param("Neighbours differ along at most this many axes: 1 by faces, 3 all.", ge=1, le=3),
]
WORKSPACE = 20
"""Bytes per voxel for the pieces of dense noise, with a run for every other voxel or so."""
_LOW_BITS = np.uint64(0x7F7F_7F7F_7F7F_7F7F)
"""With these, each byte of a word becomes 0 or 1. A bool from elsewhere may hold 255."""


def in_image(voxels: np.ndarray, box: Sequence[Sequence[int]], shape: Sequence[int]) -> np.ndarray:
    """Flat indices in the image, of flat indices in a tile (start, size) with a halo of 1."""
    start, size = box
    rows, width = np.zeros(1, np.int64), size[-1] + 2
    for at, n, length in zip(start[:-1], size, shape[1:], strict=False):
        rows = (length * np.add.outer(rows, np.arange(at - 1, at + n + 1))).reshape(-1)
    shifts = rows + (start[-1] - 1) - width * np.arange(len(rows))
    voxels = voxels.astype(np.int64, copy=False)
    return voxels + shifts[voxels // width]


class Pieces:
    """The pieces of a mask that has a halo of 1, numbered from 0 by their first voxels."""

    def __init__(self, mask: np.ndarray, connectivity: int, ctx: Context) -> None:
        self.ctx = ctx
        self.mask = mask
        spans = zip(ctx.box, ctx.shape, mask.shape, strict=True)
        self.stops = tuple(n - (span.stop == length) for span, length, n in spans)
        """Along each axis, the pieces lie from index 1 to here."""
        self.edges, self.of_run, self.firsts = _connect(mask, self.stops, connectivity)

    def __len__(self) -> int:
        return len(self.firsts)

    @cached_property
    def faces(self) -> list[np.ndarray]:
        """The piece of each patch of the mask on each seam: near, then far, axis by axis."""
        faces = []
        for axis, (span, length) in enumerate(zip(self.ctx.box, self.ctx.shape, strict=True)):
            far = self.mask.shape[axis] - 1
            for at, is_seam in ((1, span.start > 0), (far, span.stop < length)):
                faces.append(self._face(axis, at) if is_seam else self.of_run[:0])
        return faces

    def _face(self, axis: int, at: int) -> np.ndarray:
        plane = np.ascontiguousarray(self.mask[layer(axis, at)])
        stops = self.stops[:axis] + self.stops[axis + 1 :]
        stride = prod(self.mask.shape[axis + 1 :])
        outer, inner = np.divmod(_connect(plane, stops, 1)[2], stride)
        voxels = (outer * self.mask.shape[axis] + at) * stride + inner
        return self.of_run[np.searchsorted(self.edges, voxels, "right") // 2]

    @cached_property
    def shared(self) -> np.ndarray:
        """The pieces that touch a seam, in order."""
        touches = np.zeros(len(self), bool)
        touches[np.concatenate(self.faces)] = True
        return np.flatnonzero(touches)

    def count(self, voxels: np.ndarray) -> np.ndarray:
        """How many of `voxels`, a mask with a halo, each piece has in the tile proper."""
        own = np.zeros_like(self.mask)
        self.ctx.core(own)[...] = self.ctx.core(voxels)
        totals = np.zeros(len(self), np.int64)
        _count(self.edges, self.of_run, own.reshape(-1), totals)
        return totals

    def paint(self, values: np.ndarray) -> np.ndarray:
        """The tile proper with each piece set to its entry in `values`, and 0 elsewhere."""
        out = np.empty(self.ctx.size, values.dtype)
        starts = row_starts(self.mask.shape, self.ctx.halo)
        _paint(self.edges, self.of_run, values, starts, out.reshape(len(starts), -1))
        return out


def _connect(
    block: np.ndarray, stops: tuple[int, ...], connectivity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the runs start and stop in turn, the piece of each, and each piece's first voxel.

    Only indices from 1 to `stops` count, so that nothing wraps around in flat indices.
    """
    flat = block.reshape(-1).view(np.uint8)
    whole = len(flat) // 8 * 8
    changes = np.empty(len(flat) + 1, np.int64)
    changes = changes[: _find_changes(flat, flat[:whole].view("<u8"), changes)]
    rows = _rows(block.shape, stops)
    edges = np.empty(len(changes) + 2 * len(rows), np.int64)
    edges = edges[: _cut_runs(changes, rows, stops[-1] - 1, edges)]
    of_run = np.arange(len(edges) // 2, dtype=np.uint32)
    _link(edges, *_earlier_rows(block.shape, connectivity), of_run)
    is_first = np.zeros(len(of_run), bool)
    number_sets(of_run, is_first)
    return edges, of_run, edges[::2][is_first]


@lru_cache(maxsize=64)
def _rows(shape: tuple[int, ...], stops: tuple[int, ...]) -> np.ndarray:
    """The flat index at which each row starts, for the voxels from 1 to `stops`."""
    index: Any = np.ix_(*(np.arange(1, stop) for stop in stops[:-1]), np.array([1]))
    return np.ravel(np.ravel_multi_index(index, shape))


@lru_cache(maxsize=64)
def _earlier_rows(shape: tuple[int, ...], connectivity: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of the earlier rows that a run can touch, and if it does so diagonally too."""
    offsets = adjacent(len(shape), connectivity)
    earlier = offsets[: len(offsets) // 2]
    rows = earlier[earlier[:, -1] == 0]
    return flat_offsets(shape, rows), (np.abs(rows).sum(axis=1) < connectivity).astype(np.int64)


@kernel
def _find_changes(voxels: np.ndarray, words: np.ndarray, edges: np.ndarray) -> Any:
    """List and count the voxels that differ from the one before. `words` has eight at a time."""
    count, before = np.uint64(0), np.uint64(0)
    for i in range(len(words)):
        word = (((words[i] & _LOW_BITS) + _LOW_BITS | words[i]) & ~_LOW_BITS) >> np.uint64(7)
        changes = word ^ (word << np.uint64(8) | before)
        if changes:
            for k in range(8):
                edges[count] = 8 * i + k
                count += changes >> np.uint64(8 * k) & np.uint64(1)
        before = word >> np.uint64(56)
    for i in range(8 * len(words), len(voxels) + 1):
        here = np.uint64(i < len(voxels) and voxels[i] != 0)
        edges[count] = i
        count, before = count + (here ^ before), here
    return np.int64(count)


@kernel
def _cut_runs(changes: np.ndarray, rows: np.ndarray, width: int, edges: np.ndarray) -> int:
    """List and count the edges of what the runs between `changes` have in the `rows`."""
    count = run = 0
    for start in rows:
        while run < len(changes) and changes[run + 1] <= start:
            run += 2
        while run < len(changes) and changes[run] < start + width:
            edges[count] = max(changes[run], start)
            edges[count + 1] = min(changes[run + 1], start + width)
            count += 2
            if changes[run + 1] > start + width:
                break
            run += 2
    return count


@kernel
def unite(parent: np.ndarray, a: Any, b: Any) -> None:
    """Join two sets of a forest. The lower root stays, so no parent comes after its child."""
    while parent[a] != parent[b]:  # Rem's algorithm, with splicing
        if parent[a] < parent[b]:
            a, b = b, a
        above = parent[a]
        parent[a] = parent[b]
        if above == a:
            break
        a = above


@kernel
def number_sets(parent: np.ndarray, is_root: np.ndarray) -> None:
    """Replace each parent by the number of its set, in the order of the roots."""
    count = 0
    for i in range(len(parent)):
        is_root[i] = parent[i] == i
        parent[i] = count if is_root[i] else parent[parent[i]]
        count += is_root[i]


@kernel
def _link(edges: np.ndarray, rows: np.ndarray, slack: np.ndarray, parent: np.ndarray) -> None:
    """Unite each run with those that it touches in the earlier rows at the offsets `rows`."""
    for k in range(len(rows)):
        other = 0
        for run in range(len(parent)):
            start = edges[2 * run] + rows[k] - slack[k]
            stop = edges[2 * run + 1] + rows[k] + slack[k]
            while edges[2 * other + 1] <= start:
                other += 1
            touching = other
            while edges[2 * touching] < stop:
                unite(parent, np.uint32(run), np.uint32(touching))
                touching += 1


@kernel
def _count(edges: np.ndarray, of_run: np.ndarray, voxels: np.ndarray, totals: np.ndarray) -> None:
    for run in range(len(of_run)):
        total = 0
        for i in range(np.uint64(edges[2 * run]), np.uint64(edges[2 * run + 1])):
            total += voxels[i]
        totals[of_run[run]] += total


@kernel
def _paint(
    edges: np.ndarray, of_run: np.ndarray, values: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    """Row i of `out` starts at the voxel `starts[i]` of the block."""
    run, width = 0, out.shape[1]
    for i in range(len(starts)):
        row, start = out[i], starts[i]
        for x in range(width):
            row[x] = 0
        while run < len(of_run) and edges[2 * run] < start + width:
            if edges[2 * run] >= start:
                value, stop = values[of_run[run]], min(edges[2 * run + 1] - start, width)
                for x in range(np.uint64(edges[2 * run] - start), np.uint64(stop)):
                    row[x] = value
            run += 1
