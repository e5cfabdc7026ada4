"""The exact minimum over a large ball in a volume, by a search that skips most voxels.

The volume is cut into cells of 8³ voxels. For a cell of results, the cells that lie inside every
one of its balls give a first minimum. A voxel of the cells around those can lower a result only
if it is below that minimum, and below each neighbour that is nearer to the results. An image with
noise has few such voxels, whatever the radius. A smooth slope has many, and the search gives up.
"""

from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import flat_offsets
from gfflow_nodes._shared.kernels.simd import WIDTH, load, store

_CELL = WIDTH
_HALF = _CELL // 2
# While a cell of results is worked on, `room` holds its rows; then for each quarter of those, and
# for all of them, the highest value at each x; and then one row of voxels.
_QUARTERS = _CELL**3
_WHOLE = _QUARTERS + 4 * _CELL
_ROW = _WHOLE + _CELL
# Rough times in ns, by which the search knows when to give up.
_PER_CELL, _PER_VOXEL, _PER_QUARTER, _PER_ROW_OF_BALL = 200, 8, 25, 25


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
    budget = 4 * int(np.count_nonzero(widths >= 0)) * _PER_ROW_OF_BALL
    room = np.empty(_ROW + _CELL, block.dtype)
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
    """`offsets` lead to the inner cells and then to the `outer`. `budget` is for one cell."""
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
        for i in range(_ROW):
            room[i] = highest
        allowed += budget
        for j in range(len(outer)):
            if flat_lows[np.uint64(here + offsets[inner + j])] < highest:
                step = outer[j, 0], outer[j, 1], outer[j, 2]
                allowed -= _offer_cell(values, (z, y, x), step, highest, reach, lanes, room)
                highest = room[_WHOLE]
                for lane in range(1, _CELL):
                    highest = max(highest, room[_WHOLE + lane])
        if allowed < 0:
            return False
        for row in range(_CELL**2):
            line = (cz * _CELL + row // _CELL) * out.shape[1] + cy * _CELL + row % _CELL
            store(out, line * out.shape[2] + cx * _CELL, load(room, row * _CELL))
    return True


@simd.inlined
def _gap(at: int, first: int, count: int) -> Any:
    """How far `at` is from the nearest of `count` places from `first` on."""
    return np.uint64(max(first - at, at - first - count + 1, 0))


@simd.inlined
def _offer_cell(
    values: np.ndarray,
    cell: Any,
    step: Any,
    highest: Any,
    reach: np.ndarray,
    lanes: np.ndarray,
    room: np.ndarray,
) -> int:
    """Lower the results by the voxels of the cell that is `step` away. Gives the time it took."""
    _, height, length = values.shape
    nothing, spent = simd.zeros(values) + np.inf, _PER_CELL
    nearer = np.sign(step[0]) * height * length, np.sign(step[1]) * length, np.sign(step[2])
    xs = load(lanes, 0) + step[2] * _CELL
    gaps = simd.maximum(simd.maximum(0 - xs, xs - (_CELL - 1)), 0)
    for row in range(_CELL**2):
        z, y = step[0] * _CELL + row // _CELL, step[1] * _CELL + row % _CELL
        at = ((cell[0] * _CELL + z) * height + cell[1] * _CELL + y) * length
        at += (cell[2] + step[2]) * _CELL
        own, width = load(values, at), reach[_gap(z, 0, _CELL), _gap(y, 0, _CELL)]
        useful = simd.if_above(gaps, width, nothing, simd.if_above(highest, own, own, nothing))
        if simd.all_above(useful, simd.minimum(own, highest)):
            continue
        for back in nearer:
            if back:
                useful = simd.if_above(load(values, at - back), own, useful, nothing)
        if simd.all_above(useful, simd.minimum(own, highest)):
            continue
        store(room, _ROW, useful)
        for lane in range(_CELL):
            value = room[_ROW + lane]
            if value < highest:
                spent += _PER_VOXEL
                apart = simd.absolute(load(lanes, 0) - (step[2] * _CELL + lane))
                if _lowers(value, apart, width, load(room, _WHOLE), nothing):
                    spent += _offer_voxel(value, z, y, apart, reach, nothing, room)
    return spent


@simd.inlined
def _lowers(value: Any, apart: Any, width: Any, highest: Any, nothing: Any) -> bool:
    """Whether a voxel is below `highest` at any x that is at most `width` apart from it."""
    gain = simd.if_above(highest, simd.if_above(apart, width, nothing, value), 0, 1)
    return not simd.all_above(gain, gain * 0)


@simd.inlined
def _offer_voxel(
    value: Any, z: int, y: int, apart: Any, reach: np.ndarray, nothing: Any, room: np.ndarray
) -> int:
    """Lower the results within reach of one voxel, a quarter at a time. Gives the time it took."""
    spent, whole = _PER_VOXEL, 0 - nothing
    for quarter in range(4):
        k0, j0, top = quarter // 2 * _HALF, quarter % 2 * _HALF, _QUARTERS + quarter * _CELL
        width = reach[_gap(z, k0, _HALF), _gap(y, j0, _HALF)]
        if _lowers(value, apart, width, load(room, top), nothing):
            spent, highest = spent + _PER_QUARTER, 0 - nothing
            for k in range(_HALF):
                for j in range(_HALF):
                    width = reach[np.uint64(abs(z - k0 - k)), np.uint64(abs(y - j0 - j))]
                    to = ((k0 + k) * _CELL + j0 + j) * _CELL
                    low = simd.minimum(load(room, to), simd.if_above(apart, width, nothing, value))
                    store(room, to, low)
                    highest = simd.maximum(highest, low)
            store(room, top, highest)
        whole = simd.maximum(whole, load(room, top))
    store(room, _WHOLE, whole)
    return spent
