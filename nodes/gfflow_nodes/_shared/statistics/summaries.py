"""Whole-image figures on which composites build: extrema, the mean and percentiles."""

from functools import partial
from math import inf, prod
from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, reduction
from gfflow_nodes._shared.integers import number
from gfflow_nodes._shared.kernels.runs import summed
from gfflow_nodes._shared.statistics.float_bits import count_bins, float_of
from gfflow_nodes._shared.statistics.masked import check_not_empty, inside

_LOW_BITS = 15
"""A float32's first 17 bits name its bin: 256 bins for each power of two."""
_BINS = range(-(2**16), 2**16)


class Extrema(NamedTuple):
    low: Scalar
    high: Scalar


NO_VALUES = Extrema(inf, -inf)


def extrema_of(values: np.ndarray) -> Extrema:
    """Those of one block, with no integer rounded."""
    return Extrema(number(values.min()), number(values.max())) if values.size else NO_VALUES


def wider(a: Extrema, b: Extrema) -> Extrema:
    """For `merge`."""
    return Extrema(min(a[0], b[0]), max(a[1], b[1]))


def found_extrema(total: Extrema) -> Extrema:
    """For `finish`."""
    check_not_empty(tuple(total) != NO_VALUES)
    return Extrema(*total)


def copy_bytes(mask: Any, ctx: Context) -> int:
    """For `workspace`: the values in a mask are copied."""
    return 0 if mask is None else ctx.dtype.itemsize


_widest = partial(reduction, merge=wider, finish=found_extrema, workspace=copy_bytes, hidden=True)


@_widest(_small_integers=True, _strided=True)
def extrema(image: Image, mask: Mask | None = None) -> Extrema:
    """The least and the greatest value."""
    return extrema_of(inside(image, mask))


@_widest(_small_integers=True, exact=True)
def exact_extrema(image: Image, mask: Mask | None = None) -> Extrema:
    """The least and the greatest value, for another `exact` op."""
    return extrema_of(inside(image, mask))


def per_voxel(total: float, ctx: Context) -> Scalar:
    """For `finish`: a sum over the image, as a mean."""
    return total / prod(ctx.shape)


def per_count(total: np.ndarray) -> Scalar:
    """For `finish`: a sum and a count, as a mean."""
    check_not_empty(total[1])
    return float(total[0] / total[1])


@reduction(merge=np.add, finish=per_count, hidden=True, workspace=copy_bytes)
def average(image: Image, mask: Mask | None = None) -> np.ndarray:
    """The mean."""
    values = inside(image, mask)
    return np.array([values.sum(dtype=np.float64), values.size])


def percentile(image: Image, q: float, mask: Mask | None = None, *, exact: bool = False) -> Any:
    """In a composite: the `q`-th percentile of `image`, interpolated as NumPy does.

    0 and 100 are exact. Others come from a histogram whose bins are 0.4% of their value wide; with
    `exact`, a second pass then finds the very float32.
    """
    if q in (0, 100):
        return extrema(image, mask)[q == 100]
    coarse = _coarse_percentile(image, mask, q=q)
    return _exact_percentile(image, mask, coarse.ranks) if exact else coarse.estimate


Histogram = tuple[np.ndarray, np.ndarray]
"""The bins that are not empty, in order, and their counts."""


def _histogram(image: np.ndarray, low_bits: int, bins: range) -> Histogram:
    counts, _ = count_bins(image, low_bits, bins)
    used = np.flatnonzero(counts != 0)
    return used + bins.start, counts[used].astype(np.int64)


def _keys(bin: int) -> range:
    """The sort keys of all the float32 values in a bin."""
    return range(bin << _LOW_BITS, (bin + 1) << _LOW_BITS)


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
    check_not_empty(last + 1)
    below, share = divmod(q / 100 * last, 1)
    found = [_find(histogram, min(int(below) + step, last)) for step in (0, 1)]
    values = []
    for bin, rank, count in found:
        first, end = float_of(_keys(bin)[0]).item(), float_of(_keys(bin)[-1]).item()
        values.append(0.0 if first * end == 0 else first + (end - first) * rank / count)
    return _Coarse(values[0] + share * (values[1] - values[0]), (found, share))


@reduction(merge=summed, finish=_estimate, workspace=12)
def _coarse_percentile(image: Image, mask: Mask | None, *, q: float) -> Histogram:
    return _histogram(inside(image, mask), _LOW_BITS, _BINS)


def _interpolate(histograms: list[Histogram], ranks: Any) -> Scalar:
    found, share = ranks
    low, high = (
        float_of(_find(histogram, rank)[0]).item()
        for histogram, (_, rank, _) in zip(histograms, found, strict=True)
    )
    return low + share * (high - low)


@reduction(merge=lambda a, b: [*map(summed, a, b)], finish=_interpolate, workspace=12)
def _exact_percentile(image: Image, mask: Mask | None, ranks: Scalar) -> list[Histogram]:
    values = inside(image, mask)
    return [_histogram(values, 0, _keys(bin)) for bin, _, _ in ranks[0]]
