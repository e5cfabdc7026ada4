"""The connected pieces of one tile of a mask, found on its runs of voxels.

A tile is taken with one more layer on its far sides. Any two neighbouring voxels then lie in one
tile together, and two tiles that meet share a whole face, by which `seams` joins their pieces.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from gfflow import Context, kernel, param
from gfflow_nodes._shared.rows import flat_offsets, neighbours

Connectivity = Annotated[
    int,
    param("Neighbours differ along at most this many axes: 1 by faces, 3 all.", ge=1, le=3),
]
WORKSPACE = 20
"""Bytes per voxel for the pieces of dense noise, with a run for every other voxel or so."""


def adjacent(ndim: int, connectivity: int) -> np.ndarray:
    """The offsets of a voxel's neighbours, in array order."""
    cube = neighbours(ndim)
    return cube[np.abs(cube).sum(axis=1) <= connectivity]


def layer(axis: int, index: int) -> tuple[Any, ...]:
    """The index of one plane of a block."""
    return (*[slice(None)] * axis, index)


def borders(ctx: Context) -> list[tuple[Any, ...]]:
    """The outermost planes of a block, on the sides where it meets the image's border."""
    spans = list(enumerate(zip(ctx.box, ctx.shape, strict=True)))
    near = [layer(axis, 0) for axis, (span, _) in spans if span.start == 0]
    return near + [layer(axis, -1) for axis, (span, n) in spans if span.stop == n]


def in_image(voxels: np.ndarray, box: Sequence[Sequence[int]], shape: Sequence[int]) -> np.ndarray:
    """Flat indices in the image, of flat indices in a tile (start, size) with a halo of 1."""
    start, size = box
    index = np.unravel_index(voxels, [n + 2 for n in size])
    return np.ravel_multi_index([i + at - 1 for i, at in zip(index, start, strict=True)], shape)


class Pieces:
    """The pieces of a mask that has a halo of 1, numbered from 0 by their first voxels."""

    def __init__(self, mask: np.ndarray, connectivity: int, ctx: Context) -> None:
        self.ctx = ctx
        self.block = mask.copy()
        for plane in (*borders(ctx), *(layer(axis, 0) for axis in range(ctx.ndim))):
            self.block[plane] = False
        self.edges, self.of_run, self.firsts = _connect(self.block, connectivity)

    def __len__(self) -> int:
        return len(self.firsts)

    @cached_property
    def faces(self) -> list[np.ndarray]:
        """The piece of each patch of the mask on each seam: near, then far, axis by axis."""
        faces = []
        for axis, (span, length) in enumerate(zip(self.ctx.box, self.ctx.shape, strict=True)):
            far = self.block.shape[axis] - 1
            for at, is_seam in ((1, span.start > 0), (far, span.stop < length)):
                faces.append(self._face(axis, at) if is_seam else self.of_run[:0])
        return faces

    def _face(self, axis: int, at: int) -> np.ndarray:
        plane = np.ascontiguousarray(self.block[layer(axis, at)])
        stride = int(np.prod(self.block.shape[axis + 1 :]))
        outer, inner = np.divmod(_connect(plane, 1)[2], stride)
        voxels = (outer * self.block.shape[axis] + at) * stride + inner
        return self.of_run[np.searchsorted(self.edges, voxels, "right") // 2]

    @cached_property
    def shared(self) -> np.ndarray:
        """The pieces that touch a seam, in order."""
        touches = np.zeros(len(self), bool)
        touches[np.concatenate(self.faces)] = True
        return np.flatnonzero(touches)

    def count(self, voxels: np.ndarray) -> np.ndarray:
        """How many of `voxels`, a mask with a halo, each piece has in the tile proper."""
        own = np.zeros_like(self.block)
        self.ctx.core(own)[...] = self.ctx.core(voxels)
        totals = np.zeros(len(self), np.int64)
        _count(self.edges, self.of_run, own.reshape(-1), totals)
        return totals

    def paint(self, values: np.ndarray) -> np.ndarray:
        """The block with each piece set to its entry in `values`, and 0 elsewhere."""
        out = np.zeros(self.block.shape, values.dtype)
        _paint(self.edges, self.of_run, values, out.reshape(-1))
        return out


def _connect(block: np.ndarray, connectivity: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the runs start and stop in turn, the piece of each, and each piece's first voxel.

    The block's first plane along each axis is empty, so that nothing wraps around in flat indices.
    """
    flat = block.reshape(-1)
    changes = np.empty(len(flat) + 1, bool)
    changes[0], changes[-1] = False, flat[-1]
    np.not_equal(flat[1:], flat[:-1], out=changes[1:-1])
    edges = np.flatnonzero(changes)
    offsets = adjacent(block.ndim, connectivity)
    earlier = offsets[: len(offsets) // 2]
    rows = earlier[earlier[:, -1] == 0]
    slack = (np.abs(rows).sum(axis=1) < connectivity).astype(np.int64)
    of_run = np.arange(len(edges) // 2, dtype=np.uint32)
    _link(edges, flat_offsets(block.shape, rows), slack, of_run)
    is_first = np.zeros(len(of_run), bool)
    number_sets(of_run, is_first)
    return edges, of_run, edges[::2][is_first]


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
def _paint(edges: np.ndarray, of_run: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for run in range(len(of_run)):
        value = values[of_run[run]]
        for i in range(np.uint64(edges[2 * run]), np.uint64(edges[2 * run + 1])):
            out[i] = value
