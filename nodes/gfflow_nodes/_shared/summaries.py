"""Whole-image figures on which composites build: extrema, the mean and percentiles."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Image, Scalar, kernel, reduction

_LOW_BITS = 15
"""A float32's first 17 bits name its bin: 256 bins for each power of two."""


class Extrema(NamedTuple):
    low: Scalar
    high: Scalar


@reduction(merge=lambda a, b: (min(a[0], b[0]), max(a[1], b[1])), hidden=True, workspace=0)
def extrema(image: Image) -> Extrema:
    """The least and the greatest value."""
    return Extrema(float(image.min()), float(image.max()))


def per_voxel(total: float, ctx: Context) -> Scalar:
    """For `finish`: a sum over the image, as a mean."""
    return total / prod(ctx.shape)


@reduction(merge=lambda a, b: a + b, finish=per_voxel, hidden=True, workspace=0)
def average(image: Image) -> float:
    """The mean."""
    return float(image.sum(dtype=np.float64))


def percentile(image: Image, q: float, *, exact: bool = False) -> Any:
    """In a composite: the `q`-th percentile of `image`, interpolated as NumPy does.

    0 and 100 are exact. Others come from a histogram whose bins are 0.4% of their value wide; with
    `exact`, a second pass then finds the very float32.
    """
    if q in (0, 100):
        return extrema(image)[q == 100]
    coarse = _coarse_percentile(image, q=q)
    return _exact_percentile(image, coarse.ranks) if exact else coarse.estimate


@kernel(inline="always")
def _sortable(bits: Any) -> Any:
    """The bits of a float32 as an unsigned number that sorts as the floats do."""
    return np.uint32(~bits if bits >> 31 else bits | 0x8000_0000)


def _float(sortable: int) -> float:
    bits = sortable ^ (0x8000_0000 if sortable >> 31 else 0xFFFF_FFFF)
    return float(np.uint32(bits).view(np.float32))


@kernel
def _count(bits: np.ndarray, bin: int) -> np.ndarray:
    """How many values each bin has; or, given a `bin`, each float32 in it."""
    counts = np.zeros(1 << (32 - _LOW_BITS if bin < 0 else _LOW_BITS), np.int32)
    for value in bits:
        key = _sortable(value)
        if bin < 0:
            counts[key >> _LOW_BITS] += 1
        elif key >> _LOW_BITS == bin:
            counts[key & ((1 << _LOW_BITS) - 1)] += 1
    return counts


Histogram = tuple[np.ndarray, np.ndarray]
"""The bins that are not empty, in order, and their counts."""


def _histogram(image: np.ndarray, bin: int = -1) -> Histogram:
    bits = image.astype(np.float32, copy=False).reshape(-1).view(np.uint32)
    bits.flags.writeable = False
    counts = _count(bits, bin)
    bins = np.flatnonzero(counts != 0)
    return bins, counts[bins].astype(np.int64)


def _add(a: Histogram, b: Histogram) -> Histogram:
    bins = np.union1d(a[0], b[0])
    counts = np.zeros(len(bins), np.int64)
    for own, added in (a, b):
        counts[np.searchsorted(bins, own)] += added
    return bins, counts


def _find(histogram: Histogram, rank: int) -> tuple[int, int, int]:
    """The bin of the value of this rank, its rank within that bin, and the bin's count."""
    bins, counts = histogram
    ends = np.cumsum(counts)
    at = np.searchsorted(ends, rank, side="right")
    return int(bins[at]), int(rank - ends[at] + counts[at]), int(counts[at])


class _Coarse(NamedTuple):
    estimate: Scalar
    ranks: Scalar


def _estimate(histogram: Histogram, q: float) -> _Coarse:
    last = int(histogram[1].sum()) - 1
    below, share = divmod(q / 100 * last, 1)
    found = [_find(histogram, min(int(below) + step, last)) for step in (0, 1)]
    values = []
    for bin, rank, count in found:
        first, end = _float(bin << _LOW_BITS), _float(((bin + 1) << _LOW_BITS) - 1)
        values.append(0.0 if first * end == 0 else first + (end - first) * rank / count)
    return _Coarse(values[0] + share * (values[1] - values[0]), (found, share))


@reduction(merge=_add, finish=_estimate, workspace=4)
def _coarse_percentile(image: Image, *, q: float) -> Histogram:
    return _histogram(image)


def _interpolate(histograms: list[Histogram], ranks: Any) -> Scalar:
    found, share = ranks
    low, high = (
        _float(bin << _LOW_BITS | _find(histogram, rank)[0])
        for histogram, (bin, rank, _) in zip(histograms, found, strict=True)
    )
    return low + share * (high - low)


@reduction(merge=lambda a, b: [*map(_add, a, b)], finish=_interpolate, workspace=4)
def _exact_percentile(image: Image, ranks: Scalar) -> list[Histogram]:
    return [_histogram(image, bin) for bin, _, _ in ranks[0]]
