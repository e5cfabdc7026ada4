"""Noise that grows with the signal, and that neighbours share."""

from typing import Any, NamedTuple

from gfflow import Context, Image, Mask, Scalar, composite, formula
from gfflow_nodes._shared.noise.noise_fit import Noise, fit
from gfflow_nodes._shared.statistics.sample import sample

_VOXELS = 2**18


class NoiseModel(NamedTuple):
    sigma: Scalar
    gain: Scalar
    offset: Scalar
    correlation: Scalar


@composite()
def estimate_noise_model(image: Image, mask: Mask | None = None) -> NoiseModel:
    """Measure how noise grows with the signal: its variance at the level I is gain · I + offset.

    `sigma` is the noise's standard deviation over the image, and `correlation` is that between
    neighbours in the plane of smallest spacing. For photon noise, `gain` is the grey levels per
    photon; `anscombe` takes it with `offset`. The gain is 0 if the variance changes by under 30%,
    and the correlation is 0 if the noise is white or cannot be told from texture.

    All are measured in the flattest blocks of 8 × 8 in a sample of 262,144 voxels, so edges and
    most texture do not count. Constant regions are left out, and so is all outside the `mask`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> photons = np.random.default_rng(0).poisson(np.linspace(5, 100, 256), (256, 256))
    >>> round(float(ops.estimate_noise_model(4.0 * photons).gain))
    4
    """
    return figures(fitted_noise(image, mask))


def fitted_noise(image: Image, mask: Mask | None, sigma: Any = "auto") -> Any:
    """In a composite: the fields of a `Noise`. A given `sigma` sets its strength."""
    return _fit(sample(image, mask, voxels=_VOXELS), sigma=sigma)


@formula()
def _fit(found: Scalar, *, sigma: Any, ctx: Context) -> Scalar:
    noise = fit(found, ctx.h)
    return (noise if sigma == "auto" else noise.with_sigma(float(sigma)))._asdict()


@formula(hidden=True)
def figures(fitted: Scalar) -> NoiseModel:
    """The numbers of `fitted_noise` that users see."""
    noise = Noise(**fitted)
    return NoiseModel(noise.sigma, noise.gain, noise.offset, noise.correlation())
