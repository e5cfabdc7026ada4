"""Filters that bring out tubes and lines, from the eigenvalues of the Hessian at several scales."""

from itertools import combinations_with_replacement
from math import acos, ceil, cos, exp, sqrt
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Scalar, composite, kernel, local, param, reduction
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.stencils import correlate_axis

Sigmas = Annotated[
    float | tuple[float, ...],
    param(
        "The scales: about the radii of the tubes, in units of the smallest spacing.",
        gt=0,
        le=1e3,
        unit="length",
    ),
]
BlackRidges = Annotated[bool, param("Find dark tubes. For bright ones, set it to false.")]
_SCALES = (1.0, 3.0, 5.0, 7.0, 9.0)
_EXAMPLE = {"sigmas": [0.6, 1.2], "black_ridges": False}


def _check(sigmas: Any) -> None:
    if not np.size(sigmas):
        raise ValueError("sigmas is empty. Give at least one scale, as in [1, 2, 4].")


@composite(check=_check, examples=[_EXAMPLE, {"sigmas": 1, "gamma": 15}])
def frangi(
    image: Image,
    *,
    sigmas: Sigmas = _SCALES,
    alpha: Annotated[float, param("In 3D: more rejects plates more strongly.", gt=0)] = 0.5,
    beta: Annotated[float, param("Less rejects blobs more strongly.", gt=0)] = 0.5,
    gamma: Annotated[
        float | None,
        param(
            "More rejects faint structure. By default half of the greatest S at the first scale.",
            gt=0,
            port=True,
        ),
    ] = None,
    black_ridges: BlackRidges = True,
    ctx: Context,
) -> Image:
    """Frangi's vesselness, from 0 to 1: how much each voxel looks like a part of a tube.

    It is the greatest over the scales of (1 − exp(−A² / 2α²)) exp(−B² / 2β²) (1 − exp(−S² / 2γ²)).
    With the Hessian's eigenvalues |λ₁| ≤ |λ₂| ≤ |λ₃|, A = λ₂ / λ₃, B = |λ₁| / √(λ₂ λ₃) and
    S² = Σ λ². In 2D the first factor is 1 and B = |λ₁| / λ₂. It is 0 unless λ₂ and λ₃ are positive.
    As in scikit-image, the Hessian is not multiplied by σ², so small scales weigh most.

    References
    ----------
    Frangi, Niessen, Vincken and Viergever (1998), Multiscale vessel enhancement filtering. MICCAI,
    130–137; as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> line = np.pad(np.full((9, 1), 100), [(0, 0), (8, 8)])
    >>> ops.frangi(line, sigmas=[1, 2], black_ridges=False)[4, 6:11].round(2)
    array([0.  , 0.02, 0.86, 0.02, 0.  ], dtype=float32)
    """
    scales = np.atleast_1d(sigmas).tolist()
    half_norm = _half_norm(**_at_scale(image, scales[0], ctx)) if gamma is None else gamma
    how = {"alpha": alpha, "beta": beta, "gamma": half_norm, "black_ridges": black_ridges}
    return _strongest([_response(**_at_scale(image, scale, ctx), **how) for scale in scales])


@composite(check=_check, examples=[_EXAMPLE])
def sato(
    image: Image, *, sigmas: Sigmas = _SCALES, black_ridges: BlackRidges = True, ctx: Context
) -> Image:
    """Sato's tubeness, in grey values: how strongly the image curves across a tube.

    With the Hessian's eigenvalues λ₁ ≥ λ₂ ≥ λ₃, it is the greatest over the scales of σ² √(λ₁ λ₂)
    in 3D, and of σ² λ₁ in 2D. Eigenvalues below 0 count as 0.

    References
    ----------
    Sato et al. (1998), Three-dimensional multi-scale line filter for segmentation and visualization
    of curvilinear structures in medical images. Med. Image Anal. 2(2), 143–168; as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> line = np.pad(np.full((9, 1), 100), [(0, 0), (8, 8)])
    >>> ops.sato(line, sigmas=[1, 2], black_ridges=False)[4, 6:11].round()
    array([ 0., 13., 35., 13.,  0.], dtype=float32)
    """
    scales = np.atleast_1d(sigmas).tolist()
    hessians = (_at_scale(image, scale, ctx) for scale in scales)
    return _strongest([_response(**each, black_ridges=black_ridges) for each in hessians])


@local(cost=1, workspace=0)
def _strongest(responses: list[Image]) -> Image:
    out = responses[0].copy()
    for response in responses[1:]:
        np.maximum(out, response, out=out)
    return out


def _radii(sigma: float, ctx: Context) -> list[int]:
    return [ceil(5 * sigma / sqrt(2) / edge) for edge in ctx.h]


def _at_scale(image: Image, sigma: float, ctx: Context) -> dict[str, Any]:
    """In a composite: the arguments of `_hessian`. A wide one is computed here, axis by axis."""
    if not wide.is_wide(radii := _radii(sigma, ctx)):
        return {"parts": [image], "sigma": sigma}
    lines = [_weights(sigma, edge, radius) for edge, radius in zip(ctx.h, radii, strict=True)]

    def derivative(of: Image, along: int) -> Any:
        orders = [int(axis == along) for axis in range(ctx.ndim)]
        return wide.filtered(of, [lines[k][n] for k, n in enumerate(orders)], orders)

    pairs = combinations_with_replacement(range(ctx.ndim), 2)
    return {"parts": [derivative(derivative(image, i), j) for i, j in pairs], "sigma": sigma}


def _halo(parts: list[Any], sigma: float, ctx: Context) -> list[int]:
    return [2 * radius * (len(parts) == 1) for radius in _radii(sigma, ctx)]


def _workspace(ctx: Context) -> int:
    return (ctx.ndim * (ctx.ndim + 1) // 2 + 3) * ctx.dtype.itemsize


def _hessian(parts: list[np.ndarray], sigma: float, ctx: Context) -> np.ndarray:
    """The upper triangle, as components × voxels. `parts` are the image, or those components.

    As in scikit-image, it is a Gaussian derivative of width σ / √2 of another, and the first is
    mirrored at the image's border. So a slope that meets the border does not look like a ridge.
    """
    if len(parts) > 1:
        return np.stack(parts).reshape(len(parts), -1)
    lines = [_weights(sigma, edge, r // 2) for edge, r in zip(ctx.h, ctx.halo, strict=True)]

    def derivative(block: np.ndarray, along: int, out: np.ndarray | None = None) -> np.ndarray:
        for axis, weights in enumerate(lines):
            order, into = int(axis == along), out if axis == ctx.ndim - 1 else None
            block = correlate_axis(block, axis, weights[order], order, into)
        return block

    pairs = list(combinations_with_replacement(range(ctx.ndim), 2))
    hessian = np.empty((len(pairs), *ctx.size), ctx.dtype)
    for i, span in enumerate(ctx.box):
        slope, margin = derivative(parts[0], i), ctx.halo[i] // 2
        is_mirrored = np.arange(span.start - margin, span.stop + margin) // ctx.shape[i] % 2 == 1
        slope.swapaxes(0, i)[is_mirrored] *= -1
        for j in range(i, ctx.ndim):
            derivative(slope, j, hessian[pairs.index((i, j))])
        del slope
    return hessian.reshape(len(pairs), -1)


def _weights(sigma: float, edge: float, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """To smooth, and to differentiate, along an axis whose voxels are `edge` long."""
    width, x = sigma / sqrt(2) / edge, np.arange(1, radius + 1)
    [blur], [exact] = (gaussian_weights(width, [1], [radius], order) for order in (0, 1))
    # SciPy's weights vanish for a narrow Gaussian. Those that keep a ramp's slope do not.
    slope = x * blur / width**2 if width > 0.7 else exact
    return blur, slope / edge


def _half(norm: float) -> Scalar:
    return norm / 2 or 1.0


@reduction(merge=max, finish=_half, halo=_halo, cost=30, workspace=lambda ctx: _workspace(ctx) + 16)
def _half_norm(parts: list[Image], *, sigma: float, ctx: Context) -> float:
    pairs = combinations_with_replacement(range(ctx.ndim), 2)
    squares = 0.0
    for (i, j), entry in zip(pairs, _hessian(parts, sigma, ctx), strict=True):
        squares += np.square(entry, dtype=np.float64) * (1 if i == j else 2)
    return sqrt(np.max(squares))


@local(halo=_halo, cost=lambda ctx: 40 + sum(ctx.halo), workspace=_workspace)
def _response(
    parts: list[Image],
    *,
    sigma: float,
    black_ridges: bool,
    alpha: float = 0.0,
    beta: float = 0.0,
    gamma: float | None = None,
    ctx: Context,
) -> Image:
    """At one scale: Frangi's measure, or without `gamma` Sato's."""
    hessian, out = _hessian(parts, sigma, ctx), np.empty(ctx.size, ctx.dtype)
    sign = 1.0 if black_ridges else -1.0
    if gamma is None:
        _tubeness(hessian, sign * sigma**2, out.reshape(-1))
    elif not gamma > 0:
        raise ValueError(f"gamma must be above 0, not {gamma:g}")
    else:
        _vesselness(hessian, sign / float(gamma), float(alpha), float(beta), out.reshape(-1))
    return out


@kernel(inline="always")
def _eigenvalues(hessian: np.ndarray, at: int, scale: float) -> tuple[float, float, float]:
    """Those of `scale` times the matrix, falling. In 2D the first is given twice."""
    a, b, c = scale * hessian[0, at], scale * hessian[1, at], scale * hessian[2, at]
    if len(hessian) == 3:
        mean, apart = (a + c) / 2, sqrt((a - c) ** 2 / 4 + b * b)
        return mean + apart, mean + apart, mean - apart
    d, e, f = scale * hessian[3, at], scale * hessian[4, at], scale * hessian[5, at]
    mean = (a + d + f) / 3
    a, d, f = a - mean, d - mean, f - mean
    spread = sqrt((a * a + d * d + f * f + 2 * (b * b + c * c + e * e)) / 6)
    if mean + spread <= 0 or spread == 0:  # the second is at most 0, so neither filter responds
        return mean, mean, mean
    determinant = a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d)
    first = cos(acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3)
    apart = sqrt(3 * (1 - first * first))
    return (
        mean + 2 * spread * first,
        mean + spread * (apart - first),
        mean - spread * (apart + first),
    )


@kernel
def _tubeness(hessian: np.ndarray, scale: float, out: np.ndarray) -> None:
    for at in range(len(out)):
        high, middle, _ = _eigenvalues(hessian, at, scale)
        out[at] = sqrt(high * middle) if middle > 0 else 0


@kernel
def _vesselness(
    hessian: np.ndarray, scale: float, alpha: float, beta: float, out: np.ndarray
) -> None:
    for at in range(len(out)):
        high, middle, low = _eigenvalues(hessian, at, scale)
        value = 0.0
        if middle > 0 and middle >= -low:
            squares = high * high + low * low
            value = exp(-low * low / (2 * beta * beta * high * middle))
            if len(hessian) > 3:
                squares += middle * middle
                value *= 1 - exp(-((middle / high) ** 2) / (2 * alpha * alpha))
            value *= 1 - exp(-squares / 2)
        out[at] = value
