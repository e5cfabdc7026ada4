"""Mean curvature flow that slows down at edges."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil
from typing import Annotated

import numpy as np

from gfflow import (
    Context,
    Field,
    Image,
    Mask,
    Scalar,
    composite,
    formula,
    iteration,
    kernel,
    local,
    param,
)
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import smooth, trim
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.diffusion.numerics import RowLayout, by_rows, over_edges, stopping
from gfflow_nodes.diffusion.stepping import Beta, Steps, TimeStep, check_heat, heat_dt
from gfflow_nodes.diffusion.tuning import NoiseSigma, Tuned, settle, tune


@composite(
    check=check_heat, examples=[{"beta": 20, "steps": 3}, {"beta": 9, "steps": 2, "sigma": 0}]
)
def curvature_flow(
    image: Field,
    mask: Mask | None = None,
    *,
    sigma: Annotated[
        float, param("Find the edges after a Gaussian this wide.", ge=0, le=100, unit="length")
    ] = 1.0,
    beta: Beta = "auto",
    steps: Steps = "auto",
    dt: TimeStep = None,
    noise: NoiseSigma = "auto",
    ctx: Context,
) -> Field:
    """Smooth along edges and never across them: ∂I/∂t = g |∇I| div(∇I / |∇I|).

    This is the filter of Alvarez, Lions and Morel, with g = 1 / (1 + (|∇G_σ ∗ I| / β)²). Each
    level line moves at g times its curvature, so specks shrink away and straight edges stay. With a
    very large β it is plain mean curvature flow. The image's sum does not stay.

    |∇I| div(∇I / |∇I|) is ΔI − nᵀ H n by central differences, with n the unit gradient. Where the
    gradient is 0, it is the mean of that over all n. dt is at most 1 / (2 Σ h_k⁻²).

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.tile(np.repeat([0.0, 90.0], [7, 3]), (7, 1))
    >>> image[3, 2] = 50
    >>> np.abs(ops.curvature_flow(image, beta=100, steps=40)[3]).round(-1)
    array([ 0.,  0.,  0.,  0.,  0.,  0.,  0., 90., 90., 90.])
    """
    dt = heat_dt(dt, ctx)
    beta, steps = settle(_tune, image, mask, beta, steps, noise, dt=dt, sigma=sigma)
    return _curvature_flow(image, beta, steps=steps, dt=dt, sigma=sigma).image


@iteration()
def _curvature_flow(image: Image, beta: Scalar, *, steps: int, dt: float, sigma: float) -> Image:
    return _step(image, beta, dt=dt, sigma=sigma)


def _radii(sigma: float, h: Sequence[float]) -> list[int]:
    return [ceil(3 * sigma / edge) for edge in h]


def _halo(sigma: float, ctx: Context) -> list[int]:
    return [radius + 1 for radius in _radii(sigma, ctx.h)]


@local(halo=_halo, cost=20, workspace=lambda ctx: 4 * ctx.dtype.itemsize)
def _step(image: Image, beta: Scalar, *, dt: float, sigma: float, ctx: Context) -> Image:
    return _advance(image, beta, dt, sigma, ctx.h)


@formula()
def _tune(request: Scalar, *, dt: float, sigma: float, ctx: Context) -> Tuned:
    def evolve(windows: np.ndarray, beta: float) -> Iterator[np.ndarray]:
        while True:
            yield (windows := _advance(mirror(windows, _halo(sigma, ctx)), beta, dt, sigma, ctx.h))

    return tune(evolve, request)


def _advance(
    block: np.ndarray, beta: float, dt: float, sigma: float, h: Sequence[float]
) -> np.ndarray:
    radii = _radii(sigma, h)
    blurred = smooth(block, gaussian_weights(sigma, h, radii))
    move = partial(_move, stopping(blurred, beta, h).reshape(-1), dt)
    return by_rows(move, [trim(block, radii)], over_edges(1, 1, h, block))


@kernel
def _move(g: np.ndarray, dt: float, f: np.ndarray, scales: tuple, layout: RowLayout) -> None:
    """`g` has no halo. The sums are float64, in which the cubes cannot overflow."""
    starts, strides, out = layout
    ndim = len(strides)
    for row in range(len(starts)):
        result = out[row]
        for i in range(len(result)):
            at = starts[row] + i
            here, squares, laplacian, across = f[at], 0.0, 0.0, 0.0
            for j in range(ndim):
                s = strides[j]
                slope = np.float64(scales[j] * (f[at + s] - f[at - s]))
                bend = np.float64(scales[j] ** 2 * ((f[at + s] - here) + (f[at - s] - here)))
                squares += slope * slope
                laplacian += bend
                across += slope * slope * bend
                for k in range(j):
                    t = strides[k]
                    twist = (f[at + s + t] - f[at + s - t]) - (f[at - s + t] - f[at - s - t])
                    other = np.float64(scales[k] * (f[at + t] - f[at - t]))
                    across += slope * other * (scales[j] * scales[k] * twist) / 2
            along = laplacian - (across / squares if squares else laplacian / ndim)
            result[i] = here + dt * g[row * len(result) + i] * along
