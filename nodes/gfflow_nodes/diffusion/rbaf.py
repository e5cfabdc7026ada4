"""Diffusion regularised by a fractional gradient, of the second and the fourth order."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np

from gfflow import Context, Field, Image, Mask, Scalar, composite, formula, iteration, local, param
from gfflow_nodes._shared.filtering.valid_filters import trim
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.diffusion.cycles import cycle, cycle_stack, longest, noted_schedule, schedule
from gfflow_nodes.diffusion.error_tuning import error_request, tune_by_error
from gfflow_nodes.diffusion.fractional import potential, stack_potential
from gfflow_nodes.diffusion.numerics import flow, stopping, stopping_of
from gfflow_nodes.diffusion.stepping import Beta, Steps, TimeStep, check_heat, heat_dt, heat_limit
from gfflow_nodes.diffusion.tuning import MOST_STEPS, NoiseSigma, Tuned, after, noted, settle, tune

_EPSILON = {2: 0.1, 4: 0.2}
_MOST_CYCLES = 7
"""Automatic steps need no more cycles than this. More gain little, and cost time."""


@composite(
    check=check_heat,
    examples=[
        {"beta": 20, "steps": 2},
        {"beta": 20, "steps": 2, "order": 4, "radius": 2},
        {"beta": 20, "steps": 1, "radius": 1, "fast": True},
    ],
)
def rbaf(
    image: Field,
    mask: Mask | None = None,
    source: Image | None = None,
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
    noise: NoiseSigma = "auto",
    tuning: Annotated[
        Literal["published", "error"],
        param('How "auto" chooses: by the rules of João et al., or for the least estimated error.'),
    ] = "published",
    fast: Annotated[
        bool | Literal["auto"],
        param(
            'Reach the time steps · dt in a few cycles. "auto" does if "error" chooses the steps.'
        ),
    ] = "auto",
    ctx: Context,
) -> Field:
    """Regularised backward and forward diffusion, which finds edges by a fractional gradient.

        order 2   ∂I/∂t = div(c ∇I)     dt at most 1 / (2 Σ h_k⁻²)
        order 4   ∂I/∂t = −Δ(c ΔI)      dt at most 1 / (8 (Σ h_k⁻²)²)

    with c = 1 / (1 + (|∇u| / β)²) by central differences, and u = (−Δ)^(−ε/2) I in the cosine
    basis, less its mean. The image's sum stays. Each step transforms the whole image, which is
    expensive when it does not fit in memory: then give a `radius`.

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    The tuning `error` takes the β and the steps with the least estimated error (SURE), for the
    noise that `estimate_noise_model` finds. If the field is the `forward` gradient of an image,
    connect that image to `source`: the error is then that of the image which `poisson` rebuilds.
    With `noise` null, the published rules are used.

    `fast` uses cycles of fast explicit diffusion, with c fixed in each. A cycle of 6 stencil steps
    goes as far as 17 plain ones at order 2, and one of 12 as far as 81 at order 4.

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
    dt = heat_dt(dt, ctx, order)
    epsilon = _EPSILON[order] if epsilon is None else epsilon
    is_by_error = tuning == "error" and noise is not None
    is_fast = is_by_error and steps == "auto" if fast == "auto" else fast
    settings = {"dt": dt, "order": order, "epsilon": epsilon, "radius": radius, "fast": is_fast}
    if not is_by_error:
        beta, steps = settle(_tune, image, mask, beta, steps, noise, **settings)
    elif "auto" in (beta, steps):
        request = error_request(image, mask, source, beta, steps, noise, ctx)
        beta, steps = noted(_tune(request, by_error=True, **settings), beta, steps)
    if is_fast:
        steps, settings["dt"] = noted_schedule(steps, dt, order)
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
    fast: bool,
) -> Image:
    """One step, or if `fast` one cycle."""
    u = potential(image, epsilon, radius)
    if fast:
        return cycle(image, stopping_of(u, beta), dt, order)
    return _step(image, u, beta, dt=dt, order=order)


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
    request: Scalar,
    *,
    dt: float,
    order: int,
    epsilon: float,
    radius: int | None,
    fast: bool,
    by_error: bool = False,
    ctx: Context,
) -> Tuned:
    u_of = stack_potential(request["windows"], epsilon, radius, ctx.h)

    def evolve(windows: np.ndarray, beta: float) -> Iterator[np.ndarray]:
        while True:
            u = mirror(u_of(windows), 2)
            yield (windows := _advance(mirror(windows, 2), u, beta, dt, order, ctx.h))

    def after_cycles(windows: np.ndarray, beta: float, steps: int) -> np.ndarray:
        count, step = schedule(steps, dt, order, ctx.h)
        for _ in range(count):
            c = stopping(mirror(u_of(windows)), beta, ctx.h)
            windows = cycle_stack(windows, c, step, order, ctx.h)
        return windows

    if not by_error:
        return tune(evolve, request)
    if not fast:
        return tune_by_error(partial(after, evolve), request, MOST_STEPS, ctx)
    most = int(_MOST_CYCLES * longest(heat_limit(ctx.h, order), order) / dt)
    return tune_by_error(after_cycles, request, most, ctx)
