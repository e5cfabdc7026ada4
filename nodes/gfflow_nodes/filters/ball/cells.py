"""The exact minimum over a large ball in a volume, by a search that skips most voxels.

The volume is cut into cells of 8³ voxels. For a cell of results, the cells that lie inside every
one of its balls give a first minimum. A voxel of the cells around those can lower a result only
if it is below that minimum, and below each neighbour that is nearer to the results. An image with
noise has few such voxels, whatever the radius. A smooth slope has many, and the search gives up.
"""

from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared import simd
from gfflow_nodes._shared.rows import flat_offsets
from gfflow_nodes._shared.simd import WIDTH, load, store

_CELL = WIDTH


def least(block: np.ndarray, widths: np.ndarray, sign: int) -> np.ndarray | None:
    """As `rows.joined` gives the minimum; or None if that would be the faster."""
    halo = np.array([widths.shape[0] - 1, widths.shape[1] - 1, widths[0, 0]])
    size = block.shape - 2 * halo
    around, counts = -(-halo // _CELL), -(-size // _CELL)
    values = np.empty(_CELL * (counts + 2 * around), block.dtype)
    first = _CELL * around - halo
    inside = tuple(map(slice, first, first + block.shape))
    np.multiply(block, sign, out=values[inside])
    for axis, span in enumerate(inside):
        values.swapaxes(0, axis)[: span.start] = values.swapaxes(0, axis)[span.stop :] = np.inf
    lows = values.reshape(-1, _CELL, *values.shape[1:]).min(1)
    lows = lows.reshape(len(lows), -1, _CELL, values.shape[2]).min(2)
    lows = lows.reshape(*lows.shape[:2], -1, _CELL).min(3)

    reach = np.full(_CELL * (around[:2] + 1), -1, block.dtype)
    reach[: len(widths), : widths.shape[1]] = widths
    steps = np.argwhere(np.ones(2 * around + 1, bool)) - around
    steps = steps[np.argsort(np.square(steps / (halo + 1)).sum(1), kind="stable")]
    near, far = np.maximum(_CELL * np.abs(steps) - _CELL + 1, 0), _CELL * np.abs(steps) + _CELL - 1
    is_inner = far[:, 2] <= reach[far[:, 0], far[:, 1]]
    outer = steps[~is_inner & (near[:, 2] <= reach[near[:, 0], near[:, 1]])]
    offsets = flat_offsets(lows.shape, np.concatenate([steps[is_inner], outer]))

    out = np.empty(_CELL * counts, block.dtype)
    lanes = np.arange(_CELL, dtype=block.dtype)
    # About as many voxels as can be painted on one cell in the time that the rows take for it.
    budget = int(np.count_nonzero(widths >= 0))
    room = np.empty(_CELL**3 + _CELL, block.dtype)
    if _search(values, lows, around, offsets, outer, reach, lanes, budget, room, out):
        return out[tuple(map(slice, size))]
    return None


@kernel(**simd.without_reference_counts())
def _search(
    values: np.ndarray,
    lows: np.ndarray,
    around: np.ndarray,
    offsets: np.ndarray,
    outer: np.ndarray,
    reach: np.ndarray,
    lanes: np.ndarray,
    budget: int,
    room: np.ndarray,
    out: np.ndarray,
) -> bool:
    """`offsets` lead to the inner cells and then to the `outer`. `room` holds a cell's results."""
    ny, nx, inner = out.shape[1] // _CELL, out.shape[2] // _CELL, len(offsets) - len(outer)
    cells, flat_lows = out.size // _CELL**3, lows.reshape(-1)
    allowed = budget * (cells // 16 + 1)
    for number in range(cells):
        cz, cy, cx = number // (ny * nx), number // nx % ny, number % nx
        z, y, x = cz + around[0], cy + around[1], cx + around[2]
        here = (z * lows.shape[1] + y) * lows.shape[2] + x
        highest = values.dtype.type(np.inf)
        for j in range(inner):
            highest = min(highest, flat_lows[np.uint64(here + offsets[j])])
        for i in range(_CELL**3):
            room[i] = highest
        allowed += budget
        for j in range(len(outer)):
            if flat_lows[np.uint64(here + offsets[inner + j])] < highest:
                step = outer[j, 0], outer[j, 1], outer[j, 2]
                painted = _paint_cell(values, (z, y, x), step, highest, reach, lanes, room)
                allowed -= painted + 2
                if painted:
                    highest = _highest(room)
        if allowed < 0:
            return False
        for row in range(_CELL**2):
            line = (cz * _CELL + row // _CELL) * out.shape[1] + cy * _CELL + row % _CELL
            store(out, line * out.shape[2] + cx * _CELL, load(room, row * _CELL))
    return True


@simd.inlined
def _highest(room: np.ndarray) -> Any:
    top = load(room, 0)
    for row in range(1, _CELL**2):
        top = simd.maximum(top, load(room, row * _CELL))
    store(room, _CELL**3, top)
    highest = room[_CELL**3]
    for lane in range(1, _CELL):
        highest = max(highest, room[_CELL**3 + lane])
    return highest


@simd.inlined
def _paint_cell(
    values: np.ndarray,
    cell: Any,
    step: Any,
    highest: Any,
    reach: np.ndarray,
    lanes: np.ndarray,
    room: np.ndarray,
) -> int:
    """Lower the results by the voxels of the cell that is `step` away. Counts those used."""
    _, height, length = values.shape
    nothing, painted = simd.zeros(values) + np.inf, 0
    nearer = np.sign(step[0]) * height * length, np.sign(step[1]) * length, np.sign(step[2])
    for row in range(_CELL**2):
        z, y = step[0] * _CELL + row // _CELL, step[1] * _CELL + row % _CELL
        at = ((cell[0] * _CELL + z) * height + cell[1] * _CELL + y) * length
        at += (cell[2] + step[2]) * _CELL
        own = load(values, at)
        useful = simd.if_above(highest, own, own, nothing)
        if simd.all_above(useful, simd.minimum(own, highest)):
            continue
        for back in nearer:
            if back:
                useful = simd.if_above(load(values, at - back), own, useful, nothing)
        if simd.all_above(useful, simd.minimum(own, highest)):
            continue
        store(room, _CELL**3, useful)
        for lane in range(_CELL):
            value = room[_CELL**3 + lane]
            if value < highest:
                painted += 1
                apart = simd.absolute(load(lanes, 0) - (step[2] * _CELL + lane))
                for k in range(_CELL):
                    for j in range(_CELL):
                        width = reach[np.uint64(abs(z - k)), np.uint64(abs(y - j))]
                        offer = simd.if_above(apart, width, nothing, value)
                        to = (k * _CELL + j) * _CELL
                        store(room, to, simd.minimum(load(room, to), offer))
    return painted
