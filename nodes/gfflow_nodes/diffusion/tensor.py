"""Diffusion that has a direction, taken from the structure tensor."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Annotated, Literal

import numpy as np

from gfflow import (
    Context,
    Field,
    Image,
    Mask,
    Scalar,
    Tensor,
    composite,
    formula,
    iteration,
    local,
    param,
)
from gfflow_nodes._shared.domain import squarable
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import central, smooth, trim
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.diffusion.numerics import least
from gfflow_nodes.diffusion.stepping import Beta, Steps, TimeStep, check_heat, heat_dt
from gfflow_nodes.diffusion.tuning import NoiseSigma, Tuned, settle, tune
from gfflow_nodes.gradient.eigen import eigen
from gfflow_nodes.gradient.structure_tensor import Presmooth, structure_tensor, window_products

_WINDOW = {"edge": 0.5, "coherence": 3.0}
_PEAK = 3.315
"""With this, the flux across an edge is greatest at the slope β."""


@composite(
    check=check_heat,
    examples=[
        {"beta": 5, "steps": 2, "presmooth": 0.5},
        {"beta": 5, "steps": 1, "kind": "coherence", "sigma": 1, "presmooth": 0},
    ],
)
def tensor_diffusion(
    image: Field,
    mask: Mask | None = None,
    *,
    kind: Annotated[
        Literal["edge", "coherence"],
        param("Smooth everywhere but across edges, or only along lines and sheets."),
    ] = "edge",
    beta: Beta = "auto",
    steps: Steps = "auto",
    dt: TimeStep = None,
    sigma: Annotated[
        float | None,
        param(
            "The structure tensor's window: 0.5 for edges, 3 for coherence.",
            ge=0,
            le=1e3,
            unit="length",
        ),
    ] = None,
    presmooth: Presmooth = 0.7,
    alpha: Annotated[float, param("The least diffusion in any direction.", ge=0, le=1)] = 0.001,
    noise: NoiseSigma = "auto",
    ctx: Context,
) -> Field:
    """Edge-enhancing or coherence-enhancing diffusion: ∂I/∂t = div(D ∇I).

    D has the eigenvectors of the structure tensor. For its eigenvalue μ, D has α + (1 − α) g:

        edge        g = 1 − exp(−3.315 (β² / (μ − μ_min))⁴)
        coherence   g = exp(−(β² / (μ_max − μ))²)

    The image's sum stays and its variance falls, but a voxel beside a sharp edge may overshoot a
    little. dt is at most 1 / (2 Σ h_k⁻²).

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    References
    ----------
    Weickert (1999), Coherence-enhancing diffusion filtering. Int. J. Comput. Vis. 31, 111–127.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.tensor_diffusion(noisy, beta=5, steps=10)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 2
    """
    dt = heat_dt(dt, ctx)
    image = squarable(image)
    widths = presmooth, _WINDOW[kind] if sigma is None else sigma
    settings = {"dt": dt, "widths": widths, "kind": kind, "alpha": alpha}
    beta, steps = settle(_tune, image, mask, beta, steps, noise, **settings)
    return _tensor_diffusion(image, beta, steps=steps, **settings).image


@iteration()
def _tensor_diffusion(
    image: Image, beta: Scalar, *, steps: int, dt: float, widths: tuple, kind: str, alpha: float
) -> Image:
    presmooth, sigma = widths
    structure = structure_tensor(image, sigma=sigma, presmooth=presmooth)
    return _step(image, _diffusivity(structure, beta, kind=kind, alpha=alpha), dt=dt)


def _directed(structure: np.ndarray, beta: float, kind: str, alpha: float) -> np.ndarray:
    """D, from the structure tensor."""
    mu, vectors = eigen(structure)
    gap = mu - mu.min(axis=0) if kind == "edge" else mu.max(axis=0) - mu
    square = max(float(beta) ** 2, least(structure.dtype))
    # The bounds change no g by more than rounding, and keep clear of slow subnormal numbers.
    ratio = np.square(square / np.clip(gap, square / 6, square * 1e4))
    g = 1 - np.exp(-_PEAK * np.minimum(ratio * ratio, 12)) if kind == "edge" else np.exp(-ratio)
    weighted = (alpha + (1 - alpha) * g)[:, None] * vectors
    out = np.empty_like(structure)
    for j, k in combinations_with_replacement(range(len(mu)), 2):
        out[j, k] = out[k, j] = sum(weighted[:, j] * vectors[:, k])
    return out


@local(cost=lambda ctx: 10 * ctx.ndim**2, workspace=lambda ctx: 40 * ctx.dtype.itemsize)
def _diffusivity(structure: Tensor, beta: Scalar, *, kind: str, alpha: float) -> Tensor:
    return _directed(structure, beta, kind, alpha)


def _advance(
    block: np.ndarray,
    tensor: np.ndarray,
    dt: float,
    h: Sequence[float],
    borders: Sequence[tuple[bool, bool]],
) -> np.ndarray:
    """One step, on blocks with a halo of 1. `borders` says which of their ends are the image's.

    A face has the mean of its two voxels' D_kk times their difference, and the mean of their
    D_kj ∂_j I. That operator is symmetric, and lies between 0 and the Laplacian.
    """
    d = len(h)
    out = trim(block, [1] * d).copy()
    for k, edge in enumerate(h):
        sides = [int(j != k) for j in range(d)]

        def along(array: np.ndarray, axis: int = k) -> np.ndarray:
            return np.moveaxis(array, axis - d, 0)

        f, own = along(trim(block, sides)), along(trim(tensor[k, k], sides))
        cross = np.zeros_like(f)
        for j in np.flatnonzero(sides).tolist():
            wide = along(trim(block, [side * (i != j) for i, side in enumerate(sides)]), j)
            slope = np.moveaxis((wide[2:] - wide[:-2]) * (0.5 / h[j]), 0, j - d)
            cross += along(slope * trim(tensor[k, j], sides))
        flux = (own[1:] + own[:-1]) * (f[1:] - f[:-1]) * (1 / edge) + (cross[1:] + cross[:-1])
        flux[[end for end, is_border in zip((0, -1), borders[k], strict=True) if is_border]] = 0
        along(out)[...] += 0.5 * dt / edge * (flux[1:] - flux[:-1])
    return out


@local(halo=1, cost=lambda ctx: 4 * ctx.ndim**2, workspace=lambda ctx: 7 * ctx.dtype.itemsize)
def _step(image: Image, tensor: Tensor, *, dt: float, ctx: Context) -> Image:
    borders = [(s.start == 0, s.stop == n) for s, n in zip(ctx.box, ctx.shape, strict=True)]
    return _advance(image, tensor, dt, ctx.h, borders)


@formula()
def _tune(
    request: Scalar, *, dt: float, widths: tuple, kind: str, alpha: float, ctx: Context
) -> Tuned:
    h, halo, borders = ctx.h, [1] * ctx.ndim, [(True, True)] * ctx.ndim
    blur, window = (gaussian_weights(width, h) for width in widths)

    def evolve(windows: np.ndarray, beta: float) -> Iterator[np.ndarray]:
        while True:
            smoothed = smooth(mirror(windows, [*map(len, blur)]), blur)
            gradient = mirror(central(mirror(smoothed), h), [*map(len, window)])
            tensor = _directed(window_products(gradient, window), beta, kind, alpha)
            yield (windows := _advance(mirror(windows), mirror(tensor, halo), dt, h, borders))

    return tune(evolve, request)
