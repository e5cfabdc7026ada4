"""Fast explicit diffusion: cycles of n stencil steps that last (n² + n) / 3 times as long as one.

With A the diffusion operator, fixed for the cycle, and I₋₁ = I₀, a cycle is

    I_{k+1} = a_k (I_k + dt A I_k) + (1 − a_k) I_{k−1},     a_k = (4k + 2) / (2k + 3).

This equals n explicit steps of the sizes dt / (2 cos²(π (2k + 1) / (4n + 2))), and is stable for
every dt at which one plain step is. In this form, rounding errors do not grow within the cycle.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Image, Scalar, formula, kernel, local, note
from gfflow_nodes._shared.filtering.valid_filters import trim
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.kernels.simd import inlined
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.diffusion.numerics import over_edges
from gfflow_nodes.diffusion.stepping import heat_limit

_LENGTH = {2: 6, 4: 12}
"""The n of a cycle, by the order of the equation."""
_TOGETHER = {2: 6, 4: 4}
"""So many steps share one copy of a tile, whose halo grows with their number."""
_FEWEST = 3
"""The conductance is found anew at least this often, as it changes much while the noise goes."""


def longest(dt: float, order: int) -> float:
    """The time that a cycle lasts."""
    return dt * (_LENGTH[order] ** 2 + _LENGTH[order]) / 3


class _Schedule(NamedTuple):
    cycles: Scalar
    dt: Scalar


def schedule(steps: int, dt: float, order: int, h: Sequence[float]) -> _Schedule:
    """How many cycles reach the time steps · dt, and their own dt."""
    needed = ceil(steps * dt / longest(heat_limit(h, order), order) - 1e-9)
    count = max(min(int(steps), _FEWEST), needed)
    return _Schedule(count, steps * dt / (max(count, 1) * longest(1, order)))


def noted_schedule(steps: Any, dt: float, order: int) -> _Schedule:
    """In a composite: the `schedule`, whose number of cycles goes in the record."""
    found = _schedule(steps=steps, dt=dt, order=order)
    note(cycles=found.cycles)
    return found


@formula()
def _schedule(*, steps: int, dt: float, order: int, ctx: Context) -> _Schedule:
    return schedule(steps, dt, order, ctx.h)


def _weights(order: int) -> list[float]:
    return [(4 * k + 2) / (2 * k + 3) for k in range(_LENGTH[order])]


def cycle(image: Image, c: Image, dt: Any, order: int) -> Any:
    """In a composite: one cycle of ∂I/∂t = div(c ∇I), or of −Δ(c ΔI) at order 4."""
    before, weights, count = image, tuple(_weights(order)), _TOGETHER[order]
    for k in range(0, len(weights), count):
        image, before = _steps(image, before, c, weights=weights[k : k + count], dt=dt, order=order)
    return image


def cycle_stack(
    windows: np.ndarray, c: np.ndarray, dt: float, order: int, h: Sequence[float]
) -> np.ndarray:
    """The same for a stack of windows."""
    halo = [order // 2] * len(h)
    c, now = (np.ascontiguousarray(mirror(each, halo)) for each in (c, windows))
    before, bend = now.copy(), np.empty_like(now)
    rim, shown = _mirror_image(now.shape[1:], order // 2)
    for weight in _weights(order):
        _advance((now, before, c, bend), weight, dt, order, h)
        before, now = now, before
        _copy_within(now.reshape(len(now), -1), rim, shown)
    return np.ascontiguousarray(trim(now, halo))


@lru_cache(maxsize=4)
def _mirror_image(shape: tuple[int, ...], radius: int) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of a window's halo, and those of the voxels that it shows."""
    own = np.arange(prod(shape), dtype=np.uint32).reshape(shape)
    shown = np.pad(trim(own, [radius] * len(shape)), radius, "symmetric")
    return own[own != shown], shown[own != shown]


@kernel
def _copy_within(windows: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
    for window in windows:
        for i in range(len(targets)):
            window[targets[i]] = window[sources[i]]


class _LastTwo(NamedTuple):
    image: Image
    before: Image


@local(
    halo=lambda weights, order: len(weights) * order // 2,
    cost=lambda weights, order: len(weights) * order,
    workspace=lambda ctx: ctx.dtype.itemsize,
)
def _steps(
    image: Image, before: Image, c: Image, *, weights: tuple, dt: float, order: int, ctx: Context
) -> _LastTwo:
    """Each step spoils the outermost voxels that were still right, which uses up the halo."""
    now, before, bend = image.copy(), before.copy(), np.empty_like(image)
    for k, weight in enumerate(weights):
        right = slice(k * order // 2, len(now) - k * order // 2)
        _advance((now[right], before[right], c[right], bend[right]), weight, dt, order, ctx.h)
        before, now = now, before
    return _LastTwo(now, before)


def _advance(blocks: tuple, weight: float, dt: float, order: int, h: Sequence[float]) -> None:
    """`blocks` are I_k, I_{k−1}, c, and room for c ΔI. This replaces I_{k−1} with I_{k+1}.

    The kernels run along the flat block, so the result is wrong within half the order of its faces.
    """
    now, before, c, bend = blocks
    number, strides = now.dtype.type, tuple(n // now.itemsize for n in now.strides[-len(h) :])
    flat = tuple(each.reshape(-1) for each in (contiguous(now), before, contiguous(c), bend))
    if order == 2:
        _second(flat, number(weight * dt), number(weight - 1), strides, over_edges(0.5, 2, h, now))
    else:
        _fourth(flat, number(-weight * dt), number(weight - 1), strides, over_edges(1, 2, h, now))


@kernel
def _second(blocks: tuple, rate: float, carry: float, strides: tuple, weights: tuple) -> None:
    f, old, c, _ = blocks
    first = np.uint64(strides[0])
    for i in range(np.uint64(len(f) - 2 * strides[0])):  # unsigned: no check for wrapping around
        here, own, total = f[first + i], c[first + i], f.dtype.type(0)
        for k in range(len(strides)):
            after = np.uint64(strides[0] + strides[k]) + i
            behind = np.uint64(strides[0] - strides[k]) + i
            gain = (c[after] + own) * (f[after] - here) + (c[behind] + own) * (f[behind] - here)
            total += weights[k] * gain
        old[first + i] = here + (rate * total + carry * (here - old[first + i]))


@kernel
def _fourth(blocks: tuple, rate: float, carry: float, strides: tuple, weights: tuple) -> None:
    f, old, c, bend = blocks
    first = np.uint64(strides[0])
    for i in range(np.uint64(len(f) - 2 * strides[0])):
        bend[first + i] = c[first + i] * _laplacian(f, strides[0], i, strides, weights)
    first = np.uint64(2 * strides[0])
    for i in range(np.uint64(len(f) - 4 * strides[0])):
        here, total = f[first + i], _laplacian(bend, 2 * strides[0], i, strides, weights)
        old[first + i] = here + (rate * total + carry * (here - old[first + i]))


@inlined
def _laplacian(f: np.ndarray, first: int, i: Any, strides: tuple, weights: tuple) -> Any:
    here, total = f[np.uint64(first) + i], f.dtype.type(0)
    for k in range(len(strides)):
        after, behind = np.uint64(first + strides[k]) + i, np.uint64(first - strides[k]) + i
        total += weights[k] * ((f[after] - here) + (f[behind] - here))
    return total
