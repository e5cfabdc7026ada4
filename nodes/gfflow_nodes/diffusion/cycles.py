"""Fast explicit diffusion: cycles of n stencil steps that last (n² + n) / 3 times as long as one.

With A the diffusion operator, fixed for the cycle, and I₋₁ = I₀, a cycle is

    I_{k+1} = a_k (I_k + dt A I_k) + (1 − a_k) I_{k−1},     a_k = (4k + 2) / (2k + 3).

This equals n explicit steps of the sizes dt / (2 cos²(π (2k + 1) / (4n + 2))), and is stable for
every dt at which one plain step is. In this form, rounding errors do not grow within the cycle.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np

from gfflow import Context, Image, kernel, local
from gfflow_nodes._shared.sample import mirror
from gfflow_nodes.diffusion.stepping import Rows, flow, line, over_edges

_LENGTH = {2: 6, 4: 12}
"""The n of a cycle, by the order of the equation."""
_FEWEST = 3
"""The conductance is found anew at least this often, as it changes much while the noise goes."""


def longest(limit: float, order: int) -> float:
    """The time that a cycle lasts, when its dt is `limit`."""
    return limit * (_LENGTH[order] ** 2 + _LENGTH[order]) / 3


def schedule(steps: int, dt: float, limit: float, order: int) -> tuple[int, float]:
    """How many cycles reach the time steps · dt, and their own dt."""
    count = max(min(int(steps), _FEWEST), ceil(steps * dt / longest(limit, order) - 1e-9))
    return count, steps * dt / (max(count, 1) * longest(1, order))


def _weights(order: int) -> list[float]:
    return [(4 * k + 2) / (2 * k + 3) for k in range(_LENGTH[order])]


def cycle(image: Image, c: Image, dt: Any, order: int) -> Any:
    """In a composite: one cycle of ∂I/∂t = div(c ∇I), or of −Δ(c ΔI) at order 4."""
    before = image
    for weight in _weights(order):
        before, image = image, _substep(image, before, c, weight=weight, dt=dt, order=order)
    return image


def cycle_stack(
    windows: np.ndarray, c: np.ndarray, dt: float, order: int, h: Sequence[float]
) -> np.ndarray:
    """The same for a stack of windows."""
    halo = order // 2
    c, now = mirror(c, halo), mirror(windows, halo)
    before = now
    for weight in _weights(order):
        windows = _advance(now, before, c, weight, dt, order, h)
        before, now = now, mirror(windows, halo)
    return windows


@local(
    halo=lambda order: order // 2,
    cost=lambda order: order,
    workspace=lambda ctx: ctx.dtype.itemsize,
)
def _substep(
    image: Image, before: Image, c: Image, *, weight: float, dt: float, order: int, ctx: Context
) -> Image:
    return _advance(image, before, c, weight, dt, order, ctx.h)


def _advance(
    block: np.ndarray,
    before: np.ndarray,
    c: np.ndarray,
    weight: float,
    dt: float,
    order: int,
    h: Sequence[float],
) -> np.ndarray:
    """I_{k+1}, on blocks with a halo of half the order."""
    rows = Rows.of(block, len(h), order // 2)
    numbers = block.dtype.type(weight - 1), line(block), line(before), rows.starts
    if order == 2:
        out = flow(block, c, h)
        _extrapolate(block.dtype.type(weight * dt), *numbers, out.reshape(len(rows.starts), -1))
        return out
    out, weights = rows.empty(block.dtype), over_edges(1, 2, h, block)
    _fourth(block.dtype.type(-weight * dt), *numbers, line(c), rows.strides, weights, out)
    return out.reshape(rows.shape)


@kernel
def _extrapolate(
    rate: float, carry: float, f: np.ndarray, old: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    """`out` holds A I at first."""
    for row in range(len(starts)):
        at, result = np.uint64(starts[row]), out[row]
        for i in range(np.uint64(len(result))):  # unsigned: no check for wrapping around
            result[i] = f[at + i] + (rate * result[i] + carry * (f[at + i] - old[at + i]))


@kernel
def _fourth(
    rate: float,
    carry: float,
    f: np.ndarray,
    old: np.ndarray,
    starts: np.ndarray,
    c: np.ndarray,
    strides: tuple,
    weights: tuple,
    out: np.ndarray,
) -> None:
    # c ΔI along the flat block. The values at the ends of rows are wrong, and are never read.
    bend, first = np.empty_like(f), np.uint64(strides[0])
    for i in range(np.uint64(len(f) - 2 * strides[0])):
        here, total = f[first + i], f.dtype.type(0)
        for k in range(len(strides)):
            after, behind = np.uint64(strides[0] + strides[k]), np.uint64(strides[0] - strides[k])
            total += weights[k] * ((f[after + i] - here) + (f[behind + i] - here))
        bend[first + i] = c[first + i] * total
    for row in range(len(starts)):
        at, result = np.uint64(starts[row]), out[row]
        for i in range(np.uint64(len(result))):
            here, total = bend[at + i], f.dtype.type(0)
            for k in range(len(strides)):
                after, behind = at + np.uint64(strides[k]), at - np.uint64(strides[k])
                total += weights[k] * ((bend[after + i] - here) + (bend[behind + i] - here))
            result[i] = f[at + i] + (rate * total + carry * (f[at + i] - old[at + i]))
