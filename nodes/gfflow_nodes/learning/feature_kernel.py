"""The features of 64 voxels, from smoothed images: differences and eigenvalues.

The voxels are eight runs of eight along x. The smoothed images ("planes") are flat, have a margin
of one voxel, and are followed by enough spare values for the last run.
"""

from typing import Any, NamedTuple

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.simd import WIDTH, fma, load, maximum, minimum, sqrt, store

GROUP = 64
"""The voxels that are classified together: one for each bit of a word."""
RUNS = GROUP // WIDTH
SMOOTH, DIFFERENCE, GRADIENT, HESSIAN, STRUCTURE = range(5)

_ROOT = (
    0.002301087,
    -0.012341103,
    0.032321301,
    -0.060628295,
    0.105739261,
    -0.222086733,
    1.154694472,
    1.000000045,
)
"""A polynomial, highest power first, within 5e-8 of 2 cos(⅔ arccos s) for s from 0 to 1."""


class FeaturePlanes(NamedTuple):
    """The planes, and the work to do on them."""

    values: np.ndarray
    jobs: np.ndarray
    """Each is its kind, where its plane starts, the step to its next plane, and its first row."""
    strides: np.ndarray
    factors: np.ndarray
    """`factors[job, axis]` is the job's σ in voxels along that axis."""


@kernel(**simd.without_reference_counts())
def fill_group(given: FeaturePlanes, starts: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, which has a row of 64 values for each feature, for the runs at `starts`."""
    planes, jobs, strides, factors = given
    is_3d = len(strides) == 3
    z, y = strides[0], strides[len(strides) - 2]
    for job in range(len(jobs)):
        kind, plane, step, row = jobs[job, 0], jobs[job, 1], jobs[job, 2], jobs[job, 3]
        fz, fy, fx = factors[job, 0], factors[job, -2], factors[job, -1]
        for run in range(RUNS):
            at, to = plane + starts[run], row * GROUP + run * WIDTH
            here = load(planes, at)
            if kind == SMOOTH:
                store(out, to, here)
            elif kind == DIFFERENCE:
                store(out, to, here - load(planes, at + step))
            elif kind == GRADIENT:
                gy, gx = _first(planes, at, y) * fy, _first(planes, at, 1) * fx
                gz = _first(planes, at, z) * fz if is_3d else simd.zeros(planes)
                store(out, to, sqrt(gz * gz + gy * gy + gx * gx) * 0.5)
            else:
                if kind == HESSIAN:
                    yy = _second(planes, at, y, here) * (fy * fy)
                    xx = _second(planes, at, 1, here) * (fx * fx)
                    yx = _mixed(planes, at, y, 1) * (fy * fx)
                else:
                    xx, yx, yy = here, load(planes, at + step), load(planes, at + 2 * step)
                if not is_3d:
                    mean, half = (yy + xx) * 0.5, (yy - xx) * 0.5
                    radius = sqrt(half * half + yx * yx)
                    _put(out, to, mean + radius, kind)
                    _put(out, to + GROUP, mean - radius, kind)
                    continue
                if kind == HESSIAN:
                    zz = _second(planes, at, z, here) * (fz * fz)
                    zy = _mixed(planes, at, z, y) * (fz * fy)
                    zx = _mixed(planes, at, z, 1) * (fz * fx)
                else:
                    zx, zy = load(planes, at + 3 * step), load(planes, at + 4 * step)
                    zz = load(planes, at + 5 * step)
                greatest, middle, least = _eigenvalues(zz, yy, xx, zy, zx, yx)
                _put(out, to, greatest, kind)
                _put(out, to + GROUP, middle, kind)
                _put(out, to + 2 * GROUP, least, kind)


@simd.inlined
def _first(planes: np.ndarray, at: int, stride: int) -> Any:
    return load(planes, at + stride) - load(planes, at - stride)


@simd.inlined
def _second(planes: np.ndarray, at: int, stride: int, here: Any) -> Any:
    return (load(planes, at + stride) - here) + (load(planes, at - stride) - here)


@simd.inlined
def _mixed(planes: np.ndarray, at: int, stride: int, other: int) -> Any:
    return (_first(planes, at + stride, other) - _first(planes, at - stride, other)) * 0.25


@simd.inlined
def _put(out: np.ndarray, to: int, value: Any, kind: int) -> None:
    """The structure tensor holds squares. With the root, every feature follows the contrast."""
    store(out, to, sqrt(maximum(value, 0)) if kind == STRUCTURE else value)


@simd.inlined
def _eigenvalues(zz: Any, yy: Any, xx: Any, zy: Any, zx: Any, yx: Any) -> Any:
    """Of a symmetric 3 × 3 matrix, in falling order, by the cubic's trigonometric solution.

    Where two meet they keep only half their digits, which is plenty for a classifier.
    """
    mean = (zz + yy + xx) * (1 / 3)
    a, b, c = zz - mean, yy - mean, xx - mean
    spread = sqrt((a * a + b * b + c * c) * (1 / 6) + (zy * zy + zx * zx + yx * yx) * (1 / 3))
    unit = 1 / maximum(spread, 1e-18)
    a, b, c, zy, zx, yx = a * unit, b * unit, c * unit, zy * unit, zx * unit, yx * unit
    determinant = a * (b * c - yx * yx) - zy * (zy * c - yx * zx) + zx * (zy * yx - b * zx)
    quarter = minimum(maximum(determinant * 0.25, -0.5), 0.5)
    above, below = spread * _root(sqrt(0.5 + quarter)), spread * _root(sqrt(0.5 - quarter))
    return mean + above, mean + (below - above), mean - below


@simd.inlined
def _root(s: Any) -> Any:
    total = fma(s, _ROOT[0], _ROOT[1])
    for k in range(2, len(_ROOT)):
        total = fma(total, s, _ROOT[k])
    return total


@kernel
def fill_voxels(planes: FeaturePlanes, voxels: np.ndarray, out: np.ndarray) -> None:
    """Fill `out[voxel, row]` for any voxels, with the very numbers that `fill_group` gives."""
    starts, group = np.empty(RUNS, np.int64), np.empty(out.shape[1] * GROUP, np.float32)
    for first in range(0, len(voxels), RUNS):
        for run in range(RUNS):
            starts[run] = voxels[min(first + run, len(voxels) - 1)]
        fill_group(planes, starts, group)
        for run in range(min(RUNS, len(voxels) - first)):
            for row in range(out.shape[1]):
                out[first + run, row] = group[row * GROUP + run * WIDTH]
