"""A ball as a stack of rows.

For a strip of each row of the image, a table holds the minimum (or the sum) over every width that
a row of the ball has. A voxel then needs one look-up for each row of the ball, and the slices
above and below it share theirs.
"""

from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.kernels.simd import WIDTH, load_four, store_four

_STRIP = 4 * WIDTH


def joined(block: np.ndarray, widths: np.ndarray, sign: int, *, is_sum: bool) -> np.ndarray:
    """The minimum or the sum of `sign` · `block` over the ball, for a 3D block less its halo."""
    halo = (widths.shape[0] - 1, widths.shape[1] - 1, int(widths[0, 0]))
    depth, height, length = (n - 2 * r for n, r in zip(block.shape, halo, strict=True))
    strips = -(-length // _STRIP) * _STRIP
    if length < _STRIP:
        block = np.pad(block, [(0, 0), (0, 0), (0, _STRIP - length)], "edge")
    block = contiguous(block)
    used = np.unique(widths[widths >= 0])
    of_rows = widths[:, np.abs(np.arange(-halo[1], halo[1] + 1))]
    z, y = np.nonzero(of_rows >= 0)
    entries = (y * len(used) + np.searchsorted(used, of_rows[z, y])) * _STRIP
    ends = np.searchsorted(z, np.arange(len(widths) + 1))
    # A ring of the latest rows. Its size is a power of two, and it starts on a cache line.
    size = 1 << ((2 * halo[1] + 1) * len(used) * _STRIP - 1).bit_length()
    table = np.empty(size + 16, block.dtype)
    table = table[-table.ctypes.data % 64 // block.itemsize :][:size]
    out = np.full((depth, height, strips), 0 if is_sum else np.inf, block.dtype)
    _join_rows(block, block.dtype.type(sign), is_sum, used, entries, ends, table, out)
    if _STRIP < length < strips:  # the last strip started early, to end with the row
        out[..., length - _STRIP : length] = out[..., strips - _STRIP :].copy()
    return out[..., :length]


@simd.inlined
def _times(a: Any, sign: Any) -> Any:
    return a[0] * sign, a[1] * sign, a[2] * sign, a[3] * sign


@simd.inlined
def _join(a: Any, b: Any, is_sum: bool) -> Any:
    if is_sum:
        return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]
    least = simd.minimum
    return least(a[0], b[0]), least(a[1], b[1]), least(a[2], b[2]), least(a[3], b[3])


@kernel(**simd.without_reference_counts())
def _join_rows(
    block: np.ndarray,
    sign: Any,
    is_sum: bool,
    used: np.ndarray,
    entries: np.ndarray,
    ends: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    (slices, lines, length), (depth, height, pitch) = block.shape, out.shape
    rz, rx, ring, step = len(ends) - 2, used[-1], len(table) - 1, len(used) * _STRIP
    for z in range(slices):
        for x in range(0, pitch, _STRIP):
            for line in range(lines):
                at = (z * lines + line) * length + min(x + rx, length - rx - _STRIP)
                run, width = _times(load_four(block, at), sign), 0
                for k in range(len(used)):
                    while width < used[k]:
                        width += 1
                        left = _times(load_four(block, at - width), sign)
                        right = _times(load_four(block, at + width), sign)
                        run = _join(run, _join(left, right, is_sum), is_sum)
                    store_four(table, (line * step + k * _STRIP) & ring, run)
                y = line - (lines - height)
                if y < 0:
                    continue
                for dz in range(max(0, rz - z, z - rz - depth + 1), rz + 1):
                    if z - rz - dz < 0 and z - rz + dz >= depth:
                        break
                    first, last = np.uint64(ends[dz]), np.uint64(ends[dz + 1])
                    if first == last:
                        break
                    disc = load_four(table, (y * step + entries[first]) & ring)
                    for j in range(first + np.uint64(1), last):
                        disc = _join(disc, load_four(table, (y * step + entries[j]) & ring), is_sum)
                    for target in range(z - rz - dz, z - rz + dz + 1, max(2 * dz, 1)):
                        if 0 <= target < depth:
                            to = (target * height + y) * pitch + x
                            store_four(out, to, _join(load_four(out, to), disc, is_sum))
