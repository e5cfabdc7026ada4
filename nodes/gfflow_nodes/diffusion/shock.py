"""The shock filter of Osher and Rudin."""

from operator import add
from typing import Annotated, Literal, NamedTuple

import numpy as np

from gfflow import (
    Context,
    Field,
    Image,
    Scalar,
    composite,
    iteration,
    kernel,
    local,
    note,
    param,
    reduction,
)
from gfflow_nodes._shared.domain import squarable
from gfflow_nodes.diffusion.numerics import RowLayout, by_rows, over_edges, reproducible
from gfflow_nodes.diffusion.stepping import Steps, TimeStep, check_stable, stiffness
from gfflow_nodes.diffusion.tuning import MOST_STEPS
from gfflow_nodes.filters.gaussian import gaussian
from gfflow_nodes.gradient.calculus import laplacian
from gfflow_nodes.gradient.derivatives import derivatives
from gfflow_nodes.sketch.inflection import inflection

_SETTLED = 0.02
"""The image has settled once a step changes it by this share of what the first did."""


def _limit(ctx: Context) -> float:
    return stiffness(ctx.h) ** -0.5


@composite(
    check=lambda dt, ctx: check_stable(dt, _limit(ctx), ctx),
    examples=[{"steps": 3}, {"steps": 2, "sigma": 0.7, "detector": "laplacian"}],
)
def shock(
    image: Field,
    *,
    steps: Steps = "auto",
    dt: TimeStep = None,
    detector: Annotated[
        Literal["directional", "laplacian"],
        param("L: the field of `inflection`, or the Laplacian."),
    ] = "directional",
    sigma: Annotated[
        float, param("Take L after a Gaussian this wide.", ge=0, le=1e3, unit="length")
    ] = 0.0,
    ctx: Context,
) -> Field:
    """Steepen blurred edges into jumps: ∂I/∂t = −sign(L) |∇I|.

    Along each axis, ∇I is the smaller of the two one-sided differences, or 0 if their signs
    differ. So extremes stay as they are, noise included; the sum does not. dt is at most
    (Σ h_k⁻²)^(−1/2), and by default half that. "auto" stops once a step changes the image by a
    fiftieth of what the first did.

    References
    ----------
    Osher and Rudin (1990), Feature-oriented image enhancement using shock filters. SIAM J. Numer.
    Anal. 27, 919–940.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> ops.shock(image, steps=50)[1].round()
    array([ 0.,  0.,  0.,  0., 90., 90., 90.], dtype=float32)
    """
    image = squarable(image)
    dt = dt or _limit(ctx) / 2
    note(dt=dt)
    if steps != "auto":
        return _shock(image, steps=steps, dt=dt, detector=detector, sigma=sigma).image
    settled = _settling_shock(image, steps=MOST_STEPS, dt=dt, detector=detector, sigma=sigma)
    note(steps=settled.steps, steps_curve=settled.history)
    return settled.image


def _steepened(image: Image, dt: float, detector: str, sigma: float) -> Image:
    smoothed = gaussian(image, sigma=sigma) if sigma else image
    if detector == "laplacian":
        return _step(image, laplacian(smoothed), dt=dt)
    return _step(image, inflection(*derivatives(smoothed)).field, dt=dt)


@iteration()
def _shock(image: Image, *, steps: int, dt: float, detector: str, sigma: float) -> Image:
    return _steepened(image, dt, detector, sigma)


class _Changed(NamedTuple):
    image: Image
    change: Scalar


@iteration(stop=lambda history: history["change"][-1] <= _SETTLED * history["change"][0])
def _settling_shock(
    image: Image, *, steps: int, dt: float, detector: str, sigma: float
) -> _Changed:
    after = _steepened(image, dt, detector, sigma)
    return _Changed(after, _change(after, image))


@reduction(merge=add, finish=reproducible, cost=1.5, workspace=16)
def _change(after: Image, before: Image) -> float:
    return float(np.abs(after - before).sum(dtype=float))


@local(halo=1, cost=2, workspace=0)
def _step(image: Image, bend: Image, *, dt: float, ctx: Context) -> Image:
    return by_rows(_steepen, [image, bend], over_edges(dt, 1, ctx.h, image))


@kernel
def _steepen(f: np.ndarray, bend: np.ndarray, scales: tuple, layout: RowLayout) -> None:
    starts, strides, out = layout
    zero = f.dtype.type(0)
    for row in range(len(starts)):
        at, result = starts[row], out[row]
        for i in range(np.uint64(len(result))):
            here, squares = f[np.uint64(at) + i], zero
            for k in range(len(strides)):
                a = f[np.uint64(at + strides[k]) + i] - here
                b = here - f[np.uint64(at - strides[k]) + i]
                slope = scales[k] * (max(min(a, b), zero) + min(max(a, b), zero))
                squares += slope * slope
            speed, sign = np.sqrt(squares), bend[np.uint64(at) + i]
            result[i] = here - (speed if sign > 0 else -speed if sign < 0 else zero)
