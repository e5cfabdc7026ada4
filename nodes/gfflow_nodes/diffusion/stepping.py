"""What the explicit schemes share: their parameters, their stable steps and their stencils."""

from collections.abc import Sequence
from math import floor, log10
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Scalar, kernel, param
from gfflow_nodes._shared.kernels.rows import contiguous, flat_offsets, row_starts

Beta = Annotated[
    float | Literal["auto"],
    param("The slope β, in the image's units, that tells edges from noise.", gt=0, port=True),
]
Steps = Annotated[int | Literal["auto"], param("How many steps to take.", ge=0)]
TimeStep = Annotated[
    float | None, param("The time step. The default is stable for the image's spacing.", gt=0)
]

SAFETY = 0.8
"""The default step as a share of the limit, at which the finest pattern would never fade."""


class Stepped(NamedTuple):
    image: Image


def stiffness(h: Sequence[float]) -> float:
    """Σ h_k⁻², a quarter of the Laplacian's greatest eigenvalue."""
    return sum(edge**-2 for edge in h)


def heat_limit(h: Sequence[float]) -> float:
    """The greatest stable step of ∂I/∂t = div(c ∇I), for c up to 1."""
    return 1 / (2 * stiffness(h))


def check_stable(dt: float | None, limit: float, ctx: Context) -> None:
    if dt is not None and dt > limit * (1 + 1e-9):
        unit = 10.0 ** (floor(log10(limit)) - 3)
        shown = floor(limit / unit + 1e-7) * unit  # rounded down, so that it can be typed in
        spacing = ", ".join(f"{edge:g}" for edge in ctx.spacing)
        raise ValueError(
            f"dt {dt:g} is unstable: the limit is {shown:.4g} in {ctx.ndim}D at spacing {spacing}. "
            "Give a smaller dt, or leave it out."
        )


def check_heat(dt: float | None, ctx: Context) -> None:
    check_stable(dt, heat_limit(ctx.h), ctx)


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

    Each of `factors` has a number for each axis. The kernel gets the flat blocks, where their rows
    start, the flat step along each axis, the factors, and room for the result's rows.
    """
    shape, ndim = blocks[0].shape, len(factors[0])
    halo = (0,) * (len(shape) - ndim) + (1,) * ndim
    starts = row_starts(shape, halo)
    strides = tuple(flat_offsets(shape[-ndim:], np.eye(ndim, dtype=int)))
    out = np.empty([n - 2 * r for n, r in zip(shape, halo, strict=True)], blocks[0].dtype)
    flat = (contiguous(block).reshape(-1) for block in blocks)
    stencil(*flat, starts, strides, *factors, out.reshape(len(starts), -1))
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
def _laplacian(
    f: np.ndarray, starts: np.ndarray, strides: tuple, weights: tuple, out: np.ndarray
) -> None:
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):  # unsigned: no check for wrapping around
            here, total = f[np.uint64(at) + i], f.dtype.type(0)
            for k in range(len(strides)):
                after, before = np.uint64(at + strides[k]) + i, np.uint64(at - strides[k]) + i
                total += weights[k] * ((f[after] - here) + (f[before] - here))
            result[i] = total


@kernel
def _flow(
    f: np.ndarray,
    c: np.ndarray,
    starts: np.ndarray,
    strides: tuple,
    weights: tuple,
    out: np.ndarray,
) -> None:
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


@kernel
def _stopping(
    f: np.ndarray, starts: np.ndarray, strides: tuple, scales: tuple, out: np.ndarray
) -> None:
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):
            total = one = f.dtype.type(1)
            for k in range(len(strides)):
                rise = f[np.uint64(at + strides[k]) + i] - f[np.uint64(at - strides[k]) + i]
                total += (scales[k] * rise) * (scales[k] * rise)
            result[i] = one / total
