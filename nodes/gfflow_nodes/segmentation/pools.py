"""Filling each minimum with water up to a given level, tile by tile.

Water spreads from a source over the voxels that are no higher than its level, and where two waters
meet the lower one stays. Water that finds a voxel below its source cannot be a marker, and is
dropped at once. So the work follows the size of the pools, and not that of the image.
"""

from typing import Any

import numpy as np

from gfflow import Context, Labels, kernel, local
from gfflow_nodes._shared.propagation.flood import HALO, FloodTile, Relaxed, flood
from gfflow_nodes.segmentation.flooding import HALF, LOW_HALF, WALL

_DRY, _OUTSIDE, _TAKEN, _OWN = range(4)
"""A voxel has no water yet, is on the block's surface, or has earlier water or the present one."""


def pools(sources: Labels, heights: Labels, connectivity: int) -> Any:
    """In a composite: the water's level, or `WALL` where there is none, as in `sources`.

    The sources' levels must rise with their heights. Whatever the tiles, the regional minima of the
    result are the pools that hold no voxel below their lowest source.
    """
    return flood(_relax, sources, heights, connectivity=connectivity)


@local(halo=HALO, tiled=True, cost=20, workspace=26, dtype="uint32")
def _relax(
    levels: Labels, heights: Labels, *, is_first: bool, connectivity: int, ctx: Context
) -> Relaxed:
    out = np.full(levels.shape, WALL) if is_first else levels.copy()
    tile = FloodTile(out, connectivity, ctx)
    states = np.full(levels.shape, _OUTSIDE, np.uint8)
    states[(slice(1, -1),) * ctx.ndim] = _DRY
    is_seed = states == _DRY if is_first else tile.beside_seams()
    is_seed &= levels != WALL
    seeds = np.flatnonzero(is_seed).view(np.uint64)
    seeds |= np.left_shift((heights if is_first else levels).flat[seeds.view(np.int64)], HALF)
    seeds.sort()
    flat = (array.reshape(-1) for array in (levels, heights, states, out))
    _fill(*flat, tile.offsets, seeds, is_first, np.empty(levels.size, np.uint32))
    return Relaxed(out, tile.spills())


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
