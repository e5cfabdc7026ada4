"""Thinning a mask to lines that are one voxel wide.

Each round peels one layer, one side after the other. Whether a voxel goes depends only on voxels
nearby, so a block with a halo can do some rounds on its own.
"""

from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Mask, Scalar, composite, iteration, kernel, local
from gfflow_nodes._shared.blocks import unmirrored
from gfflow_nodes._shared.kernels.rows import flat_strides
from gfflow_nodes._shared.propagation.repeating import ENDLESS, any_set

_ROUNDS = {2: 16, 3: 1}
"""By dimension, the rounds in one pass over the image."""
_REACH = {2: 2, 3: 20}
"""How far one round looks. In 3D each of the six sides looks 4, 4 and 2 voxels along the axes."""

# The 3 × 3 patterns whose centre goes in the first and in the second half of a 2D round. Bit
# 3 · row + column stands for a neighbour. They are scikit-image's variant of Zhang and Suen's.
_FIRST = "3 6 7 10 11 14 15 34 35 36 38 39 47 73 74 75 78 79 111 136 137 160 201 203 207 292 294 "
_FIRST += "295 303 420 448 456 457 459 480 484"
_SECOND = "7 10 15 34 39 72 73 75 79 136 160 192 200 201 224 228 288 290 292 294 295 392 416 420 "
_SECOND += "422 423 448 456 457 480 484 486 488 489 492"
_GOES = np.array([np.isin(np.arange(512), [*map(int, half.split())]) for half in (_FIRST, _SECOND)])

# The 3 × 3 × 3 voxels around one are 27 bits: bit 9 z + 3 y + x.
_CUBE = np.argwhere(np.ones((3, 3, 3), bool)) - 1


def _bits(chosen: np.ndarray) -> int:
    return sum(1 << int(bit) for bit in np.flatnonzero(chosen))


_FACES = _bits(np.abs(_CUBE).sum(1) == 1)
_FACES_AND_EDGES = _FACES | _bits(np.abs(_CUBE).sum(1) == 2)
_LAYERS = tuple(_bits(_CUBE[:, axis] == side) for axis in range(3) for side in (-1, 1))


@composite()
def skeletonize(mask: Mask, *, ctx: Context) -> Mask:
    """Thin a mask to its centre lines, which are one voxel wide. `measure_skeleton` measures them.

    Objects, loops and holes stay as they are. Voxels that share only a corner count as joined. A
    volume is thinned to lines too, but for the walls around closed cavities. Layers are counted in
    voxels, whatever their spacing. What lies beyond the image's border is background.

    In 2D the result is scikit-image's. In 3D it is Lee's method, with the voxels of a layer removed
    in an order that needs no whole image, so a line can lie a voxel beside scikit-image's.

    References
    ----------
    Zhang and Suen (1984), A fast parallel algorithm for thinning digital patterns. Commun. ACM
    27(3). Lee, Kashyap and Chu (1994), Building skeleton models via 3-D medial surface/axis
    thinning algorithms. CVGIP 56(6), 462–478. Both as described in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.skeletonize(np.ones((3, 8), bool)).astype(int)
    array([[0, 0, 0, 0, 0, 0, 1, 0],
           [1, 1, 1, 1, 1, 1, 0, 0],
           [0, 0, 0, 0, 0, 0, 0, 0]])
    """
    if ctx.ndim < 2:
        raise ValueError(f"needs a 2D or 3D mask, but gets one of shape {ctx.grid.sizes}.")
    return _thin(mask, steps=ENDLESS).mask


class _Thinning(NamedTuple):
    mask: Mask
    has_changed: Scalar


@iteration(stop=lambda history: not history["has_changed"][-1])
def _thin(mask: Mask, *, steps: int) -> _Thinning:
    left, removed = _peel(mask)
    return _Thinning(left, any_set(removed))


class _Peeled(NamedTuple):
    mask: Mask
    removed: Mask
    """By the last round."""


@local(
    halo=lambda ctx: [min(_ROUNDS[ctx.ndim] * _REACH[ctx.ndim], n) for n in ctx.shape],
    cost=20,
    workspace=8,
)
def _peel(mask: Mask, *, ctx: Context) -> _Peeled:
    # Only the part inside the image, with a frame of background.
    corner = np.maximum(np.subtract(ctx.start, ctx.halo), 0) - 1
    core = tuple(slice(s.start - at, s.stop - at) for s, at in zip(ctx.box, corner, strict=True))
    block = np.pad(mask[unmirrored(ctx)], 1)
    found = np.empty(np.count_nonzero(block), np.uint32 if block.size < 2**32 else np.int64)
    rounds = _ROUNDS[ctx.ndim]
    for done in range(rounds):
        before = block[core].copy() if done == rounds - 1 else None
        if not (_round_2d(block, found) if ctx.ndim == 2 else _round_3d(block, corner, found)):
            break
    removed = np.zeros(ctx.size, bool) if before is None else before > block[core]
    return _Peeled(block[core], removed)


def _exposed(block: np.ndarray, sides: Any, found: np.ndarray) -> np.ndarray:
    """The voxels that have background at any of the four flat offsets `sides`."""
    marks, margin = np.zeros(512, np.uint64), max(map(abs, sides))
    flat = block.reshape(-1).view(np.uint8)
    return found[: _list_exposed(flat, margin, sides, marks, marks.view(np.uint8), found)]


@kernel
def _list_exposed(
    block: np.ndarray,
    margin: int,
    sides: Any,
    words: np.ndarray,
    marks: np.ndarray,
    found: np.ndarray,
) -> int:
    """`words` are the `marks` of a stretch, eight at a time, so that empty parts pass quickly."""
    count = 0
    for start in range(margin, len(block) - margin, len(marks)):
        width = min(len(marks), len(block) - margin - start)
        words[(width - 1) // 8] = 0
        own, a, b = np.uint64(start), np.uint64(start + sides[0]), np.uint64(start + sides[1])
        c, d = np.uint64(start + sides[2]), np.uint64(start + sides[3])
        for i in range(np.uint64(width)):
            marks[i] = block[own + i] & ~(block[a + i] & block[b + i] & block[c + i] & block[d + i])
        for word in range((width + 7) // 8):
            if words[word]:
                for x in range(8 * word, 8 * word + 8):
                    if marks[x]:
                        found[count] = start + x
                        count += 1
    return count


def _round_2d(block: np.ndarray, found: np.ndarray) -> int:
    length, flat = block.shape[1], block.reshape(-1).view(np.uint8)
    sides = (-length, -1, 1, length)
    return sum(_remove_2d(flat, length, goes, _exposed(block, sides, found)) for goes in _GOES)


@kernel(inline="always")
def _square(block: np.ndarray, centre: int, length: int) -> int:
    """The nine voxels of a slice around `centre`, as bits."""
    bits: Any = 0
    for row in range(3):
        at = centre + (row - 1) * length
        three = block[np.uint64(at - 1)] + 2 * block[np.uint64(at)] + 4 * block[np.uint64(at + 1)]
        bits |= np.int64(three) << 3 * row
    return bits


@kernel
def _remove_2d(block: np.ndarray, length: int, goes: np.ndarray, voxels: np.ndarray) -> int:
    count = 0
    for i in range(len(voxels)):
        voxels[count] = voxels[i]
        count += goes[_square(block, np.int64(voxels[i]), length) & ~16]
    for i in range(count):
        block[voxels[i]] = 0
    return count


def _round_3d(block: np.ndarray, corner: np.ndarray, found: np.ndarray) -> int:
    strides, removed = flat_strides(block.shape), 0
    for axis in range(3):
        for side in (-1, 1):
            voxels = _exposed(block, (int(side * strides[axis]),) * 4, found)
            behind = _LAYERS[2 * axis + (side < 0)]
            across = (axis + 1) % 3, (axis + 2) % 3
            removed += _remove_3d(block.view(np.uint8), corner, across, behind, voxels)
    return removed


@kernel
def _cube(block: np.ndarray, centre: int, area: int, length: int) -> int:
    """The 26 neighbours, as bits."""
    bits = 0
    for layer in range(3):
        bits |= _square(block, centre + (layer - 1) * area, length) << 9 * layer
    return bits & ~(1 << 13)


@kernel
def _remove_3d(
    volume: np.ndarray, corner: np.ndarray, across: Any, behind: int, voxels: np.ndarray
) -> int:
    """Remove those of the exposed `voxels` that end no line and that no connection needs.

    They go in four groups, by whether their indices `across` the side are even. No two of a group
    touch, so their order does not matter. One with nothing `behind` it is left to another side.
    """
    block, length = volume.reshape(-1), volume.shape[2]
    area, count, removed = volume.shape[1] * length, 0, 0
    for i in range(len(voxels)):
        bits = _cube(block, np.int64(voxels[i]), area, length)
        if bits & behind and bits & (bits - 1) and _is_simple(bits):
            voxels[count] = voxels[i]
            count += 1
    groups = np.empty(count, np.uint8)
    for i in range(count):
        voxel = np.int64(voxels[i])
        z, y, x = voxel // area, voxel % area // length, voxel % length
        index = z + corner[0], y + corner[1], x + corner[2]
        groups[i] = 2 * (index[across[0]] & 1) + (index[across[1]] & 1)
    for group in range(4):
        for i in range(count):
            if groups[i] == group and _is_simple(_cube(block, np.int64(voxels[i]), area, length)):
                block[voxels[i]] = 0
                removed += 1
    return removed


@kernel(inline="always")
def _moved(bits: int, axis: int) -> int:
    """The voxels of the cube that are one step from `bits` along `axis`."""
    step = (9, 3, 1)[axis]
    return (bits & ~_LAYERS[2 * axis]) >> step | (bits & ~_LAYERS[2 * axis + 1]) << step


@kernel
def _is_simple(bits: int) -> bool:
    """Whether the neighbours are one piece, and the background at the centre's faces is one too."""
    reached, before = bits & -bits, 0
    while reached != before:
        before = reached
        reached |= _moved(reached, 0)
        reached |= _moved(reached, 1)
        reached = (reached | _moved(reached, 2)) & bits
    if not bits or reached != bits:
        return False
    background, faces = ~bits & _FACES_AND_EDGES, ~bits & _FACES
    reached, before = faces & -faces, 0
    while reached != before and faces & ~reached:
        before = reached
        reached |= (_moved(reached, 0) | _moved(reached, 1) | _moved(reached, 2)) & background
    return faces != 0 and not faces & ~reached
