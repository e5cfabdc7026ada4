"""u = (−Δ)^(−ε/2) I, whose gradient is the fractional gradient of `rbaf`."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gfflow import Context, Image, local
from gfflow_nodes._shared.filtering.stencils import weigh_differences
from gfflow_nodes._shared.filtering.transforms import angles, cosine, inverse_cosine
from gfflow_nodes._shared.filtering.valid_filters import trim
from gfflow_nodes._shared.kernels.rows import neighbours
from gfflow_nodes._shared.statistics.sample import mirror


def potential(image: Image, epsilon: float, radius: int | None) -> Any:
    """In a composite: u, from the whole image or from the voxels within `radius`."""
    if not epsilon:
        return image
    if radius:
        return _near_potential(image, epsilon=epsilon, radius=radius)
    return inverse_cosine(_weigh_cosines(cosine(image), epsilon=epsilon))


def stack_potential(
    like: np.ndarray, epsilon: float, radius: int | None, h: tuple[float, ...]
) -> Callable[[np.ndarray], np.ndarray]:
    """The function that gives u for stacks of windows `like` this one."""
    from scipy import fft

    axes = range(1, like.ndim)
    theta = np.ix_(*(np.pi * np.arange(n) / n for n in like.shape[1:]))
    symbol = _symbol(theta, epsilon, h).astype(like.dtype)

    def of(windows: np.ndarray) -> np.ndarray:
        if radius:
            halo = _ball(epsilon, radius, h)[0].tolist()
            return _convolve(mirror(windows, halo), epsilon, radius, h)
        return fft.idctn(symbol * fft.dctn(windows, axes=axes), axes=axes, overwrite_x=True)

    return of


def _symbol(theta: Sequence[np.ndarray], epsilon: float, h: Sequence[float]) -> np.ndarray:
    """The eigenvalues of (−Δ)^(−ε/2), with 0 for the constant."""
    lines = [(2 * np.sin(t / 2) / edge) ** 2 for t, edge in zip(theta, h, strict=True)]
    total = sum(lines[1:], lines[0])
    if not total.flat[0]:
        total.flat[0] = np.inf
    return total ** (-epsilon / 2)


@local(cost=8, workspace=lambda ctx: 2 * ctx.dtype.itemsize)
def _weigh_cosines(spectrum: Image, *, epsilon: float, ctx: Context) -> Image:
    return spectrum * _symbol([t.astype(ctx.dtype) for t in angles(ctx)], epsilon, ctx.h)


@lru_cache(maxsize=16)
def _ball(epsilon: float, radius: int, h: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """The kernel of (−Δ)^(−ε/2) within `radius`: its halo, offsets, their weights, and its sum."""
    period = 64
    theta = np.ix_(*[2 * np.pi * np.arange(period) / period] * len(h))
    whole = np.fft.ifftn(_symbol(theta, epsilon, h)).real
    offsets = neighbours(len(h), radius)
    offsets = offsets[np.linalg.norm(offsets * h, axis=1) <= radius]
    weights = whole[*offsets.T]
    return offsets.max(axis=0), offsets, weights, whole.flat[0] + weights.sum()


def _convolve(block: np.ndarray, epsilon: float, radius: int, h: tuple[float, ...]) -> np.ndarray:
    halo, offsets, weights, total = _ball(epsilon, radius, h)
    stacked = (block.ndim - len(h), 0)
    offsets = np.pad(offsets, [(0, 0), stacked])
    differences = weigh_differences(block, np.pad(halo, stacked).tolist(), offsets, weights)
    return differences + float(total) * trim(block, halo.tolist())


@local(
    halo=lambda epsilon, radius, ctx: _ball(epsilon, radius, ctx.h)[0],
    cost=lambda epsilon, radius, ctx: 2 + 0.2 * len(_ball(epsilon, radius, ctx.h)[1]),
    workspace=lambda ctx: 2 * ctx.dtype.itemsize,
)
def _near_potential(image: Image, *, epsilon: float, radius: int, ctx: Context) -> Image:
    return _convolve(image, epsilon, radius, ctx.h)
