"""The linear estimate of least mean square error, under Gaussian or Rician noise."""

import numpy as np

from gfflow import Context, Field, Image, Mask, Scalar, composite, local
from gfflow_nodes._shared.filtering import wide, windows
from gfflow_nodes.measures.noise_level import NoiseDistribution
from gfflow_nodes.restoration.noise_sigma import Sigma, given_or_estimated


@composite(check=windows.check_odd, examples=[{}, {"model": "rician", "sigma": 12, "size": 3}])
def lmmse(
    image: Field,
    mask: Mask | None = None,
    *,
    sigma: Sigma = "auto",
    model: NoiseDistribution = "gaussian",
    size: windows.WindowSize = 5,
    isotropic: windows.Isotropic = False,
    ctx: Context,
) -> Field:
    """Estimate the signal from the moments ⟨·⟩ of each window, with the least linear error.

        gaussian   ⟨I⟩ + K (I − ⟨I⟩),                 K = 1 − σ² / (⟨I²⟩ − ⟨I⟩²)
        rician     √(⟨I²⟩ − 2σ² + K (I² − ⟨I²⟩)),     K = 1 − 4σ² (⟨I²⟩ − σ²) / (⟨I⁴⟩ − ⟨I²⟩²)

    K is clamped to [0, 1], and what is under the root to 0 or more. It is conservative: where a
    window holds more than noise, the noise stays with it.

    With a `mask`, an automatic σ is estimated from the voxels in it.

    References
    ----------
    Aja-Fernández, Alberola-López and Westin (2008), Noise and signal estimation in magnitude MRI
    and Rician distributed images: a LMMSE approach. IEEE Trans. Image Process. 17(8), 1383–1398.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.lmmse(noisy, sigma=10)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 4
    """
    halo, level = windows.radii(size, isotropic, ctx), given_or_estimated(image, mask, sigma, model)
    if not wide.is_wide(halo):
        return _linear_estimate(image, level, model=model, reach=halo)
    moments = wide.moments(image, halo, power=2 if model == "rician" else 1)
    return _from_moments(image, *moments, level, model=model, dtype=ctx.dtype.str)


@local(halo=lambda reach: reach, cost=22, workspace=64)
def _linear_estimate(
    image: Image, sigma: Scalar, *, model: str, reach: tuple[int, ...], ctx: Context
) -> Image:
    values = np.square(image, dtype=np.float64) if model == "rician" else image
    return _estimate(ctx.core(values), *windows.window_moments(values, reach), sigma, model)


@local(cost=10, dtype=lambda dtype: dtype)
def _from_moments(
    image: Image, mean: Image, squares: Image, sigma: Scalar, *, model: str, dtype: str
) -> Image:
    values = image * image if model == "rician" else image
    return _estimate(values, mean, np.maximum(squares - mean * mean, 0), sigma, model)


def _estimate(
    here: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: float, model: str
) -> np.ndarray:
    power = float(sigma) ** 2
    noise = 4 * power * (mean - power) if model == "rician" else power
    share = np.divide(noise, variance, out=np.ones_like(variance), where=variance > 0)
    estimate = here - np.clip(share, 0, 1) * (here - mean)
    return np.sqrt(np.maximum(estimate - 2 * power, 0)) if model == "rician" else estimate
