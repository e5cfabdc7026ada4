"""Eigenvalues and eigenvectors of a small symmetric matrix at every voxel.

Jacobi rotations, a fixed number of them, so that the loops run over voxels and vectorise. Unlike
the closed form for 3 × 3, they stay accurate where eigenvalues meet.
"""

from itertools import combinations
from typing import Any

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.kernels.simd import inlined

_RUN = 512
"""Voxels rotated at a time, so that they stay in the cache."""


def eigen(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `values[i]`, in no order, and unit `vectors[i, k]` of a tensor's upper triangle."""
    d = len(tensor)
    matrix = tensor.reshape(d, d, -1).copy()
    vectors = np.zeros_like(matrix)
    vectors[range(d), range(d)] = 1
    _diagonalize(matrix, vectors, *_rotations(tensor))
    return matrix[range(d), range(d)].reshape(tensor.shape[1:]), vectors.reshape(tensor.shape)


def eigenvalues(tensor: np.ndarray) -> np.ndarray:
    """The `values` of `eigen` alone, in order of falling magnitude."""
    matrix = contiguous(tensor).reshape(len(tensor), len(tensor), -1)
    values = np.empty(matrix.shape[1:], tensor.dtype)
    _sorted_diagonal(matrix, *_rotations(tensor), values)
    return values.reshape(tensor.shape[1:])


def _rotations(tensor: np.ndarray) -> tuple[np.ndarray, Any]:
    """The planes to rotate in, and the share of the diagonal that is too small to rotate away."""
    sweeps = 1 if len(tensor) == 2 else 4 if tensor.dtype == np.float32 else 6
    pairs = np.array([*combinations(range(len(tensor)), 2)] * sweeps)
    return pairs, tensor.dtype.type(np.finfo(tensor.dtype).eps / 16)


def sort_by_magnitude(values: np.ndarray, *others: np.ndarray) -> None:
    """Put `values[i]` in order of falling magnitude at each voxel, and `others[i]` with them."""
    for i, j in combinations(range(len(values)), 2):
        swap = np.abs(values[j]) > np.abs(values[i])
        for a in (values, *others):
            a[i], a[j] = np.where(swap, a[j], a[i]), np.where(swap, a[i], a[j])


@kernel
def _diagonalize(a: np.ndarray, vectors: np.ndarray, pairs: np.ndarray, small: float) -> None:
    cos, sin = np.empty(_RUN, a.dtype), np.empty(_RUN, a.dtype)
    for start in range(0, a.shape[2], _RUN):
        run = slice(start, start + _RUN)
        for p, q in pairs:
            _annul(a[p, p, run], a[q, q, run], a[p, q, run], small, cos, sin)
            for k in range(len(a)):
                _turn(vectors[p, k, run], vectors[q, k, run], cos, sin)
                if k != p and k != q:
                    _turn(a[min(k, p), max(k, p), run], a[min(k, q), max(k, q), run], cos, sin)


@kernel
def _sorted_diagonal(tensor: np.ndarray, pairs: np.ndarray, small: float, out: np.ndarray) -> None:
    d = len(tensor)
    a = np.empty((d, d, _RUN), out.dtype)
    cos, sin = np.empty(_RUN, out.dtype), np.empty(_RUN, out.dtype)
    for start in range(0, out.shape[1], _RUN):
        n = min(_RUN, out.shape[1] - start)
        for p in range(d):
            for q in range(p, d):
                _copy(tensor[p, q, start : start + n], a[p, q])
        for p, q in pairs:
            if _is_negligible(a[p, p, :n], a[q, q, :n], a[p, q, :n], small):
                a[p, q].fill(0)
                continue
            _annul(a[p, p, :n], a[q, q, :n], a[p, q, :n], small, cos, sin)
            k = 3 - p - q
            if k < d:
                _turn(a[min(k, p), max(k, p), :n], a[min(k, q), max(k, q), :n], cos, sin)
        for p in range(d):
            for q in range(p + 1, d):
                _larger_first(a[p, p, :n], a[q, q, :n])
            _copy(a[p, p, :n], out[p, start:])


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _is_negligible(pp: np.ndarray, qq: np.ndarray, pq: np.ndarray, small: float) -> bool:
    """Whether `_annul` would rotate none of these."""
    is_any_large = False
    for i in range(len(pp)):
        is_any_large |= not abs(pq[i]) <= small * (abs(pp[i]) + abs(qq[i]))
    return not is_any_large


@inlined
def _larger_first(x: np.ndarray, y: np.ndarray) -> None:
    for i in range(len(x)):
        a, b = x[i], y[i]
        x[i], y[i] = (b if abs(b) > abs(a) else a), (a if abs(b) > abs(a) else b)


@kernel
def _annul(
    pp: np.ndarray, qq: np.ndarray, pq: np.ndarray, small: float, cos: np.ndarray, sin: np.ndarray
) -> None:
    """Find the rotation that makes `pq` zero, and apply it to these three entries."""
    zero, one = pp.dtype.type(0), pp.dtype.type(1)
    for i in range(len(pp)):
        first, second, mixed = pp[i], qq[i], pq[i]
        cot = (second - first) / (mixed + mixed)
        tan = one / (abs(cot) + np.sqrt(cot * cot + one))
        tan = -tan if cot < 0 else tan
        # Rotating by next to nothing would only breed subnormal numbers, which are slow.
        tan = tan if abs(mixed) > small * (abs(first) + abs(second)) else zero
        scale = one / np.sqrt(tan * tan + one)
        cos[i], sin[i] = scale, tan * scale
        pp[i], qq[i], pq[i] = first - tan * mixed, second + tan * mixed, zero


@kernel
def _turn(x: np.ndarray, y: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    for i in range(len(x)):
        x[i], y[i] = cos[i] * x[i] - sin[i] * y[i], sin[i] * x[i] + cos[i] * y[i]
