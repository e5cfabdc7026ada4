"""Diffusion regularised by a fractional gradient, of the second and the fourth order."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Annotated, Literal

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
    local,
    note,
    param,
)
from gfflow_nodes._shared.rows import neighbours
from gfflow_nodes._shared.stencils import weigh_differences
from gfflow_nodes._shared.transforms import angles, cosine, inverse_cosine
from gfflow_nodes._shared.valid_filters import trim
from gfflow_nodes.diffusion.sample import mirror
from gfflow_nodes.diffusion.stepping import (
    SAFETY,
    Beta,
    Stepped,
    Steps,
    TimeStep,
    check_stable,
    flow,
    heat_limit,
    stiffness,
    stopping,
)
from gfflow_nodes.diffusion.tuning import Noise, Tuned, settle, tune

_EPSILON = {2: 0.1, 4: 0.2}
_SAFETY = {2: SAFETY, 4: 0.64}
"""At the fourth order, this gives the dt = 0.02 of João et al. in 2D."""


def _limit(order: int, h: Sequence[float]) -> float:
    return heat_limit(h) if order == 2 else 1 / (8 * stiffness(h) ** 2)


@composite(
    check=lambda dt, order, ctx: check_stable(dt, _limit(order, ctx.h), ctx),
    examples=[{"beta": 20, "steps": 2}, {"beta": 20, "steps": 2, "order": 4, "radius": 2}],
)
def rbaf(
    image: Field,
    mask: Mask | None = None,
    *,
    beta: Beta = "auto",
    steps: Steps = "auto",
    dt: TimeStep = None,
    order: Annotated[Literal[2, 4], param("The fourth order keeps ramps free of stairs.")] = 2,
    epsilon: Annotated[
        float | None, param("ε: by default 0.1 at order 2, and 0.2 at order 4.", ge=0, lt=1)
    ] = None,
    radius: Annotated[
        int | None,
        param(
            "Cut the fractional kernel here, and need no transforms.", ge=1, le=16, unit="length"
        ),
    ] = None,
    noise: Noise = "auto",
    ctx: Context,
) -> Field:
    """Regularised backward and forward diffusion, which finds edges by a fractional gradient.

        order 2   ∂I/∂t = div(c ∇I)     dt at most 1 / (2 Σ h_k⁻²)
        order 4   ∂I/∂t = −Δ(c ΔI)      dt at most 1 / (8 (Σ h_k⁻²)²)

    with c = 1 / (1 + (|∇u| / β)²) by central differences, and u = (−Δ)^(−ε/2) I in the cosine
    basis, less its mean. The image's sum stays. Each step transforms the whole image, which is
    expensive when it does not fit in memory: then give a `radius`.

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    References
    ----------
    Guidotti (2010), A new well-posed nonlinear nonlocal diffusion. Nonlinear Analysis 72(12),
    4625–4637.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.rbaf(noisy, beta=10, steps=20)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 3
    """
    dt = dt or _SAFETY[order] * _limit(order, ctx.h)
    note(dt=dt)
    epsilon = _EPSILON[order] if epsilon is None else epsilon
    settings = {"dt": dt, "order": order, "epsilon": epsilon, "radius": radius}
    beta, steps = settle(_tune, image, mask, beta, steps, noise, **settings)
    return _rbaf(image, beta, steps=steps, **settings).image


@iteration()
def _rbaf(
    image: Image,
    beta: Scalar,
    *,
    steps: int,
    dt: float,
    order: int,
    epsilon: float,
    radius: int | None,
) -> Stepped:
    if not epsilon:
        u = image
    elif radius:
        u = _near_potential(image, epsilon=epsilon, radius=radius)
    else:
        u = inverse_cosine(_weigh_cosines(cosine(image), epsilon=epsilon))
    return Stepped(_step(image, u, beta, dt=dt, order=order))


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


def _advance(
    block: np.ndarray, u: np.ndarray, beta: float, dt: float, order: int, h: Sequence[float]
) -> np.ndarray:
    """One step, on blocks with a halo of 2."""
    c = stopping(u, beta, h)
    if order == 2:
        change = flow(trim(block, [1] * len(h)), c, h)
    else:
        change = flow(np.multiply(c, flow(block, None, h), out=c), None, h)
    change *= dt if order == 2 else -dt
    return np.add(change, trim(block, [2] * len(h)), out=change)


@local(halo=2, cost=6, workspace=lambda ctx: 2 * ctx.dtype.itemsize)
def _step(image: Image, u: Image, beta: Scalar, *, dt: float, order: int, ctx: Context) -> Image:
    return _advance(image, u, beta, dt, order, ctx.h)


@formula()
def _tune(
    request: Scalar, *, dt: float, order: int, epsilon: float, radius: int | None, ctx: Context
) -> Tuned:
    from scipy import fft

    h, shape, axes = ctx.h, request["windows"].shape[1:], range(1, ctx.ndim + 1)
    theta = np.ix_(*(np.pi * np.arange(n) / n for n in shape))
    symbol = _symbol(theta, epsilon, h).astype(request["windows"].dtype)

    def potential(windows: np.ndarray) -> np.ndarray:
        if radius:
            return _convolve(
                mirror(windows, _ball(epsilon, radius, h)[0].tolist()), epsilon, radius, h
            )
        return fft.idctn(symbol * fft.dctn(windows, axes=axes), axes=axes, overwrite_x=True)

    def evolve(windows: np.ndarray, beta: float) -> Iterator[np.ndarray]:
        while True:
            u = mirror(potential(windows), 2)
            yield (windows := _advance(mirror(windows, 2), u, beta, dt, order, h))

    return tune(evolve, request)
