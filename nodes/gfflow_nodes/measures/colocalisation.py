"""How far two channels lie in the same places: the coefficients of Pearson and of Manders."""

from math import nan, sqrt

import numpy as np

from gfflow import Image, InputError, Mask, Scalar, composite, kernel, reduction
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.placeholders import Warned, noted

_LANES = 256
"""Many partial sums side by side, so that a loop can be vectorised."""


def _inside(image: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    values = image.reshape(-1) if mask is None else image[mask]
    return contiguous(values.astype(np.float64) if values.dtype.kind in "iu" else values)


@kernel
def _add_up(a: np.ndarray, b: np.ndarray, zero_a: float, zero_b: float, lanes: np.ndarray) -> None:
    """In float64, and less the zeros: the sums of a, b, a², b² and a · b."""
    us, vs, uu, vv, uv = lanes[0], lanes[1], lanes[2], lanes[3], lanes[4]
    for first in range(0, len(a), len(us)):
        these, those = a[first : first + len(us)], b[first:]
        for k in range(len(these)):
            u, v = these[k] - zero_a, those[k] - zero_b
            us[k] += u
            vs[k] += v
            uu[k] += u * u
            vv[k] += v * v
            uv[k] += u * v


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Σ a · b, in float64."""
    lanes, whole = np.zeros(_LANES), len(a) - len(a) % (4 * _LANES)
    _add_products(a[:whole].reshape(-1, 4, _LANES), b[:whole].reshape(-1, 4, _LANES), lanes)
    return float(lanes.sum() + (a[whole:].astype(np.float64) * b[whole:]).sum())


@kernel
def _add_products(a: np.ndarray, b: np.ndarray, lanes: np.ndarray) -> None:
    for i in range(len(a)):
        for k in range(len(lanes)):
            total = lanes[k]
            for j in range(4):
                total += np.float64(a[i, j, k]) * np.float64(b[i, j, k])
            lanes[k] = total


def _undefined(op: str, count: float, reason: str) -> Warned:
    if not count:
        raise InputError(f'"{op}" got an empty mask. Give one that marks a voxel, or none.')
    return Warned(nan, f'"{op}" gives NaN, because {reason}.')


_JointMoments = tuple[int, np.ndarray, np.ndarray]
"""The count, the two means, and about those the sums of a², b² and a · b."""


def _join(a: _JointMoments, b: _JointMoments) -> _JointMoments:
    if not (a[0] and b[0]):
        return a if a[0] else b
    count, step = a[0] + b[0], b[1] - a[1]
    between = step[[0, 1, 0]] * step[[0, 1, 1]] * (a[0] * b[0] / count)
    return count, a[1] + step * (b[0] / count), a[2] + b[2] + between


def _correlation(moments: _JointMoments) -> Warned:
    count, _, (aa, bb, ab) = moments
    if not (aa and bb):
        return _undefined("pearson_corr_coeff", count, "one of its images is constant")
    return Warned(float(np.clip(ab / sqrt(aa) / sqrt(bb), -1, 1)))


@composite()
def pearson_corr_coeff(image: Image, other: Image, mask: Mask | None = None) -> Scalar:
    """Pearson's correlation of two images, within a mask if one is given.

    r = Σ (A − Ā)(B − B̄) / √(Σ (A − Ā)² Σ (B − B̄)²). It is NaN, with a warning, if an image is
    constant. There is no p-value, since neighbouring voxels are not independent samples.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> print(round(ops.pearson_corr_coeff(image, 50 - image), 6))
    -1.0
    """
    return noted(_pearson(image, other, mask))


@reduction(merge=_join, finish=_correlation, exact=True, cost=3, workspace=24)
def _pearson(image: Image, other: Image, mask: Mask | None) -> _JointMoments:
    a, b = _inside(image, mask), _inside(other, mask)
    if not a.size:
        return 0, np.zeros(2), np.zeros(3)
    lanes = np.zeros((5, _LANES))
    # About a value of the image, so that a large offset loses no digits and a constant gives 0.
    _add_up(a, b, float(a[0]), float(b[0]), lanes)
    sums = lanes.sum(axis=1)
    shift = sums[:2] / a.size
    return a.size, shift + np.array([a[0], b[0]]), sums[2:] - sums[[0, 1, 0]] * shift[[0, 1, 1]]


def _intensities(image: np.ndarray, mask: np.ndarray | None, op: str) -> np.ndarray:
    values = _inside(image, mask)
    if (least := values.min(initial=0)) < 0:
        raise InputError(
            f'"{op}" needs intensities of 0 or more, but meets {least:g}. Put "clip" before it.'
        )
    return values


def _share(sums: np.ndarray) -> Warned:
    count, total, shared = sums
    if not total:
        return _undefined("manders_coloc_coeff", count, "its image is 0 throughout")
    return Warned(float(shared / total))


@composite()
def manders_coloc_coeff(image: Image, other: Mask, mask: Mask | None = None) -> Scalar:
    """Manders' M1: the share of an image's intensity that lies where another channel is present.

    M1 = Σ I over `other` / Σ I, where `other` is the thresholded second channel. Both sums keep
    to `mask` if one is given. For M2, swap the channels. Subtract the background first.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> red, green = np.array([[0, 10, 30, 0]] * 2), np.array([[0, 0, 9, 9]] * 2)
    >>> print(ops.manders_coloc_coeff(red, green > 5))
    0.75
    """
    return noted(_manders(image, other, mask))


@reduction(merge=np.add, finish=_share, exact=True, cost=3, workspace=24)
def _manders(image: Image, other: Mask, mask: Mask | None) -> np.ndarray:
    values = _intensities(image, mask, "manders_coloc_coeff")
    is_shared = other.reshape(-1) if mask is None else other[mask]
    shared, rest = (_dot(values, part.view(np.uint8)) for part in (is_shared, ~is_shared))
    return np.array([values.size, shared + rest, shared])


def _cosine(sums: np.ndarray) -> Warned:
    count, aa, bb, ab = sums
    if not (aa and bb):
        return _undefined("manders_overlap_coeff", count, "one of its images is 0 throughout")
    return Warned(float(ab / sqrt(aa) / sqrt(bb)))


@composite()
def manders_overlap_coeff(image: Image, other: Image, mask: Mask | None = None) -> Scalar:
    """Manders' overlap coefficient of two images, Σ A B / √(Σ A² Σ B²), within an optional mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> red, green = np.array([[3, 4]] * 2), np.array([[0, 1]] * 2)
    >>> print(round(ops.manders_overlap_coeff(red, green), 6))
    0.8
    """
    return noted(_overlap(image, other, mask))


@reduction(merge=np.add, finish=_cosine, exact=True, cost=3, workspace=24)
def _overlap(image: Image, other: Image, mask: Mask | None) -> np.ndarray:
    a, b = (_intensities(one, mask, "manders_overlap_coeff") for one in (image, other))
    return np.array([a.size, _dot(a, a), _dot(b, b), _dot(a, b)])
