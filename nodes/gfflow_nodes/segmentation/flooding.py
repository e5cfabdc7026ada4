"""When water from given sources reaches each voxel of an image.

A voxel's *arrival* is one uint64. Its high half is the level at which water reaches the voxel: the
least, over all paths from a source, of the greatest height on the path. Its low half says how far
the water had run at that level. An earlier arrival never gives a neighbour a later one, so
relaxing in any order ends in the same state.

The low half is 0 at a source and 1 where water rises into a voxel, and each step on adds 2.
"""

from typing import Any

import numpy as np

from gfflow import Context, Image, Labels, Mask, Scalar, formula, kernel, local
from gfflow_nodes._shared.integers import offsets
from gfflow_nodes._shared.placeholders import Warned, noted
from gfflow_nodes._shared.propagation.flood import HALO, FloodTile, Relaxed, flood
from gfflow_nodes._shared.statistics.float_bits import sort_keys
from gfflow_nodes._shared.statistics.summaries import exact_extrema

WALL = np.uint32(0xFFFF_FFFF)
"""The height of what is masked out."""
HALF = np.uint64(32)
LOW_HALF = np.uint64(0xFFFF_FFFF)
DRY = np.uint64(WALL) << HALF
"""The arrival where no water has come. It is earlier than any on a wall, so walls stay dry."""
_RISE, _STEP = np.uint64(1), np.uint64(2)
"""The low half where water rises into a voxel, and what each step on adds."""
_SWEEPS = 2
"""How often a tile is first swept forwards and backwards. That settles most voxels, and far more
cheaply than the heap."""
_WORKSPACE = 14
"""Bytes per voxel of the offers, the heap and the queue; a voxel is seldom in two of them."""
_Terrain = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A flat block's arrivals and heights, and the offsets of a voxel's neighbours."""


def ranks(image: np.ndarray) -> np.ndarray:
    """uint32 numbers that sort as the values do in float32."""
    with np.errstate(over="ignore"):
        keys = sort_keys(np.add(image, 0, dtype=np.float32))  # adding 0 turns −0 into 0
    keys ^= np.int32(-(2**31))
    return keys.view(np.uint32)


def rank_origin(image: Any) -> Any:
    """In a composite: for wide integers that can be ranked exactly, their least. Else None."""
    if image.dtype.kind not in "iu" or image.dtype.itemsize < 4:
        return None
    return noted(_origin(*exact_extrema(image)))


@formula()
def _origin(low: Scalar, high: Scalar) -> Warned:
    if int(high) - int(low) <= WALL:
        return Warned(low)
    return Warned(
        None,
        f"The heights run from {low} to {high}, too far to be told apart exactly. They are "
        'rounded to float32. To avoid that, put "clip" before the watershed.',
    )


@local(exact=True, cost=1.5, workspace=lambda ctx: 8 if ctx.dtype.kind == "f" else 24, hidden=True)
def heights_of(image: Image, mask: Mask | None = None, origin: Scalar | None = None) -> Labels:
    """Numbers that sort as the image does, and walls outside the mask. See `rank_origin`."""
    if origin is None:
        heights = ranks(image)
    else:
        heights = np.minimum(offsets(image, origin), WALL - 1).astype(np.uint32)
    return heights if mask is None else heights | (~mask * WALL)


def arrivals_from(sources: Labels, heights: Labels, connectivity: int) -> Any:
    """In a composite: all arrivals, from those of the sources."""
    return flood(_relax, sources, heights, connectivity=connectivity)


@local(halo=HALO, tiled=True, cost=100, workspace=_WORKSPACE, dtype="uint64")
def _relax(
    arrivals: Labels, heights: Labels, *, is_first: bool, connectivity: int, ctx: Context
) -> Relaxed:
    out = arrivals.copy()
    tile = FloodTile(out, connectivity, ctx)
    terrain = out.reshape(-1), heights.reshape(-1), tile.offsets
    if is_first:
        suspects = np.zeros(arrivals.shape, bool)
        suspects[tile.region] = heights[tile.region] != WALL
        runs = _runs(suspects)
        firsts = np.empty(arrivals.shape[-1], np.uint64)
        for direction in (1, -1) * _SWEEPS:
            _sweep(terrain, runs, direction, firsts)
        del runs
    else:
        suspects = tile.beside_seams()
    voxels = np.flatnonzero(suspects).astype(np.uint32)
    del suspects
    offers = np.empty(len(voxels), np.uint64)
    offers = offers[: _gains(terrain, voxels, offers)]
    voxels = voxels[np.argsort(offers)]
    offers.sort()
    for axis, span in enumerate(tile.region):  # nothing improves on 0, so the water stays in it
        out.swapaxes(0, axis)[[span.start - 1, span.stop]] = 0
    out.reshape(-1)[voxels] = offers
    queues = np.empty(out.size + 4, np.uint64), np.empty(out.size, np.uint32)
    _spread(terrain, voxels, offers, *queues)
    return Relaxed(out, tile.spills())


def _runs(marked: np.ndarray) -> np.ndarray:
    """The flat start and end of each run of marked voxels. No row may start or end with one."""
    flat = marked.reshape(-1)
    return (np.flatnonzero(flat[1:] != flat[:-1]) + 1).reshape(-1, 2)


@kernel
def _onward(arrival: Any, height: Any) -> Any:
    """The arrival at a voxel of this height, from a neighbour's."""
    return max(arrival + _STEP, np.uint64(height) << HALF | _RISE)


@kernel
def _sweep(terrain: _Terrain, runs: np.ndarray, direction: int, firsts: np.ndarray) -> None:
    """Carry the water through `runs` of voxels, in array order or against it."""
    arrivals, heights, offsets = terrain
    half = len(offsets) // 2
    for step in range(len(runs)):
        run = step if direction > 0 else len(runs) - 1 - step
        start, width = np.uint64(runs[run, 0]), np.uint64(runs[run, 1] - runs[run, 0])
        for x in range(width):
            firsts[x] = DRY
        for k in range(half - 1):  # the last of the earlier neighbours is in the row itself
            other = np.uint64(runs[run, 0] + direction * offsets[k])
            for x in range(width):
                firsts[x] = min(firsts[x], arrivals[other + x])
        last = DRY
        for x in range(width):
            at = x if direction > 0 else width - np.uint64(1) - x
            last = min(arrivals[start + at], _onward(min(firsts[at], last), heights[start + at]))
            arrivals[start + at] = last


@kernel
def _gains(terrain: _Terrain, voxels: np.ndarray, offers: np.ndarray) -> int:
    """Keep and count those of `voxels` to which a neighbour offers an earlier arrival."""
    arrivals, heights, offsets = terrain
    count = 0
    for i in range(len(voxels)):
        voxel, first = voxels[i], DRY
        for k in range(len(offsets)):
            first = min(first, arrivals[np.uint64(voxel + offsets[k])])
        offer = _onward(first, heights[voxel])
        if offer < arrivals[voxel]:
            voxels[count], offers[count] = voxel, offer
            count += 1
    return count


@kernel
def _spread(
    terrain: _Terrain, voxels: np.ndarray, offers: np.ndarray, heap: np.ndarray, queue: np.ndarray
) -> None:
    """Dijkstra's method from `voxels`, whose `offers` are in order.

    Water that runs on at its level comes in order by itself, and needs only a queue. Voxels above
    the level wait in a heap, as height and index in one number.
    """
    arrivals, heights, offsets = terrain
    seed = head = tail = size = 0
    while True:
        listed = offers[seed] if seed < len(offers) else DRY
        queued = arrivals[queue[head]] if head < tail else DRY
        risen = heap[0] & ~LOW_HALF | _RISE if size else DRY
        now = min(listed, queued, risen)
        if now == DRY:
            return
        if now == queued:
            voxel = np.int64(queue[head])
            head += 1
        elif now == risen:
            voxel = np.int64(heap[0] & LOW_HALF)
            size -= 1
            _pop(heap, size)
        else:
            voxel = np.int64(voxels[seed])
            seed += 1
            if arrivals[voxel] != now:
                continue
        if head == tail:
            head = tail = 0
        for k in range(len(offsets)):
            other = np.uint64(voxel + offsets[k])
            if arrivals[other] <= now + _STEP:
                continue
            offer = _onward(now, heights[other])
            if offer >= arrivals[other]:
                continue
            arrivals[other] = offer
            if offer == now + _STEP:
                queue[tail] = other
                tail += 1
            else:
                _rise(heap, size, offer & ~LOW_HALF | other)
                size += 1


@kernel
def _rise(heap: np.ndarray, at: int, item: Any) -> None:
    """Put `item` in the gap `at` of a heap with four children to a node, or above it."""
    while at > 0 and heap[np.uint64((at - 1) >> 2)] > item:
        heap[np.uint64(at)] = heap[np.uint64((at - 1) >> 2)]
        at = (at - 1) >> 2
    heap[np.uint64(at)] = item


@kernel
def _pop(heap: np.ndarray, size: int) -> None:
    """Drop the least item, which leaves `size`. The gap sinks to a leaf with no branch to guess."""
    last, at = heap[size], 0
    heap[size] = heap[size + 1] = heap[size + 2] = DRY
    while 4 * at + 1 < size:
        child = 4 * at + 1
        a, b = heap[np.uint64(child)], heap[np.uint64(child + 1)]
        c, d = heap[np.uint64(child + 2)], heap[np.uint64(child + 3)]
        left, right = child + (b < a), child + 2 + (d < c)
        heap[np.uint64(at)] = min(min(a, b), min(c, d))
        at = right if min(c, d) < min(a, b) else left
    _rise(heap, at, last)
