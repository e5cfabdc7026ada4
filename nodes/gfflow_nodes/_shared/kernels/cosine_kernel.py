"""The orthonormal DCT-II and its inverse, for sixteen lines at once.

SciPy's transforms spend most of their time on copying each line in and out. Here the lines lie side
by side in SIMD vectors. A line is reordered: its even voxels, then the odd ones backwards. Its n
numbers then count as n / 2 complex ones, whose Fourier transform gives the cosines' coefficients
four at a time. The inverse is the transpose of all that. Every line meets the same instructions, so
blocks change no bit.
"""

from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.kernels.simd import WIDTH, fma, load, repeat, store

_LINES = 2 * WIDTH
_LONGEST = 8192
_POINT = 2 * _LINES
"""In a buffer, a complex number of each line: a row of real parts, and one of imaginary parts."""


class _TransformTables(NamedTuple):
    rows_in: np.ndarray
    rows_out: np.ndarray
    """For each voxel of a line, its row in the buffer at the start and at the end."""
    radices: np.ndarray
    turns: np.ndarray
    """The roots of unity, as real and imaginary parts."""
    mixes: np.ndarray
    """For each k, a 4 × 4 matrix on the parts of the complex numbers k and −k."""


def suits(length: int) -> bool:
    """Whether `transform` takes lines of this length, and is faster than SciPy on them."""
    if not _LINES <= length <= _LONGEST:
        return False
    radices = _radices(length // 2)
    return 2 * prod(radices) == length and sum(radix % 2 for radix in radices) <= 2


def _radices(count: int) -> list[int]:
    found = []
    for radix in (4, 2, 3, 5):
        while count % radix == 0:
            found.append(radix)
            count //= radix
    return found


@lru_cache(maxsize=16)
def _tables(length: int, inverse: bool) -> _TransformTables:
    half, index = length // 2, np.arange(length)
    voxel_rows = np.where(index % 2, length - 1 - index // 2, index // 2)
    cosine_rows = 2 * (index % half) + index // half
    # Coefficient m is Re(own · Z[m] + other · conj Z[−m]).
    scale = np.sqrt(np.where(index, 0.5, 0.25) / length) * np.exp(-0.5j * np.pi * index / length)
    own, other = (scale * (1 + sign * np.exp(-2j * np.pi * index / length)) for sign in (-1j, 1j))
    parts = np.stack([own.real, -own.imag, other.real, other.imag], axis=1)
    k = np.arange(half // 2 + 1)
    mixes = parts[np.stack([k, half + k, -k % half, half + -k % half], axis=1)]
    mixes[:, 2:] = mixes[:, 2:][..., [2, 3, 0, 1]]
    is_alone = k == -k % half
    pairs = mixes[is_alone, :2, :2] + mixes[is_alone, :2, 2:]
    if inverse:  # With the parts swapped before and after, a Fourier transform is its inverse.
        mixes, pairs = mixes.swapaxes(1, 2)[:, [1, 0, 3, 2]], pairs.swapaxes(1, 2)[:, ::-1]
    mixes[is_alone] = np.tile(pairs, (1, 2, 2)) / 2
    turns = np.exp(-2j * np.pi * np.arange(half) / half).astype(np.complex64).view(np.float32)
    first, last = (cosine_rows, voxel_rows ^ 1) if inverse else (voxel_rows, cosine_rows)
    return _TransformTables(
        first, last, np.array(_radices(half)), turns, mixes.astype(np.float32).ravel()
    )


def transform(block: np.ndarray, axis: int, inverse: bool) -> np.ndarray:
    """Of a float32 block along an axis whose length `suits`."""
    length, stride = block.shape[axis], prod(block.shape[axis + 1 :])
    lines = block.reshape(-1, length, stride)
    planes = len(lines)
    if 1 < stride < _LINES or planes * stride < _LINES:
        lines = np.pad(lines, [(0, 0), (0, 0), (0, _LINES - stride)])
    lines = contiguous(lines)
    out = np.empty_like(lines)
    _transform(lines, *_tables(length, inverse), inverse, out)
    return out[..., :stride].reshape(block.shape)


@kernel
def _transform(
    source: np.ndarray,
    rows_in: np.ndarray,
    rows_out: np.ndarray,
    radices: np.ndarray,
    turns: np.ndarray,
    mixes: np.ndarray,
    inverse: bool,
    out: np.ndarray,
) -> None:
    planes, length, stride = source.shape
    across, planes = (stride, planes) if stride > 1 else (planes, 1)
    work, size = np.empty(2 * length * _LINES, np.float32), length * _LINES
    for plane in range(planes):
        for first in range(0, across, _LINES):
            line = min(first, across - _LINES)
            at = plane * length * stride + line if stride > 1 else line * length
            _gather(source, at, stride, rows_in, work)
            if inverse:
                _mix(work, 0, mixes, length // 2)
            here, step = 0, 1
            for radix in radices:
                _pass(work, here, size - here, turns, radix, step)
                here, step = size - here, step * radix
            if not inverse:
                _mix(work, here, mixes, length // 2)
            _scatter(work, here, rows_out, out, at, stride)


_helper = kernel(**simd.without_reference_counts())


@_helper
def _gather(source: np.ndarray, at: int, stride: int, rows: np.ndarray, work: np.ndarray) -> None:
    n = len(rows)
    if stride > 1:
        for i in range(n):
            store(work, rows[i] * _LINES, load(source, at + i * stride))
            store(work, rows[i] * _LINES + WIDTH, load(source, at + i * stride + WIDTH))
        return
    for lane in range(0, _LINES, WIDTH):
        for start in range(0, n, WIDTH):
            i = min(start, n - WIDTH)
            a = at + lane * n + i
            eight = (
                *(load(source, a), load(source, a + n)),
                *(load(source, a + 2 * n), load(source, a + 3 * n)),
                *(load(source, a + 4 * n), load(source, a + 5 * n)),
                *(load(source, a + 6 * n), load(source, a + 7 * n)),
            )
            square = _transposed(eight)
            for k in range(WIDTH):
                store(work, rows[np.uint64(i + k)] * _LINES + lane, square[k])


@_helper
def _scatter(
    work: np.ndarray, here: int, rows: np.ndarray, out: np.ndarray, at: int, stride: int
) -> None:
    n = len(rows)
    if stride > 1:
        for i in range(n):
            store(out, at + i * stride, load(work, here + rows[i] * _LINES))
            store(out, at + i * stride + WIDTH, load(work, here + rows[i] * _LINES + WIDTH))
        return
    for lane in range(0, _LINES, WIDTH):
        for start in range(0, n, WIDTH):
            i = min(start, n - WIDTH)
            r, a = rows[i:], here + lane
            eight = (
                *(load(work, a + r[0] * _LINES), load(work, a + r[1] * _LINES)),
                *(load(work, a + r[2] * _LINES), load(work, a + r[3] * _LINES)),
                *(load(work, a + r[4] * _LINES), load(work, a + r[5] * _LINES)),
                *(load(work, a + r[6] * _LINES), load(work, a + r[7] * _LINES)),
            )
            square = _transposed(eight)
            for k in range(WIDTH):
                store(out, at + (lane + k) * n + i, square[k])


@simd.inlined
def _transposed(square: Any) -> Any:
    return _shuffled(_shuffled(_shuffled(square)))


@simd.inlined
def _shuffled(v: Any) -> Any:
    low, high = simd.interleave_low, simd.interleave_high
    return (
        *(low(v[0], v[4]), high(v[0], v[4]), low(v[1], v[5]), high(v[1], v[5])),
        *(low(v[2], v[6]), high(v[2], v[6]), low(v[3], v[7]), high(v[3], v[7])),
    )


@_helper
def _pass(
    work: np.ndarray, here: int, there: int, turns: np.ndarray, radix: int, step: int
) -> None:
    """One pass of Stockham's Fourier transform, which needs no reordering afterwards."""
    count = len(turns) // 2
    apart, onward = count // radix * _POINT, step * _POINT
    for p in range(count // (radix * step)):
        for column in range(2 * step):
            within = column // 2 * _POINT + column % 2 * WIDTH
            at, to = here + p * onward + within, there + radix * p * onward + within
            if radix != 4:
                for j in range(radix):
                    total, root = _point(work, at), 0
                    for k in range(1, radix):
                        root += j if root + j < radix else j - radix
                        term = _turned(_point(work, at + k * apart), turns, root * apart // _POINT)
                        total = total[0] + term[0], total[1] + term[1]
                    _put(work, to + j * onward, _turned(total, turns, p * j * step))
                continue
            a, b = _point(work, at), _point(work, at + apart)
            c, d = _point(work, at + 2 * apart), _point(work, at + 3 * apart)
            a, c = (a[0] + c[0], a[1] + c[1]), (a[0] - c[0], a[1] - c[1])
            b, d = (b[0] + d[0], b[1] + d[1]), (b[0] - d[0], b[1] - d[1])
            _put(work, to, (a[0] + b[0], a[1] + b[1]))
            _put(work, to + onward, _turned((c[0] + d[1], c[1] - d[0]), turns, p * step))
            _put(work, to + 2 * onward, _turned((a[0] - b[0], a[1] - b[1]), turns, 2 * p * step))
            _put(work, to + 3 * onward, _turned((c[0] - d[1], c[1] + d[0]), turns, 3 * p * step))


@simd.inlined
def _point(work: np.ndarray, at: int) -> Any:
    return load(work, at), load(work, at + _LINES)


@simd.inlined
def _put(work: np.ndarray, at: int, point: Any) -> None:
    store(work, at, point[0])
    store(work, at + _LINES, point[1])


@simd.inlined
def _turned(point: Any, turns: np.ndarray, root: int) -> Any:
    real, imaginary = repeat(turns, 2 * root), repeat(turns, 2 * root + 1)
    return point[0] * real - point[1] * imaginary, fma(point[0], imaginary, point[1] * real)


@_helper
def _mix(work: np.ndarray, here: int, mixes: np.ndarray, count: int) -> None:
    for k in range(count // 2 + 1):
        for lane in range(here, here + _LINES, WIDTH):
            at, opposite, m = lane + k * _POINT, lane + (count - k if k else 0) * _POINT, 16 * k
            a, b = _point(work, at), _point(work, opposite)
            _put(work, at, (_weighed(a, b, mixes, m), _weighed(a, b, mixes, m + 4)))
            _put(work, opposite, (_weighed(a, b, mixes, m + 8), _weighed(a, b, mixes, m + 12)))


@simd.inlined
def _weighed(a: Any, b: Any, weights: np.ndarray, at: int) -> Any:
    total = fma(a[1], repeat(weights, at + 1), a[0] * repeat(weights, at))
    return fma(b[1], repeat(weights, at + 3), fma(b[0], repeat(weights, at + 2), total))
