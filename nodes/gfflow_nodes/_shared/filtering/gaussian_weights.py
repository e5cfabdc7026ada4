"""The sampled Gaussian and its derivatives."""

from collections.abc import Iterator, Sequence

import numpy as np

Widths = float | Sequence[float]
"""One σ for all axes, or one for each. It is in the unit of the voxels' edges, `h`."""


def _per_axis(sigma: Widths, h: Sequence[float]) -> Iterator[tuple[float, float]]:
    return zip(sigma if isinstance(sigma, Sequence) else [sigma] * len(h), h, strict=True)


def gaussian_radii(
    sigma: Widths, h: Sequence[float], size: int | None = None, truncate: float = 4
) -> tuple[int, ...]:
    """Along each axis, half of `size`, or else `truncate` σ rounded as SciPy does."""
    if size is not None:
        return (size // 2,) * len(h)
    return tuple(int(truncate * width / edge + 0.5) for width, edge in _per_axis(sigma, h))


def gaussian_weights(
    sigma: Widths, h: Sequence[float], radii: Sequence[int] | None = None, order: int = 0
) -> list[np.ndarray]:
    """For `correlate_axis` along each axis: a Gaussian, or its first or second derivative.

    Scaled so that 1, x and x²/2 give exactly 1 at orders 0, 1 and 2. By default it reaches 4σ.
    """
    axes = zip(_per_axis(sigma, h), radii or gaussian_radii(sigma, h), strict=True)
    return [_in_voxels(width / edge, r, order) / edge**order for (width, edge), r in axes]


def _in_voxels(sigma: float, radius: int, order: int) -> np.ndarray:
    x = np.arange(1.0, radius + 1)
    # Relative to the first neighbour, so that a narrow Gaussian does not underflow.
    spread = 2 * max(sigma, 1e-3) ** 2
    curve, first = np.exp((1 - x**2) / spread), np.exp(-1 / spread)
    smooth = first * curve / (1 + 2 * first * curve.sum())
    if order == 0:
        return smooth
    weights = x * curve if order == 1 else (x**2 - 2 * np.sum(smooth * x**2)) * curve
    return weights / np.sum(weights * (2 * x if order == 1 else x**2))
