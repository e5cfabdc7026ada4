"""The arithmetic of the explicit schemes: stencils with a halo of 1, and guards for rounding."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gfflow import Context, Image, Scalar, kernel, local
from gfflow_nodes._shared.filtering.stencils import inner_rows
from gfflow_nodes._shared.kernels.rows import contiguous

RowLayout = tuple[np.ndarray, tuple, np.ndarray]
"""Where the rows of flat blocks start, the flat step along each axis, and the result's rows."""


def least(dtype: np.dtype) -> float:
    """A number to divide by in place of 0, far below the values of any image of this dtype."""
    return 1e-30 if dtype == np.float32 else 1e-120


def inverse(beta: float, dtype: np.dtype) -> float:
    """1 / β, kept finite: another node may hand over a β of 0."""
    return 1 / max(float(beta), least(dtype))


def reproducible(total: float) -> Scalar:
    """A sum without its last digits, which follow the chunks and must not decide when to stop."""
    return float(f"{total:.8g}")


def by_rows(stencil: Any, blocks: list[np.ndarray], *factors: tuple) -> np.ndarray:
    """The result of a kernel on blocks, or stacks of them, that have a halo of 1.

    Each of `factors` has a number for each axis. The kernel gets the flat blocks, the factors, and
    a `RowLayout`.
    """
    first, ndim = blocks[0], len(factors[0])
    (flat, starts), strides = inner_rows(first, ndim)
    others = (contiguous(block).reshape(-1) for block in blocks[1:])
    out = np.empty([*first.shape[:-ndim], *(n - 2 for n in first.shape[-ndim:])], first.dtype)
    stencil(flat, *others, *factors, (starts, tuple(strides), out.reshape(len(starts), -1)))
    return out


def over_edges(scale: float, power: int, h: Sequence[float], like: np.ndarray) -> tuple:
    """scale / h_k^power, in the dtype of `like`."""
    return tuple(like.dtype.type(scale / edge**power) for edge in h)


def flow(block: np.ndarray, c: np.ndarray | None, h: Sequence[float]) -> np.ndarray:
    """div(c ∇I), a face having the mean c of its two voxels; with no c, ΔI. The halo is 1."""
    if c is None:
        return by_rows(_laplacian, [block], over_edges(1, 2, h, block))
    return by_rows(_flow, [block, c], over_edges(0.5, 2, h, block))


@kernel
def _laplacian(f: np.ndarray, weights: tuple, layout: RowLayout) -> None:
    starts, strides, out = layout
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):  # unsigned: no check for wrapping around
            here, total = f[np.uint64(at) + i], f.dtype.type(0)
            for k in range(len(strides)):
                after, before = np.uint64(at + strides[k]) + i, np.uint64(at - strides[k]) + i
                total += weights[k] * ((f[after] - here) + (f[before] - here))
            result[i] = total


@kernel
def _flow(f: np.ndarray, c: np.ndarray, weights: tuple, layout: RowLayout) -> None:
    starts, strides, out = layout
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):
            here, own, total = f[np.uint64(at) + i], c[np.uint64(at) + i], f.dtype.type(0)
            for k in range(len(strides)):
                after, before = np.uint64(at + strides[k]) + i, np.uint64(at - strides[k]) + i
                gain = (c[after] + own) * (f[after] - here) + (c[before] + own) * (f[before] - here)
                total += weights[k] * gain
            result[i] = total


def stopping(block: np.ndarray, beta: float, h: Sequence[float]) -> np.ndarray:
    """1 / (1 + (|∇I| / β)²), by central differences. The halo is 1."""
    return by_rows(_stopping, [block], over_edges(inverse(beta, block.dtype) / 2, 1, h, block))


@local(hidden=True, halo=1, cost=2, workspace=0)
def stopping_of(image: Image, beta: Scalar, *, ctx: Context) -> Image:
    """`stopping`, for a composite."""
    return stopping(image, beta, ctx.h)


@kernel
def _stopping(f: np.ndarray, scales: tuple, layout: RowLayout) -> None:
    starts, strides, out = layout
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):
            total = one = f.dtype.type(1)
            for k in range(len(strides)):
                rise = f[np.uint64(at + strides[k]) + i] - f[np.uint64(at - strides[k]) + i]
                total += (scales[k] * rise) * (scales[k] * rise)
            result[i] = one / total
