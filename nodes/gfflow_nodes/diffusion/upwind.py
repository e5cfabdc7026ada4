"""The upwind gradient: differences that look away from the nearest edge, and so never cross it."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.filtering.valid_filters import shifted, trim
from gfflow_nodes.diffusion.numerics import RowLayout, by_rows, flow, over_edges
from gfflow_nodes.diffusion.stepping import heat_limit


def heat_steps(sigma: float, h: Sequence[float]) -> int:
    """How many stable steps of heat flow make a variance of σ² along each axis."""
    return ceil(sigma**2 / 2 / (0.9 * heat_limit(h)))


def heat(block: np.ndarray, dt: float, h: Sequence[float]) -> np.ndarray:
    """One step of heat flow. The halo is 1."""
    return trim(block, [1] * len(h)) + dt * flow(block, None, h)


def directions(g: np.ndarray, is_first: Sequence[np.ndarray]) -> np.ndarray:
    """From G with a halo of 1: bit k is set where the difference along axis k is forward."""
    d = len(is_first)
    bits = np.zeros(trim(g, [1] * d).shape, np.uint8)
    for k in range(d):
        after, before = shifted(g, d, k, 1), shifted(g, d, k, -1)
        bits |= ((after > before) | ((after == before) & is_first[k])).view(np.uint8) << k
    return bits


def upwind_length(block: np.ndarray, bits: np.ndarray, h: Sequence[float]) -> np.ndarray:
    """|∇ᵘᵖI|. The halo is 1."""
    return by_rows(_length, [block, bits], over_edges(1, 1, h, block))


@kernel
def _length(f: np.ndarray, bits: np.ndarray, scales: tuple, layout: RowLayout) -> None:
    starts, strides, out = layout
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):  # unsigned: no check for wrapping around
            here, own, squares = f[np.uint64(at) + i], bits[np.uint64(at) + i], f.dtype.type(0)
            for k in range(len(strides)):
                after, before = f[np.uint64(at + strides[k]) + i], f[np.uint64(at - strides[k]) + i]
                slope = scales[k] * ((after if own & (1 << k) else before) - here)
                squares += slope * slope
            result[i] = np.sqrt(squares)


def descend(
    block: np.ndarray, c: np.ndarray, bits: np.ndarray, dt: float, h: Sequence[float]
) -> np.ndarray:
    """I − dt · Dᵀ(c D I), D being the upwind gradient. The halo is 1.

    A face conducts with the c of each voxel whose difference it is: of none, one or both.
    """
    return by_rows(_descend, [block, c, bits], over_edges(dt, 2, h, block))


@kernel
def _descend(
    f: np.ndarray, c: np.ndarray, bits: np.ndarray, weights: tuple, layout: RowLayout
) -> None:
    starts, strides, out = layout
    zero = f.dtype.type(0)
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):
            middle, total = np.uint64(at) + i, zero
            here, own = f[middle], c[middle]
            for k in range(len(strides)):
                after, before = np.uint64(at + strides[k]) + i, np.uint64(at - strides[k]) + i
                bit, next_c, last_c = 1 << k, c[after], c[before]
                is_forward = bits[middle] & bit
                ahead = (own if is_forward else zero) + (zero if bits[after] & bit else next_c)
                behind = (zero if is_forward else own) + (last_c if bits[before] & bit else zero)
                total += weights[k] * (ahead * (f[after] - here) + behind * (f[before] - here))
            result[i] = here + total
