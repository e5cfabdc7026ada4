"""Filling each minimum with water up to a given level, tile by tile.

Water spreads from a source over the voxels that are no higher than its level, and where two waters
meet the lower one stays. Water that finds a voxel below its source cannot be a marker, and is
dropped at once. So the work follows the size of the pools, and not that of the image.
"""

from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Labels, iteration, kernel, local
from gfflow_nodes._shared.kernels.rows import flat_offsets
from gfflow_nodes._shared.propagation.repeating import passes_if
from gfflow_nodes.objects.tile_components import adjacent
from gfflow_nodes.segmentation.flooding import HALF, LOW_HALF, OVERLAP, WALL

_DRY, _OUTSIDE, _TAKEN, _OWN = range(4)
"""A voxel has no water yet, is on the block's surface, or has earlier water or the present one."""


def pools(sources: Labels, heights: Labels, connectivity: int) -> Any:
    """In a composite: the water's level, or `WALL` where there is none, as in `sources`.

    The sources' levels must rise with their heights. Whatever the tiles, the regional minima of the
    result are the pools that hold no voxel below their lowest source.
    """
    levels, moved = _relax(sources, heights, is_first=True, connectivity=connectivity)
    return _settle(levels, heights, steps=passes_if(moved), connectivity=connectivity).levels


class _Relaxed(NamedTuple):
    levels: Labels
    moved: Labels


@iteration(_front="moved")
def _settle(levels: Labels, heights: Labels, *, connectivity: int, steps: int) -> _Relaxed:
    return _relax(levels, heights, is_first=False, connectivity=connectivity)


@local(halo=OVERLAP + 1, tiled=True, cost=20, workspace=26)
def _relax(
    levels: Labels, heights: Labels, *, is_first: bool, connectivity: int, ctx: Context
) -> _Relaxed:
    """Settle one tile and its overlap. `moved` has the new levels beside its seams, plus 1."""
    states = np.full(levels.shape, _OUTSIDE, np.uint8)
    states[(slice(1, -1),) * ctx.ndim] = _DRY
    seams = [
        (axis, at)
        for axis, (span, length) in enumerate(zip(ctx.box, ctx.shape, strict=True))
        for at, is_seam in ((0, span.start > 0), (-1, span.stop < length))
        if is_seam
    ]
    is_seed = np.zeros(levels.shape, bool)
    if is_first:
        out = np.full(levels.shape, WALL)
        np.logical_and(levels != WALL, states == _DRY, out=is_seed)
    else:  # every tile is settled within itself, so changes can start only at its seams
        out = levels.copy()
        for axis, at in seams:
            both = slice(OVERLAP, OVERLAP + 2) if at == 0 else slice(-OVERLAP - 2, -OVERLAP)
            box = tuple(both if k == axis else slice(1, -1) for k in range(ctx.ndim))
            is_seed[box] = levels[box] != WALL
    seeds = np.flatnonzero(is_seed).view(np.uint64)
    seeds |= np.left_shift((heights if is_first else levels).flat[seeds.view(np.int64)], HALF)
    seeds.sort()
    offsets = flat_offsets(levels.shape, adjacent(ctx.ndim, connectivity))
    flat = (array.reshape(-1) for array in (levels, heights, states, out))
    _fill(*flat, offsets, seeds, is_first, np.empty(levels.size, np.uint32))
    moved = np.zeros(ctx.size, np.uint32)
    for axis, at in seams:
        old, new = (ctx.core(array).swapaxes(0, axis)[at] for array in (levels, out))
        moved.swapaxes(0, axis)[at] = np.where(new != (WALL if is_first else old), new + 1, 0)
    return _Relaxed(out, moved)


@kernel
def _fill(
    levels: np.ndarray,
    heights: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
    offsets: np.ndarray,
    seeds: np.ndarray,
    is_first: bool,
    queue: np.ndarray,
) -> None:
    """Spread the water of each seed, lowest first. Only the first pass may drop any."""
    for key in seeds:
        seed = key & LOW_HALF
        if states[seed] != _DRY:
            continue
        level, bottom = levels[seed], heights[seed]
        queue[0], states[seed] = seed, _OWN
        head, tail, drains = 0, 1, False
        while head < tail and not drains:
            voxel = np.int64(queue[head])
            head += 1
            for k in range(len(offsets)):
                other = np.uint64(voxel + offsets[k])
                if heights[other] > level or states[other] == _OWN:
                    continue
                if is_first and (heights[other] < bottom or states[other] == _TAKEN):
                    drains = True
                elif states[other] == _DRY and out[other] > level:
                    queue[tail], states[other] = other, _OWN
                    tail += 1
        for i in range(tail):
            states[queue[i]] = _TAKEN
            if not drains:
                out[queue[i]] = level
