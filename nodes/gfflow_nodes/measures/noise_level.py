"""How strong an image's noise is."""

from math import erf, exp, pi, sqrt
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Context, Field, Image, InputError, Mask, Scalar, composite, param, reduction
from gfflow_nodes._shared.axes import plane
from gfflow_nodes._shared.blocks import layer, middle
from gfflow_nodes._shared.filtering.windows import over_windows, widths
from gfflow_nodes._shared.statistics.float_bits import bin_edges, magnitude_histogram
from gfflow_nodes.measures.noise_model import estimate_noise_model

NoiseDistribution = Annotated[
    Literal["gaussian", "rician"], param('"rician" is for the magnitude images of MR.')
]

_PLATEAU = 2
"""A constant square of this radius is padding or a mask, and holds no noise."""
_CLIP = 2.7
"""Residuals beyond this many σ are edges."""
_LOW_BITS = 21
"""A float32's first 11 bits name its bin: 4 bins for each power of two."""
_EDGES = bin_edges(_LOW_BITS)


def _halo(lag: int, ctx: Context) -> list[int]:
    return [(lag + 2 * _PLATEAU) * (axis in plane(ctx.h)) for axis in range(ctx.ndim)]


def _over_square(join: np.ufunc, block: np.ndarray, axes: list[int], radius: int) -> np.ndarray:
    return over_windows(join, block, widths([radius * (k in axes) for k in range(block.ndim)]))


def _binned(values: np.ndarray, power: int) -> np.ndarray:
    """For each bin: the count of the `values`, which are not negative, and their summed power."""
    return magnitude_histogram(values, _LOW_BITS, values.astype(float) ** power)


def _clipped_deviation(counts: np.ndarray, squares: np.ndarray) -> float:
    """The σ of the Gaussian that has the same mean square as the values within _CLIP σ of 0.

    Unlike a median, a mean square does not jump from one grey level to the next.
    """
    counts, squares = np.cumsum(counts), np.cumsum(squares)
    sigma = _EDGES[np.searchsorted(counts, counts[-1] / 2)] / 0.6745
    for _ in range(20):
        last = min(int(np.searchsorted(_EDGES, _CLIP * sigma)), len(counts)) - 1
        if last < 0 or not squares[last]:
            return 0.0
        z = _EDGES[last + 1] / sigma
        share = 1 - z * sqrt(2 / pi) * exp(-z * z / 2) / erf(z / sqrt(2))
        sigma = sqrt(squares[last] / counts[last] / share)
    return float(sigma)


def _rician_deviation(deviation: float, counts: np.ndarray, sums: np.ndarray) -> float:
    """The σ of Rician noise that shows this `deviation` on an image with these local means."""
    from scipy.special import i0e, i1e

    squared = np.linspace(0, 12, 121) ** 2  # of the signal, in units of σ
    mean = sqrt(pi / 2) * ((1 + squared / 2) * i0e(squared / 4) + squared / 2 * i1e(squared / 4))
    variance = 2 + squared - mean**2
    # Local means scatter to below that of pure noise; going on in a line there avoids a bias.
    mean, variance = np.r_[0.75, mean], np.r_[0.1, variance]
    levels, sigma = sums / np.maximum(counts, 1), deviation
    for _ in range(30):
        share = np.average(np.interp(levels / sigma, mean, variance), weights=counts)
        sigma = deviation / sqrt(max(share, 2 - pi / 2))
    # Pure background shows σ far more sharply, as its mean is σ √(π/2).
    is_dark = (levels > 0.85 * sigma) & (levels < 1.8 * sigma)
    if counts[is_dark].sum() > 0.1 * counts.sum():
        rayleigh = sums[is_dark].sum() / counts[is_dark].sum() / sqrt(pi / 2)
        if abs(rayleigh / sigma - 1) < 0.15:  # else it is faint signal
            return float(rayleigh)
    return sigma


def _sigma(total: dict[str, Any], model: str) -> Scalar:
    if not total["offered"]:
        raise InputError(
            "The mask for the noise holds no square of 3 × 3 samples. Give a larger one, or none."
        )
    counts, squares = total["residuals"]
    if counts.sum() <= 0.1 * total["varying"]:  # plateaus and their rims: a drawing, not a scan
        return 0.0
    sigma = _clipped_deviation(counts, squares)
    return _rician_deviation(sigma, *total["means"]) if model == "rician" and sigma else sigma


def _check(method: str, model: str, lag: int) -> None:
    if method == "blocks" and (model != "gaussian" or lag != 1):
        raise ValueError(
            'the method "blocks" takes neither a lag nor the model "rician". Leave them out, or '
            'use the method "differences".'
        )


@composite(
    check=_check,
    output="sigma",
    examples=[{}, {"model": "rician", "lag": 2}, {"method": "blocks"}],
)
def estimate_noise(
    image: Field,
    mask: Mask | None = None,
    *,
    model: NoiseDistribution = "gaussian",
    lag: Annotated[
        int,
        param(
            "The voxels between samples. Raise it if the noise is smooth.",
            ge=1,
            le=16,
            unit="length",
        ),
    ] = 1,
    method: Annotated[
        Literal["differences", "blocks"],
        param('"blocks" leaves out texture, and finds noise that neighbours share.'),
    ] = "differences",
) -> Scalar:
    """Estimate the standard deviation σ of the noise, in the image's own units.

    The residual r is the second difference (1, −2, 1) along both of the two axes of smallest
    spacing, over 6:
    white noise keeps its σ, and smooth structure cancels. σ is the root mean square of the r within
    2.7 σ of 0, corrected for that cut. Constant regions, such as padding and masked background,
    are left out with their rims; an image with nothing else gives 0.

    `rician` gives the σ of the complex signal, from the share of σ² that a Rician variable shows
    at each local mean, or from the mean of a background that agrees with that. Noise that
    neighbours share, as in CT or after resampling, reads too low at `lag` 1.

    With a `mask`, a residual counts only if all its samples lie in the mask.

    All this is the method `differences`. The method `blocks` gives the σ of `estimate_noise_model`,
    which is measured in the flattest parts of the image only.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> noisy = np.random.default_rng(0).normal(100, 10, (128, 128))
    >>> round(float(ops.estimate_noise(noisy)))
    10
    """
    if method == "blocks":
        return estimate_noise_model(image, mask).sigma
    return _from_differences(image, mask, model=model, lag=lag)


@reduction(
    merge=lambda a, b: {name: a[name] + b[name] for name in a},
    finish=_sigma,
    halo=_halo,
    cost=25,
    workspace=lambda ctx: 28 + 5 * ctx.dtype.itemsize,
)
def _from_differences(
    image: Image, mask: Mask | None = None, *, model: str, lag: int, ctx: Context
) -> dict[str, Any]:
    axes = plane(ctx.h)
    low, high = (_over_square(join, image, axes, _PLATEAU) for join in (np.minimum, np.maximum))
    is_plateau = low == high
    is_used = ~middle(_over_square(np.logical_or, is_plateau, axes, _PLATEAU + lag), ctx)
    is_offered = np.ones(ctx.size, bool)
    if mask is not None and mask.all():
        mask = None
    if mask is not None:
        is_offered = middle(_over_square(np.logical_and, mask, axes, lag), ctx)
        is_used &= is_offered
    residual = image
    for axis in axes:
        spans = slice(-2 * lag), slice(lag, -lag), slice(2 * lag, None)
        before, here, after = (residual[layer(axis, span)] for span in spans)
        residual = (before - here) + (after - here)
        if ctx.shape[axis] > 2 * lag:  # a mirrored sample is no new sample
            index = ctx.indices()[axis]
            is_used &= (index >= lag) & (index < ctx.shape[axis] - lag)
    total = {
        "residuals": _binned(np.abs(middle(residual, ctx)[is_used]) / 6, 2),
        "varying": np.count_nonzero(is_offered & ~middle(is_plateau, ctx)),
        "offered": np.count_nonzero(is_offered),
    }
    if model == "rician":

        def sums(block: np.ndarray) -> np.ndarray:
            return middle(_over_square(np.add, block, axes, 3), ctx)[is_used]

        means = sums(image) / 49 if mask is None else sums(image * mask) / sums(mask.view("u1"))
        total["means"] = _binned(np.abs(means), 1)
    return total
