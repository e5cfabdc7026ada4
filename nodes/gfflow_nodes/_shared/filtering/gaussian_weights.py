"""The sampled Gaussian and its derivatives."""

from collections.abc import Sequence

import numpy as np


def gaussian_radii(sigma: float, h: Sequence[float], size: int | None = None) -> tuple[int, ...]:
    """Along each axis, half of `size`, or else 4σ rounded as SciPy does."""
    return tuple(int(4 * sigma / edge + 0.5) if size is None else size // 2 for edge in h)


def gaussian_weights(sigma: float, radius: int, order: int = 0) -> np.ndarray:
    """For `correlate_axis`: a Gaussian of `sigma` voxels, or its first or second derivative.

    Scaled so that 1, x and x²/2 give exactly 1 at orders 0, 1 and 2.
    """
    x = np.arange(1.0, radius + 1)
    # Relative to the first neighbour, so that a narrow Gaussian does not underflow.
    spread = 2 * max(sigma, 1e-3) ** 2
    bell, first = np.exp((1 - x**2) / spread), np.exp(-1 / spread)
    smooth = first * bell / (1 + 2 * first * bell.sum())
    if order == 0:
        return smooth
    weights = x * bell if order == 1 else (x**2 - 2 * np.sum(smooth * x**2)) * bell
    return weights / np.sum(weights * (2 * x if order == 1 else x**2))
