"""Total variation denoising, by accelerated projections on the dual problem."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import (
    Context,
    Field,
    Image,
    Mask,
    Scalar,
    Table,
    Vector,
    composite,
    formula,
    iteration,
    kernel,
    local,
    note,
    param,
)
from gfflow_nodes._shared.blocks import unmirrored
from gfflow_nodes._shared.noise.noise_fit import Noise
from gfflow_nodes._shared.noise.risk import Trial, descend, trial_sample
from gfflow_nodes.measures.noise_model import figures, fitted_noise

_AT_ONCE = 5
"""The steps that one call takes on a block. Each needs one more voxel of halo."""


@composite(examples=[{"weight": 20, "steps": 7}, {"steps": 5}])
def total_variation(
    image: Field,
    mask: Mask | None = None,
    *,
    weight: Annotated[
        float | Literal["auto"],
        param("λ, in the image's units. More smooths more.", ge=0, port=True),
    ] = "auto",
    steps: Annotated[int, param("The solver's steps; rounded up to a multiple of 5.", ge=1)] = 60,
    ctx: Context,
) -> Field:
    """Remove noise and keep sharp edges: the u that minimises Σ (u − I)² / 2 + λ Σ |∇u|.

    This is the model of Rudin, Osher and Fatemi. ∇u is by forward differences over h_k, and λ is
    the `weight` of scikit-image's `denoise_tv_chambolle`. The image's sum stays. Smooth shading
    becomes a little stepped. Raise `steps` for a λ that is several times the noise's σ.

    "auto" takes the λ with the least estimated error (SURE) on a sample of the image, or of the
    `mask`, for the noise that `estimate_noise_model` finds.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.total_variation(np.array([[0, 0, 0, 0, 40, 40]] * 2), weight=8)[0].round()
    array([ 2.,  2.,  2.,  2., 36., 36.], dtype=float32)
    """
    chosen: Any = weight
    if weight == "auto":
        noise = fitted_noise(image, mask)
        chosen, curve = _tune(trial_sample(image, mask, ctx), noise, steps=steps)
        note(noise=figures(noise).sigma, weight=chosen, weight_curve=curve)
    return solved(image, chosen, steps)


def solved(image: Image, weight: Any, steps: int) -> Any:
    """In a composite: the minimiser after `steps`."""
    start = _no_flux(image)
    end = _solve(image, start, start, weight, _counted(0, more=0), steps=-(-steps // _AT_ONCE))
    return _result(image, end.flux)


def solved_stack(stack: np.ndarray, weight: float, steps: int, h: Sequence[float]) -> np.ndarray:
    """The same for each of a stack of windows."""
    out, numbers = np.empty_like(stack), range(-(-steps // _AT_ONCE) * _AT_ONCE)
    for window, result in zip(stack, out, strict=True):
        flux = np.zeros((len(h), *window.shape), stack.dtype)
        result[...] = _primal(window, _advance(window, (flux, flux), weight, numbers, h)[0], h)
    return out


def best_weight(error: Any, sigma: float) -> tuple[float, dict[str, np.ndarray]]:
    """The weight, among σ times the powers of √2, at which `error` is least; and the curve."""
    known = descend(lambda k: error(sigma * 2 ** (k / 2)), 0, -12, 6)
    weights, errors = sigma * 2 ** (np.array([*known]) / 2), np.array([*known.values()])
    return float(weights[errors.argmin()]), {"weight": weights, "estimated_mse": errors}


class _TunedWeight(NamedTuple):
    weight: Scalar
    curve: Table


@formula()
def _tune(found: Scalar, fitted: Scalar, *, steps: int, ctx: Context) -> _TunedWeight:
    noise = Noise(**fitted)
    if not noise.sigma:
        return _TunedWeight(0.0, {"weight": np.zeros(1), "estimated_mse": np.zeros(1)})
    trial = Trial(found, noise, ctx)
    return _TunedWeight(
        *best_weight(lambda w: trial.error(solved_stack(trial.stack, w, steps, ctx.h)), noise.sigma)
    )


class _Fluxes(NamedTuple):
    flux: Vector
    """The dual variable p, on the face after each voxel. u = I + div p, and |p| ≤ λ."""
    ahead: Vector
    """p carried on by its momentum."""


class _DualState(NamedTuple):
    flux: Vector
    ahead: Vector
    done: Scalar


@iteration()
def _solve(
    image: Image, flux: Vector, ahead: Vector, weight: Scalar, done: Scalar, *, steps: int
) -> _DualState:
    moved = _steps(image, flux, ahead, weight, done)
    return _DualState(moved.flux, moved.ahead, _counted(done, more=_AT_ONCE))


@formula()
def _counted(done: Scalar, *, more: int) -> Scalar:
    return done + more


@local(cost=0.5, workspace=0)
def _no_flux(image: Image) -> Vector:
    return np.zeros((image.ndim, *image.shape), image.dtype)


def _unmirrored(ctx: Context) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The part of a block that lies in the image, and where the block's core lies in that part."""
    before = np.minimum(ctx.halo, ctx.start)
    return unmirrored(ctx), tuple(map(slice, before, before + ctx.size))


@local(halo=_AT_ONCE, cost=8 * _AT_ONCE, workspace=lambda ctx: 12 * ctx.dtype.itemsize)
def _steps(
    image: Image, flux: Vector, ahead: Vector, weight: Scalar, done: Scalar, *, ctx: Context
) -> _Fluxes:
    real, core = _unmirrored(ctx)
    before = flux[:, *real], ahead[:, *real]
    fluxes = _advance(image[real], before, weight, range(done, done + _AT_ONCE), ctx.h)
    return _Fluxes(*(each[:, *core] for each in fluxes))


@local(halo=1, cost=3, workspace=lambda ctx: 6 * ctx.dtype.itemsize)
def _result(image: Image, flux: Vector, *, ctx: Context) -> Image:
    real, core = _unmirrored(ctx)
    return _primal(image[real], flux[:, *real], ctx.h)[core]


def _primal(image: np.ndarray, flux: np.ndarray, h: Sequence[float]) -> np.ndarray:
    changes = (np.diff(flux[k], axis=k, prepend=flux.dtype.type(0)) / h[k] for k in range(len(h)))
    return image + sum(changes)


def _advance(
    image: np.ndarray, fluxes: tuple, weight: float, steps: range, h: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The `_Fluxes` after these steps, on arrays whose border is taken for the image's."""
    if weight < np.finfo(image.dtype).tiny:
        return fluxes
    missing, real = 3 - image.ndim, image.dtype.type
    volume = np.array(image, order="C", ndmin=3)
    state = np.zeros((2, 3, *volume.shape), image.dtype)
    fields = state[:, missing:].reshape(2, *fluxes[0].shape)
    fields[0], fields[1] = fluxes
    momenta = np.array([n / (n + 3) for n in steps], image.dtype)
    slopes = tuple(map(real, [0] * missing + [1 / edge for edge in h]))
    rate = real(1 / (4 * sum(edge**-2 for edge in h)))
    _project(volume, state, slopes, rate, real(1 / weight), momenta)
    return fields[0], fields[1]


@kernel
def _project(
    f: np.ndarray, state: np.ndarray, slopes: tuple, rate: float, scale: float, momenta: np.ndarray
) -> None:
    """For each momentum m: p' = q + rate ∇(f + div q), cut to length λ, and q = p' + m (p' − p)."""
    p, q = state[0], state[1]
    depth, height, width = f.shape
    (sz, sy, sx), one = slopes, f.dtype.type(1)
    u, none = np.empty((depth, height, width + 1), f.dtype), np.zeros(width, f.dtype)
    new = np.empty((3, width), f.dtype)
    a, b, c = new[0], new[1], new[2]
    for m in momenta:
        for z in range(depth):
            for y in range(height):
                row, given, qz, qy, qx = u[z, y], f[z, y], q[0, z, y], q[1, z, y], q[2, z, y]
                front, above = q[0, z - 1, y] if z else none, q[1, z, y - 1] if y else none
                for x in range(width):
                    row[x] = given[x] + sz * (qz[x] - front[x]) + sy * (qy[x] - above[x])
                row[0] += sx * qx[0]
                for x in range(width - 1):
                    row[x + 1] += sx * (qx[x + 1] - qx[x])
                row[width] = row[width - 1]
        for z in range(depth):
            for y in range(height):
                row, qz, qy, qx = u[z, y], q[0, z, y], q[1, z, y], q[2, z, y]
                behind, below = u[min(z + 1, depth - 1), y], u[z, min(y + 1, height - 1)]
                for x in range(width):
                    a[x] = qz[x] + rate * sz * (behind[x] - row[x])
                for x in range(width):
                    b[x] = qy[x] + rate * sy * (below[x] - row[x])
                for x in range(width):
                    c[x] = qx[x] + rate * sx * (row[x + 1] - row[x])
                for x in range(width):
                    i, j, k = scale * a[x], scale * b[x], scale * c[x]
                    cut = one / max(np.sqrt(i * i + j * j + k * k), one)
                    a[x], b[x], c[x] = cut * a[x], cut * b[x], cut * c[x]
                for axis in range(3):
                    found, old, ahead = new[axis], p[axis, z, y], q[axis, z, y]
                    for x in range(width):
                        ahead[x] = found[x] + m * (found[x] - old[x])
                        old[x] = found[x]
