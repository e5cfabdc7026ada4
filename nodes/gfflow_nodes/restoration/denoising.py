"""One op for both `nlm` and `lmmse`, so that a parameter can choose between them."""

from typing import Annotated, Literal, NamedTuple

from gfflow import Image, Mask, Scalar, composite, param
from gfflow_nodes.measures.noise_level import NoiseDistribution
from gfflow_nodes.restoration.lmmse import lmmse
from gfflow_nodes.restoration.nlm import STRENGTH, Strength, nlm
from gfflow_nodes.restoration.noise_sigma import Sigma, given_or_estimated


class Denoised(NamedTuple):
    image: Image
    sigma: Scalar


@composite(examples=[{"method": "lmmse"}])
def denoise(
    image: Image,
    mask: Mask | None = None,
    *,
    method: Annotated[Literal["nlm", "lmmse"], param("Which op to apply.")] = "nlm",
    sigma: Sigma = "auto",
    model: NoiseDistribution = "gaussian",
    strength: Strength = STRENGTH,
) -> Denoised:
    """Remove noise by `nlm` or `lmmse`, with their default windows, and give the σ that it used.

    Both take the noise to be white and equal everywhere. The bundled graph `denoise` does not: it
    is built on the op `auto_denoise`.

    With a `mask`, an automatic σ is estimated from the voxels in it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.denoise(noisy, sigma=10).image
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 2
    """
    level = given_or_estimated(image, mask, sigma, model)
    if method == "lmmse":
        return Denoised(lmmse(image, sigma=level, model=model, isotropic=True), level)
    return Denoised(nlm(image, sigma=level, model=model, strength=strength), level)
