"""Nonlinear complex diffusion."""

from collections.abc import Iterator, Sequence
from math import cos, exp, pi, sin
from typing import Annotated, Any, NamedTuple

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
    reduction,
)
from gfflow_nodes._shared.arithmetic_steps import constant_like
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import smooth, trim
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes._shared.statistics.summaries import extrema
from gfflow_nodes.diffusion.numerics import flow, least
from gfflow_nodes.diffusion.stepping import SAFETY, Beta, Steps, TimeStep, check_heat, heat_limit
from gfflow_nodes.diffusion.tuning import NoiseSigma, Tuned, level, settle, tune
from gfflow_nodes.filters.gaussian import gaussian

_THETA = pi / 30
_BETA_MIN = 2.0
_BRIGHTNESS_SIGMA = 10.0
_CONDUCTANCE_SIGMA = 0.5


class _Complex(NamedTuple):
    real: Image
    imaginary: Image


def _check(adaptive: bool, beta_min: float | None) -> None:
    if beta_min is not None and not adaptive:
        raise ValueError("beta_min has no effect unless adaptive is true. Leave it out.")


@composite(
    check=[_check, check_heat],
    examples=[{"beta": 20, "steps": 2}, {"beta": 20, "steps": 3, "adaptive": False}],
)
def ncdf(
    image: Field,
    mask: Mask | None = None,
    *,
    beta: Beta = "auto",
    steps: Steps = "auto",
    dt: TimeStep = None,
    adaptive: Annotated[bool, param("Let β follow the brightness, and dt the change.")] = True,
    beta_min: Annotated[
        float | None,
        param('β where the image is brightest: 2, or 2/255 of its range if beta is "auto".', gt=0),
    ] = None,
    noise: NoiseSigma = "auto",
    ctx: Context,
) -> Field:
    """Nonlinear complex diffusion, which finds edges by the Laplacian and so keeps ramps.

    ∂I/∂t = div(c ∇I) for a complex I, with θ = π/30 and c = e^(iθ) / (1 + (Im I / βθ)²), smoothed
    by a 3^d Gaussian of σ 0.5. The result is Re I, whose sum stays. dt is at most 1 / (2 Σ h_k⁻²).

    If `adaptive`, β runs from `beta` to `beta_min` as Re I, under a 3^d Gaussian of σ 10, goes from
    its least to its greatest; and each step is dt · (0.25 + 0.75 exp(−max |Re ∂I/∂t| / |Re I|)),
    but at most dt · cos θ, dt being the limit unless given.

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    References
    ----------
    Gilboa, Sochen and Zeevi (2004), Image enhancement and denoising by complex diffusion processes.
    IEEE Trans. Pattern Anal. Mach. Intell. 26(8), 1020–1036.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.ncdf(noisy)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 5
    """
    dt = dt or heat_limit(ctx.h) * (1 if adaptive else SAFETY)
    note(dt=dt)
    lowest = beta_min or _BETA_MIN
    if adaptive and beta_min is None and beta == "auto":
        lowest = _scaled_beta_min(*extrema(image, mask))
        note(beta_min=lowest)
    settings = {"dt": dt, "beta_min": lowest if adaptive else None}
    beta, steps = settle(_tune, image, mask, beta, steps, noise, **settings)
    return _ncdf(image, constant_like(image, value=0), beta, steps=steps, **settings).real


@formula()
def _scaled_beta_min(low: Scalar, high: Scalar) -> Scalar:
    return _BETA_MIN * level(low, high)


@iteration()
def _ncdf(
    real: Image, imaginary: Image, beta: Scalar, beta_min: Scalar | None, *, steps: int, dt: float
) -> _Complex:
    """With no `beta_min`, it is not adaptive."""
    if beta_min is None:
        return _move(real, imaginary, *_rates(real, imaginary, None, beta), dt)
    brightness = gaussian(real, sigma=_BRIGHTNESS_SIGMA, size=3)
    betas = _local_beta(brightness, *extrema(brightness), beta, beta_min)
    rates = _rates(real, imaginary, betas, beta)
    return _move(real, imaginary, *rates, _time_step(real, rates.real, dt=dt))


def _between(g: np.ndarray, low: float, high: float, beta: float, beta_min: float) -> np.ndarray:
    share = (g - low) / (high - low or 1.0)
    return (1 - share) * float(beta) + share * float(beta_min)


@local(cost=2)
def _local_beta(g: Image, low: Scalar, high: Scalar, beta: Scalar, beta_min: Scalar) -> Image:
    return _between(g, low, high, beta, beta_min)


def _derive(real: np.ndarray, imaginary: np.ndarray, beta: Any, h: Sequence[float]) -> _Complex:
    """∂I/∂t, from blocks with a halo of 2."""
    one = [1] * len(h)
    with np.errstate(over="ignore"):
        ratio = imaginary / np.maximum(beta * _THETA, least(real.dtype), dtype=real.dtype)
        size = smooth(1 / (1 + ratio * ratio), gaussian_weights(_CONDUCTANCE_SIGMA, h, one))
    a, b = (flow(trim(part, one), size, h) for part in (real, imaginary))
    return _Complex(cos(_THETA) * a - sin(_THETA) * b, sin(_THETA) * a + cos(_THETA) * b)


@local(halo=2, cost=14, workspace=lambda ctx: 6 * ctx.dtype.itemsize)
def _rates(
    real: Image, imaginary: Image, betas: Image | None, beta: Scalar, *, ctx: Context
) -> _Complex:
    return _derive(real, imaginary, float(beta) if betas is None else betas, ctx.h)


def _fastest(real: np.ndarray, rate: np.ndarray) -> float:
    """The greatest relative change. A voxel at 0 that changes at all gives the shortest step."""
    with np.errstate(over="ignore"):
        return float((np.abs(rate) / np.maximum(np.abs(real), least(real.dtype))).max())


def _shortened(fastest: float, dt: float) -> Scalar:
    # Past cos θ of the limit, the complex c would let a faint chequerboard grow.
    return dt * min(0.25 + 0.75 * exp(-fastest), cos(_THETA))


@reduction(merge=max, finish=_shortened, cost=2)
def _time_step(real: Image, rate: Image, *, dt: float) -> float:
    return _fastest(real, rate)


@local(cost=2)
def _move(real: Image, imaginary: Image, rate: Image, turn: Image, dt: Scalar) -> _Complex:
    return _Complex(real + dt * rate, imaginary + dt * turn)


@formula()
def _tune(request: Scalar, *, dt: float, beta_min: float | None, ctx: Context) -> Tuned:
    h, blur = ctx.h, gaussian_weights(_BRIGHTNESS_SIGMA, ctx.h, [1] * ctx.ndim)

    def evolve(real: np.ndarray, beta: float) -> Iterator[np.ndarray]:
        imaginary, betas = np.zeros_like(real), np.asarray(beta)
        while True:
            if beta_min is not None:
                g = smooth(mirror(real), blur)
                betas = mirror(_between(g, g.min(), g.max(), beta, beta_min), 2)
            rate, turn = _derive(mirror(real, 2), mirror(imaginary, 2), betas, h)
            step = dt if beta_min is None else _shortened(_fastest(real, rate), dt)
            real, imaginary = real + step * rate, imaginary + step * turn
            yield real

    return tune(evolve, request)
