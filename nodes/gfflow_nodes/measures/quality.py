"""Measures of an image's quality, alone or against a reference."""

from collections.abc import Sequence
from math import inf, log10
from operator import add
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Context, Field, Image, Scalar, composite, formula, param, reduction
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import box_weights, smooth
from gfflow_nodes._shared.filtering.windows import check_odd
from gfflow_nodes._shared.statistics.summaries import extrema, per_count, per_voxel
from gfflow_nodes.measures.statistics import Moments, moments_of, pooled

DataRange = Annotated[
    float | None,
    param("The span L of the values; by default the reference's own.", gt=0, port=True),
]


@reduction(merge=add, finish=per_voxel, cost=2, workspace=8)
def mse(image: Field, reference: Field) -> float:
    """The mean squared error: the mean of (image − reference)².

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> print(ops.mse(image + 3, image))
    9.0
    """
    error = np.subtract(image, reference, dtype=float)
    return float(np.square(error, out=error).sum())


@formula()
def _span(low: Scalar, high: Scalar) -> Scalar:
    return high - low or 1.0


def _data_range(given: Any, reference: Image) -> Any:
    return _span(*extrema(reference)) if given is None else given


@composite(examples=[{}, {"data_range": 255}])
def psnr(image: Field, reference: Field, *, data_range: DataRange = None) -> Scalar:
    """The peak signal-to-noise ratio in dB: 10 log₁₀(L² / MSE). Equal images give infinity.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> round(float(ops.psnr(image + 1, image, data_range=100)), 1)
    40.0
    """
    return _decibels(mse(image, reference), _data_range(data_range, reference))


@formula()
def _decibels(error: Scalar, span: Scalar) -> Scalar:
    return 10 * log10(span**2 / error) if error else inf


def _index(means: Sequence[Any], variances: Any, covariance: Any, span: float) -> Any:
    """SSIM from both means, the sum of both variances, and the covariance."""
    (x, y), c1, c2 = means, (0.01 * span) ** 2, (0.03 * span) ** 2
    return (2 * x * y + c1) * (2 * covariance + c2) / ((x * x + y * y + c1) * (variances + c2))


def similarity(
    x: np.ndarray, y: np.ndarray, span: float, weights: Sequence[np.ndarray], unbias: float = 1
) -> np.ndarray:
    """SSIM in each window that fits in the blocks. `unbias` multiplies the second moments."""
    mean_x, mean_y = smooth(x, weights), smooth(y, weights)
    variances = smooth(x * x + y * y, weights) - mean_x * mean_x - mean_y * mean_y
    covariance = smooth(x * y, weights) - mean_x * mean_y
    return _index((mean_x, mean_y), unbias * variances, unbias * covariance, span)


def _check_ssim(kind: str, size: int | None, sigma: float | None) -> None:
    check_odd(size)
    if kind == "global" and (size or sigma):
        raise ValueError('the kind "global" has no window. Leave out size and sigma.')


@composite(check=_check_ssim, examples=[{}, {"sigma": 1.5}, {"kind": "global", "data_range": 255}])
def ssim(
    image: Field,
    reference: Field,
    *,
    data_range: DataRange = None,
    kind: Annotated[
        Literal["windowed", "global"], param("The mean over all windows, or the image as one.")
    ] = "windowed",
    size: Annotated[
        int | None,
        param(
            "The window's edge: 7, or 3.5σ each way for a Gaussian.", ge=3, unit="window", odd=True
        ),
    ] = None,
    sigma: Annotated[
        float | None,
        param("Weigh each window by a Gaussian this wide.", gt=0, le=100, unit="length"),
    ] = None,
    ctx: Context,
) -> Scalar:
    """The structural similarity index, which is 1 for equal images.

        (2 μ_x μ_y + C₁)(2 σ_xy + C₂) / ((μ_x² + μ_y² + C₁)(σ_x² + σ_y² + C₂))

    with C₁ = (0.01 L)² and C₂ = (0.03 L)². It is averaged over the windows that lie inside the
    image; along an axis too short for one, over mirrored windows. A plain window takes the sample
    covariance, as scikit-image does. `sigma` 1.5 gives the usual Gaussian window of 11.

    References
    ----------
    Wang, Bovik, Sheikh and Simoncelli (2004), Image quality assessment: from error visibility to
    structural similarity. IEEE Trans. Image Process. 13(4), 600–612.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.arange(100).reshape(10, 10)
    >>> round(float(ops.ssim(image / 2, image)), 2)
    0.64
    """
    span = _data_range(data_range, reference)
    if kind == "global":
        return _global_ssim(image, reference, span)
    if sigma is None:
        count = (size or 7) ** ctx.ndim
        weights, unbias = box_weights([(size or 7) // 2] * ctx.ndim), count / (count - 1)
    else:
        radii = gaussian_radii(sigma, ctx.h, size, truncate=3.5)
        weights, unbias = gaussian_weights(sigma, ctx.h, radii), 1
    return _windowed_ssim(image, reference, span, weights=weights, unbias=unbias)


@reduction(
    merge=add, finish=per_count, halo=lambda weights: [*map(len, weights)], cost=50, workspace=104
)
def _windowed_ssim(
    image: Image, reference: Image, span: Scalar, *, weights: Any, unbias: float, ctx: Context
) -> np.ndarray:
    index = similarity(image.astype(float), reference.astype(float), span, weights, unbias)
    inner = [
        slice(max(r - start, 0), max(n - r - start, 0)) if n > 2 * r else slice(None)
        for r, start, n in zip(ctx.halo, ctx.start, ctx.shape, strict=True)
    ]
    return np.array([index[*inner].sum(), index[*inner].size])


def _global_index(total: Moments, span: float) -> Scalar:
    x, y, difference = total[2] / total[0]
    return float(_index(total[1][:2].tolist(), x + y, (x + y - difference) / 2, span))


@reduction(merge=pooled, finish=_global_index, cost=10, workspace=16)
def _global_ssim(image: Image, reference: Image, span: Scalar) -> Moments:
    return moments_of(image, reference, np.subtract(image, reference, dtype=float))


def window_variance(block: np.ndarray, size: int, ndim: int) -> np.ndarray:
    """The variance in each cube that fits in the block."""
    weights = box_weights([size // 2] * ndim)
    return np.maximum(smooth(block * block, weights) - smooth(block, weights) ** 2, 0)


@reduction(
    merge=add,
    finish=per_voxel,
    halo=lambda size: size // 2,
    check=check_odd,
    cost=15,
    workspace=48,
    examples=[{}, {"size": 5}],
)
def local_variance(
    image: Field,
    *,
    size: Annotated[int, param("The window's edge.", ge=3, unit="window", odd=True)] = 3,
    ctx: Context,
) -> float:
    """The mean, over the image, of the variance in the window around each voxel.

    Noise and edges both raise it. The op `variance` gives the variances as an image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> print(round(float(ops.local_variance(np.array([[0, 3, 6] * 3] * 3))), 2))
    5.11
    """
    return float(window_variance(image.astype(float), size, ctx.ndim).sum())
