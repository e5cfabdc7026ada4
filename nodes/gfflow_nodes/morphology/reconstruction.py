"""Morphological reconstruction, by dilation or by erosion."""

from typing import Annotated, Literal

import numpy as np

from gfflow import Array, Context, Image, InputError, composite, kernel, local, param
from gfflow_nodes._shared.domain import place
from gfflow_nodes._shared.kernels.rows import row_starts
from gfflow_nodes._shared.mask_steps import complement
from gfflow_nodes._shared.propagation.flood import HALO, FloodTile, Relaxed, flood
from gfflow_nodes._shared.statistics.float_bits import sort_keys
from gfflow_nodes.morphology.opening import is_mask
from gfflow_nodes.objects.selection import holding

_FlatTile = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""The levels, their limits, the offsets of a voxel's neighbours, and which voxels are waiting."""


@composite(examples=[{"clip": True}, {"method": "erosion", "connectivity": 1, "clip": True}])
def reconstruction(
    seed: Array,
    mask: Array,
    *,
    method: Annotated[
        Literal["dilation", "erosion"],
        param("Whether the seed grows up to the mask, or sinks down to it."),
    ] = "dilation",
    connectivity: Annotated[
        int,
        param("Neighbours share a face (1), also an edge (2), or also a corner (3).", ge=1, le=3),
    ] = 3,
    clip: Annotated[
        bool, param("Limit a seed that starts beyond the mask to it, and do not refuse it.")
    ] = False,
) -> Array:
    """Spread a seed's values as far as a second image, the mask, lets them.

    By dilation, J ← min(dilation of J, mask) is repeated from J = seed until nothing changes. By
    erosion, the minimum and the maximum change places. With the seed I − h and the mask I, it cuts
    the top h off every peak. Two masks give the components of the second that the first touches.

    References
    ----------
    Vincent (1993), Morphological grayscale reconstruction in image analysis: applications and
    efficient algorithms. IEEE Trans. Image Process. 2, 176–201.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[5, 9, 6, 1, 8, 8]] * 2)
    >>> ops.reconstruction(np.array([[0, 7, 0, 0, 0, 0]] * 2), mask)[0]
    array([5, 7, 6, 1, 1, 1])
    """
    sinks = method == "erosion"
    if is_mask(seed) != is_mask(mask):
        raise ValueError(
            'needs two images or two masks, but has one of each. Add a "threshold" node to make a '
            'mask of the image, or a "multiply" node to give the mask grey values.'
        )
    if is_mask(seed):
        if sinks:
            return complement(holding(complement(mask), complement(seed), connectivity))
        return holding(mask, seed, connectivity)
    seed = _within(seed, mask, sinks=sinks, clip=clip)
    return flood(_relax, seed, mask, connectivity=connectivity, sinks=sinks)


@local(exact=True, cost=1, workspace=2)
def _within(seed: Image, mask: Image, *, sinks: bool, clip: bool, ctx: Context) -> Image:
    if not clip and (wrong := seed < mask if sinks else seed > mask).any():
        raise InputError(
            f'The seed of "reconstruction" is {"below" if sinks else "above"} its mask at '
            f'{place(wrong, ctx)}. Check the order of the two and "method", or set "clip".'
        )
    return np.maximum(seed, mask) if sinks else np.minimum(seed, mask)


@local(
    halo=HALO,
    tiled=True,
    dtype=lambda ctx: {"levels": ctx.dtype, "spills": f"u{ctx.dtype.itemsize}"},
    exact=True,
    cost=60,
    workspace=lambda ctx: 6 + 4 * ctx.dtype.itemsize,
)
def _relax(
    levels: Image, mask: Image, *, is_first: bool, connectivity: int, sinks: bool, ctx: Context
) -> Relaxed:
    """An erosion is a dilation of the values in reverse order."""
    keys, limits = sort_keys(levels), sort_keys(mask)
    if sinks:
        keys, limits = ~keys, ~limits
    for axis in range(ctx.ndim):  # the block's outermost voxels never change
        limits.swapaxes(0, axis)[[0, -1]] = keys.swapaxes(0, axis)[[0, -1]]
    tile = FloodTile(keys, connectivity, ctx, rises=True)
    is_waiting = np.zeros(keys.shape, bool) if is_first else tile.beside_seams(both_sides=False)
    flat = keys.reshape(-1), limits.reshape(-1), tile.offsets, is_waiting.reshape(-1)
    if is_first:
        _sweep(flat, row_starts(keys.shape, (1,) * ctx.ndim), keys.shape[-1] - 2)
    _spread(flat, np.empty(keys.size + 1, np.uint32))
    keys = ~ctx.core(keys) if sinks else ctx.core(keys)
    return Relaxed(sort_keys(keys.view(levels.dtype)).view(levels.dtype), tile.spills())


@kernel
def _sweep(tile: _FlatTile, starts: np.ndarray, width: int) -> None:
    """Carry the levels forwards and then backwards, and mark the voxels that can go further."""
    levels, limits, offsets, is_waiting = tile
    half = len(offsets) // 2
    for start in starts:
        for voxel in range(start, start + width):
            level = levels[np.uint64(voxel)]
            for k in range(half):
                level = max(level, levels[np.uint64(voxel + offsets[k])])
            levels[np.uint64(voxel)] = min(level, limits[np.uint64(voxel)])
    for start in starts[::-1]:
        for voxel in range(start + width - 1, start - 1, -1):
            level = levels[np.uint64(voxel)]
            for k in range(half):
                level = max(level, levels[np.uint64(voxel - offsets[k])])
            level, can_spread = min(level, limits[np.uint64(voxel)]), False
            for k in range(half):
                other = np.uint64(voxel - offsets[k])
                can_spread |= levels[other] < min(level, limits[other])
            levels[np.uint64(voxel)], is_waiting[np.uint64(voxel)] = level, can_spread


@kernel
def _spread(tile: _FlatTile, queue: np.ndarray) -> None:
    """Raise the neighbours of the waiting voxels until none is left. `queue` is a ring."""
    levels, limits, offsets, is_waiting = tile
    head = tail = 0
    for i in range(len(levels)):
        if is_waiting[i]:
            queue[tail] = i
            tail += 1
    while head != tail:
        voxel = np.int64(queue[head])
        head = head + 1 if head + 1 < len(queue) else 0
        is_waiting[np.uint64(voxel)], level = False, levels[np.uint64(voxel)]
        for k in range(len(offsets)):
            other = np.uint64(voxel + offsets[k])
            offer = min(level, limits[other])
            if levels[other] < offer:
                levels[other] = offer
                if not is_waiting[other]:
                    is_waiting[other], queue[tail] = True, other
                    tail = tail + 1 if tail + 1 < len(queue) else 0
