"""Perona–Malik diffusion."""

from collections.abc import Iterator, Sequence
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
    kernel,
    local,
    param,
)
from gfflow_nodes._shared.filtering.valid_filters import trim
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.diffusion.numerics import RowLayout, by_rows, inverse, over_edges
from gfflow_nodes.diffusion.stepping import Beta, Steps, TimeStep, check_heat, heat_dt
from gfflow_nodes.diffusion.tuning import NoiseSigma, Tuned, settle, tune


@composite(
    check=check_heat,
    examples=[{"beta": 20, "steps": 7}, {"beta": 20, "steps": 2, "conductance": "exponential"}, {}],
)
def perona_malik(
    image: Field,
    mask: Mask | None = None,
    *,
    beta: Beta = "auto",
    steps: Steps = "auto",
    dt: TimeStep = None,
    conductance: Annotated[
        Literal["quadratic", "exponential"], param("How c falls as the slope grows.")
    ] = "quadratic",
    noise: NoiseSigma = "auto",
    ctx: Context,
) -> Field:
    """Smooth within regions but not across edges: ∂I/∂t = div(c ∇I).

    On each face between two voxels, s is their difference over h_k, and

        quadratic     c = 1 / (1 + (s/β)²)
        exponential   c = exp(−(s/β)²)

    The image's sum stays, and no new extreme appears. dt is at most 1 / (2 Σ h_k⁻²).

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    References
    ----------
    Perona and Malik (1990), Scale-space and edge detection using anisotropic diffusion. IEEE Trans.
    Pattern Anal. Mach. Intell. 12(7), 629–639.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.perona_malik(noisy, beta=10, steps=20)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 1
    """
    dt = heat_dt(dt, ctx)
    beta, steps = settle(_tune, image, mask, beta, steps, noise, dt=dt, conductance=conductance)
    return _perona_malik(image, beta, steps=steps, dt=dt, conductance=conductance).image


@iteration()
def _perona_malik(image: Image, beta: Scalar, *, steps: int, dt: float, conductance: str) -> Image:
    return _step(image, beta, dt=dt, conductance=conductance)


@local(
    halo=1,
    cost=lambda conductance: 2 if conductance == "quadratic" else 10,
    workspace=lambda conductance, ctx: 0 if conductance == "quadratic" else 4 * ctx.dtype.itemsize,
)
def _step(image: Image, beta: Scalar, *, dt: float, conductance: str, ctx: Context) -> Image:
    return _STEPS[conductance](image, beta, dt, ctx.h)


@formula()
def _tune(request: Scalar, *, dt: float, conductance: str, ctx: Context) -> Tuned:
    def evolve(windows: np.ndarray, beta: float) -> Iterator[np.ndarray]:
        while True:
            yield (windows := _STEPS[conductance](mirror(windows), beta, dt, ctx.h))

    return tune(evolve, request)


def _quadratic(block: np.ndarray, beta: float, dt: float, h: Sequence[float]) -> np.ndarray:
    scales = over_edges(inverse(beta, block.dtype), 1, h, block)
    return by_rows(_quadratic_rows, [block], scales, over_edges(dt, 2, h, block))


@kernel
def _quadratic_rows(f: np.ndarray, scales: tuple, weights: tuple, layout: RowLayout) -> None:
    starts, strides, out = layout
    one = f.dtype.type(1)
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):  # unsigned: no check for wrapping around
            here, total = f[np.uint64(at) + i], f.dtype.type(0)
            for k in range(len(strides)):
                a = f[np.uint64(at + strides[k]) + i] - here
                b = f[np.uint64(at - strides[k]) + i] - here
                s, t = scales[k] * a, scales[k] * b
                total += weights[k] * (a / (one + s * s) + b / (one + t * t))
            result[i] = here + total


def _exponential(block: np.ndarray, beta: float, dt: float, h: Sequence[float]) -> np.ndarray:
    """In NumPy, whose exponential is vectorised where Numba's is not."""
    out, per_beta = trim(block, [1] * len(h)).copy(), inverse(beta, block.dtype)
    for k, edge in enumerate(h):
        flux = np.diff(trim(block, [j != k for j in range(len(h))]), axis=k - len(h))
        # Beyond s = 7β, c is 0 to any precision, and would go on to slow subnormal numbers.
        s = np.minimum(np.abs(flux), 7 * edge / per_beta) * (per_beta / edge)
        flux *= np.exp(-s * s)
        out += dt / edge**2 * np.diff(flux, axis=k - len(h))
    return out


_STEPS = {"quadratic": _quadratic, "exponential": _exponential}
