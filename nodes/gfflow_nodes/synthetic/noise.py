"""Noise to test filters with."""

from math import pi, sqrt
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Context, Image, Scalar, composite, formula, local, param
from gfflow_nodes._shared.domain import Negatives, not_negative, restored
from gfflow_nodes._shared.kernels import rng
from gfflow_nodes._shared.statistics.summaries import Extrema, extrema

_ADDED = ("sigma", "mean", "dependent")
"""The parameters of any model that is not in `_TAKES`."""
_TAKES = {
    "gamma": (*_ADDED, "shape"),
    "poisson": ("gain",),
    "salt_pepper": ("amount", "salt", "values"),
    "rician": ("sigma",),
}


def _check(
    model: str,
    sigma: Any,
    mean: Any,
    dependent: bool,
    shape: Any,
    gain: Any,
    amount: Any,
    salt: Any,
    values: Any,
) -> None:
    given = {"sigma": sigma, "mean": mean, "dependent": dependent or None, "shape": shape}
    given |= {"gain": gain, "amount": amount, "salt": salt, "values": values}
    taken = _TAKES.get(model, _ADDED)
    for name, value in given.items():
        if value is not None and name not in taken:
            takes = ", ".join(taken)
            raise ValueError(f'the model "{model}" has no use for "{name}". It takes: {takes}.')


@composite(
    check=_check,
    examples=[
        {},
        {"model": "gamma", "dependent": True, "seed": 3},
        {"model": "poisson", "gain": 10},
        {"model": "salt_pepper"},
        {"model": "rician"},
    ],
)
def noise(
    image: Image,
    *,
    model: Annotated[
        Literal[
            "gaussian",
            "uniform",
            "exponential",
            "rayleigh",
            "gamma",
            "poisson",
            "salt_pepper",
            "rician",
            "speckle",
        ],
        param("The distribution."),
    ] = "gaussian",
    sigma: Annotated[
        float | None,
        param("The standard deviation of η; by default 10, or 0.1 if dependent.", ge=0, port=True),
    ] = None,
    mean: Annotated[float | None, param("The mean of η, in place of the model's own.")] = None,
    dependent: Annotated[bool, param("Give I + I · η in place of I + η.")] = False,
    shape: Annotated[float | None, param("gamma: its shape k; by default 2.", gt=0)] = None,
    gain: Annotated[float | None, param("poisson: one count's value; by default 1.", gt=0)] = None,
    negatives: Negatives = "refuse",
    amount: Annotated[
        float | None, param("salt_pepper: the share of voxels hit; by default 0.05.", ge=0, le=1)
    ] = None,
    salt: Annotated[
        float | None, param("salt_pepper: the share of salt in them; by default 0.5.", ge=0, le=1)
    ] = None,
    values: Annotated[
        tuple[float, float] | None,
        param(
            "salt_pepper: pepper's and salt's value; by default the image's extremes, or 0 and 255 "
            "if it is constant."
        ),
    ] = None,
    seed: Annotated[int, param("The same seed draws the same numbers.", ge=0)] = 0,
) -> Image:
    """Add noise, drawn apart for each voxel, time point and channel. Nothing is clipped.

    Six models give I + η, or I + I · η if `dependent`. In all of them η has the variance σ²:

        gaussian      mean 0
        uniform       mean 0, within ±√3 σ
        speckle       mean 0: σ n₁ n₂, with n standard normal
        exponential   from 0 up, mean σ
        rayleigh      from 0 up, mean σ √(π / (4 − π))
        gamma         from 0 up, mean σ √k

    The other three replace the value:

        rician        √((I + σ n₁)² + (σ n₂)²)
        poisson       gain · a count with the mean I / gain; see `negatives`
        salt_pepper   one of two values, in a share of the voxels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> noisy = ops.noise(np.full((100, 100), 50), sigma=5)
    >>> round(float(noisy.mean())), round(float(noisy.std()))
    (50, 5)
    """
    if model == "salt_pepper":
        low, high = values or _apart(*extrema(image))
        amount, salt = 0.05 if amount is None else amount, 0.5 if salt is None else salt
        return _impulses(image, low, high, amount=amount, salt=salt, seed=seed)
    if model == "poisson":
        means, floor = not_negative(image, negatives, "noise")
        return restored(_counted(means, gain=gain or 1.0, seed=seed), floor)
    if sigma is None:
        sigma = 0.1 if dependent else 10.0
    if model == "rician":
        return _rician(image, sigma, seed=seed)
    return _added(
        image, sigma, model=model, mean=mean, dependent=dependent, shape=shape or 2.0, seed=seed
    )


def _streams(seed: int, ctx: Context) -> np.ndarray:
    slices = [index for dim, index in ctx.item.items() if dim not in ("t", "c")]
    return rng.streams([seed, ctx.item.get("t", 0), ctx.item.get("c", 0), *slices], ctx.indices())


def _standard(model: str, streams: np.ndarray, shape: float) -> tuple[np.ndarray, float]:
    """Draws with variance 1, and the mean that they have."""
    if model == "gaussian":
        return rng.normal(streams), 0.0
    if model == "speckle":
        return rng.normal(streams) * rng.normal(streams), 0.0
    if model == "uniform":
        return (rng.uniform(streams) - 0.5) * sqrt(12), 0.0
    if model == "gamma":
        return rng.gamma(streams, float(shape)) / sqrt(shape), sqrt(shape)
    exponential = -np.log(rng.uniform(streams))
    if model == "exponential":
        return exponential, 1.0
    return np.sqrt(exponential * (4 / (4 - pi))), sqrt(pi / (4 - pi))


@local(cost=20, workspace=32)
def _added(
    image: Image,
    sigma: Scalar,
    *,
    model: str,
    mean: float | None,
    dependent: bool,
    shape: float,
    seed: int,
    ctx: Context,
) -> Image:
    draws, own_mean = _standard(model, _streams(seed, ctx), shape)
    eta = draws.reshape(image.shape)
    eta *= sigma
    if mean is not None:
        eta += mean - sigma * own_mean
    if dependent:
        eta *= image
    return image + eta


@local(cost=40, workspace=32)
def _rician(image: Image, sigma: Scalar, *, seed: int, ctx: Context) -> Image:
    streams = _streams(seed, ctx)
    squares = (image.reshape(-1) + sigma * rng.normal(streams)) ** 2
    squares += (sigma * rng.normal(streams)) ** 2
    return np.sqrt(squares).reshape(image.shape)


@local(cost=40, workspace=32)
def _counted(image: Image, *, gain: float, seed: int, ctx: Context) -> Image:
    means = image.reshape(-1) / np.float64(gain)
    return gain * rng.poisson(_streams(seed, ctx), means).reshape(image.shape)


@local(cost=6, workspace=20)
def _impulses(
    image: Image, low: Scalar, high: Scalar, *, amount: float, salt: float, seed: int, ctx: Context
) -> Image:
    draws, out = rng.uniform(_streams(seed, ctx)).reshape(image.shape), image.copy()
    out[draws < amount] = low
    out[draws < amount * salt] = high
    return out


@formula()
def _apart(low: Scalar, high: Scalar) -> Extrema:
    return Extrema(low, high) if low < high else Extrema(0.0, 255.0)
