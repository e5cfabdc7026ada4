"""The explicit-jump filter of Sarti and Wiegmann, and the energy by which it stops."""

from collections.abc import Iterator
from math import prod
from operator import add
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import (
    Context,
    Field,
    Image,
    Labels,
    Mask,
    Scalar,
    Table,
    composite,
    formula,
    iteration,
    local,
    note,
    param,
    reduction,
)
from gfflow_nodes._shared.domain import squarable
from gfflow_nodes._shared.filtering.valid_filters import trim
from gfflow_nodes._shared.placeholders import is_number
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.diffusion.numerics import least, reproducible, stopping, stopping_of
from gfflow_nodes.diffusion.stepping import SAFETY, Beta, Steps, TimeStep, check_stable, stiffness
from gfflow_nodes.diffusion.tuning import FIRST_BETAS, MOST_STEPS, Tuned, after, level, settle, tune
from gfflow_nodes.diffusion.upwind import descend, directions, heat, heat_steps, upwind_length

HeatScale = Annotated[
    float, param("The width of the heat flow that precedes G.", ge=0, le=100, unit="length")
]

_SIGMA = 0.8**0.5
"""In 2D, two heat steps of 0.2."""
_EPSILON = 0.25
"""The default ε, as a share of β."""
_MOST_STEPS = 2000
"""On the way to `stop_energy`."""


class _Scheme(NamedTuple):
    dt: Scalar
    epsilon: Scalar
    limit: Scalar


def _scheme(beta: float, p: int, dt: float | None, epsilon: float | None, h: tuple) -> _Scheme:
    """dt and ε, as given or by default, and the limit of dt.

    Two voxels can share a face, so that Dᵀ D reaches 16/3 · Σ h_k⁻² where −Δ reaches 4.
    """
    epsilon = epsilon or _EPSILON * float(beta) or 1e-15
    limit = 3 / (8 * stiffness(h)) * (epsilon if p == 1 else 0.5)
    return _Scheme(dt or SAFETY * limit, epsilon, limit)


def _check(p: int, epsilon: float | None) -> None:
    if p == 2 and epsilon is not None:
        raise ValueError("epsilon has no effect unless p is 1. Leave it out.")


def _check_dt(p: int, beta: Any, epsilon: float | None, dt: float | None, ctx: Context) -> None:
    is_known = is_number(beta)
    if is_known or p == 2 or epsilon:
        check_stable(dt, _scheme(beta if is_known else 1, p, dt, epsilon, ctx.h).limit, ctx)
    elif dt is not None:
        raise ValueError(
            "with p 1, the limit of dt follows epsilon, and so a beta that is not yet known. "
            "Give epsilon or beta as a number, or leave dt out."
        )


@composite(
    check=[_check, _check_dt],
    examples=[{"beta": 20, "steps": 4}, {"beta": 20, "steps": 3, "p": 2, "stop_energy": 5000}],
)
def explicit_jump(
    image: Field,
    mask: Mask | None = None,
    *,
    p: Annotated[Literal[1, 2], param("The power of the gradient in the energy.")] = 1,
    beta: Beta = "auto",
    sigma: HeatScale = _SIGMA,
    steps: Steps = "auto",
    dt: TimeStep = None,
    stop_energy: Annotated[
        float | None,
        param("Stop once `smooth_energy` falls to this, within `steps`.", ge=0, port=True),
    ] = None,
    epsilon: Annotated[
        float | None, param("For p 1: the slope ε that rounds |∇I| at 0; by default β/4.", gt=0)
    ] = None,
    ctx: Context,
) -> Field:
    """Flatten regions and turn their edges into jumps, by descending Σ G |∇ᵘᵖI|^p.

    G = 1 / (1 + (|∇I_s| / β)²) is fixed from the start, I_s being the input after heat flow. Along
    each axis, ∇ᵘᵖ takes the backward difference where ∂G ≤ 0 and else the forward one, so that
    none crosses an edge. For p 1, |∇ᵘᵖI| is √(|∇ᵘᵖI|² + ε²). The image's sum stays.

    dt is at most 3 / (16 Σ h_k⁻²) for p 2, and 2ε times that for p 1. With `stop_energy`, it takes
    at least one step, and at most 2000 unless `steps` is given; an automatic β is then the least
    that gets there in 200.

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    References
    ----------
    Sarti and Wiegmann (1998), Edges are image discontinuities: fast edge enhancement based on
    explicit-jump multiscale analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.explicit_jump(noisy)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 6
    """
    image = squarable(image)
    if stop_energy is not None and steps == "auto":
        steps = _MOST_STEPS
    settings = {"p": p, "dt": dt, "epsilon": epsilon}
    # Sharpening changes more than the noise, so that is no cap here.
    beta, steps = settle(
        _tune, image, mask, beta, steps, None, sigma=sigma, goal=stop_energy, **settings
    )
    scheme = _settled_scheme(beta, h=ctx.h, **settings)
    note(dt=scheme.dt)
    fixed = *_edges(image, beta, sigma, ctx), scheme.dt, scheme.epsilon
    if stop_energy is None:
        return _explicit_jump(image, *fixed, steps=steps, p=p).image
    done = _jump_to_energy(image, *fixed, stop_energy, steps=steps, p=p)
    note(steps=done.steps, steps_curve=done.history, reached=_reached(done.history, stop_energy))
    return done.image


@composite(examples=[{}, {"beta": 20, "sigma": 0.5}])
def smooth_energy(
    image: Field,
    reference: Field | None = None,
    *,
    beta: Annotated[
        float, param("The β of G. Any serves, but one far above the image's slopes.", gt=0)
    ] = 0.1,
    sigma: HeatScale = _SIGMA,
    ctx: Context,
) -> Scalar:
    """How much an image varies away from its edges: Σ |∇ᵘᵖI|, with ∇ᵘᵖ as in `explicit_jump`.

    The edges are those of `reference`, or else the image's own. It is a sum over all voxels, so a
    figure carries over only to images of the same size and range.

    References
    ----------
    Sarti and Wiegmann (1998), Edges are image discontinuities: fast edge enhancement based on
    explicit-jump multiscale analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ramp = np.array([[0, 1, 2, 3, 4, 5]] * 3)
    >>> [round(float(ops.smooth_energy(each))) for each in (ramp, 0 * ramp)]
    [12, 0]
    """
    image = squarable(image)
    return _energy(image, _edges(image if reference is None else reference, beta, sigma, ctx)[1])


def _edges(image: Image, beta: Any, sigma: float, ctx: Context) -> tuple[Image, Labels]:
    """G, and the direction of each difference."""
    if count := heat_steps(sigma, ctx.h):
        image = _heat_flow(image, steps=count, dt=sigma**2 / 2 / count).image
    g = stopping_of(image, beta)
    return g, _directions(g)


@iteration()
def _heat_flow(image: Image, *, steps: int, dt: float) -> Image:
    return _heat_step(image, dt=dt)


@local(halo=1, cost=2)
def _heat_step(image: Image, *, dt: float, ctx: Context) -> Image:
    return heat(image, dt, ctx.h)


@local(halo=1, cost=4, workspace=4, dtype="uint8")
def _directions(g: Image, *, ctx: Context) -> Labels:
    return directions(g, [index == 0 for index in ctx.indices()])


@reduction(merge=add, finish=reproducible, halo=1, cost=3, workspace=8)
def _energy(image: Image, bits: Labels, *, ctx: Context) -> float:
    return float(upwind_length(image, bits, ctx.h).sum(dtype=float))


@formula()
def _settled_scheme(beta: Scalar, *, p: int, dt: Any, epsilon: Any, h: tuple) -> _Scheme:
    return _scheme(beta, p, dt, epsilon, h)


def _advance(
    block: np.ndarray, g: np.ndarray, bits: np.ndarray, p: int, dt: float, epsilon: float, h: tuple
) -> np.ndarray:
    """One step, on blocks with a halo of 2 for p 1, and of 1 for p 2."""
    if p == 2:
        return descend(block, g, bits, 2 * dt, h)
    c = np.square(upwind_length(block, bits, h))
    c += max(epsilon**2, least(block.dtype))
    block, g, bits = (trim(array, [1] * len(h)) for array in (block, g, bits))
    return descend(block, np.divide(g, np.sqrt(c, out=c), out=c), bits, dt, h)


@local(halo=lambda p: 3 - p, cost=6, workspace=lambda ctx: 3 * ctx.dtype.itemsize + 1)
def _step(
    image: Image, g: Image, bits: Labels, dt: Scalar, epsilon: Scalar, *, p: int, ctx: Context
) -> Image:
    return _advance(image, g, bits, p, dt, epsilon, ctx.h)


@iteration()
def _explicit_jump(
    image: Image, g: Image, bits: Labels, dt: Scalar, epsilon: Scalar, *, steps: int, p: int
) -> Image:
    return _step(image, g, bits, dt, epsilon, p=p)


class _Descended(NamedTuple):
    image: Image
    energy: Scalar


@iteration(stop=lambda history, goal: history["energy"][-1] <= goal)
def _jump_to_energy(
    image: Image,
    g: Image,
    bits: Labels,
    dt: Scalar,
    epsilon: Scalar,
    goal: Scalar,
    *,
    steps: int,
    p: int,
) -> _Descended:
    stepped = _step(image, g, bits, dt, epsilon, p=p)
    return _Descended(stepped, _energy(stepped, bits))


@formula()
def _reached(history: Table, goal: Scalar) -> Scalar:
    return bool(np.any(history["energy"] <= goal))


@formula()
def _tune(
    request: Scalar, *, sigma: float, goal: Any, p: int, dt: Any, epsilon: Any, ctx: Context
) -> Tuned:
    h, smoothed = ctx.h, request["windows"]
    for _ in range(count := heat_steps(sigma, h)):
        smoothed = heat(mirror(smoothed), sigma**2 / 2 / count, h)
    is_first = [index == 0 for index in np.indices(smoothed.shape[1:], sparse=True)]

    def edges(beta: float) -> tuple[np.ndarray, np.ndarray]:
        g = stopping(mirror(smoothed), beta, h)
        return g, directions(mirror(g), is_first)

    def evolve(windows: np.ndarray, beta: float) -> Iterator[np.ndarray]:
        g, bits = (mirror(array, 3 - p) for array in edges(beta))
        step, rounding, _ = _scheme(beta, p, dt, epsilon, h)
        while True:
            yield (windows := _advance(mirror(windows, 3 - p), g, bits, p, step, rounding, h))

    if goal is None:
        return tune(evolve, request)
    # The usual β is often so low that the energy stalls above the goal.
    betas, energies = np.array(FIRST_BETAS) * level(request["low"], request["high"]), []
    for beta in betas.tolist():
        last = after(evolve, request["windows"], beta, min(request["steps"], MOST_STEPS))
        lengths = upwind_length(mirror(last), mirror(edges(beta)[1]), h)
        energies.append(lengths.mean(dtype=float) * prod(ctx.shape))
        if energies[-1] <= goal:
            break
    curve = {"beta": betas[: len(energies)], "energy": np.array(energies)}
    return Tuned(float(betas[np.argmin(energies)]), request["steps"], curve, {})
