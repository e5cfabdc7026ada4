"""Threshold levels from the histogram of an image.

The function of a method takes counts whose first and last bins are not empty, and gives a position
in units of bins: bin k has its centre at k.
"""

from math import floor, isfinite, log
from typing import Any

import numpy as np

from gfflow import Image, InputError, Mask, Scalar, Table, kernel, reduction
from gfflow_nodes._shared.integers import number, offsets
from gfflow_nodes._shared.statistics.masked import check_not_empty, inside
from gfflow_nodes._shared.statistics.otsu import otsu_splits
from gfflow_nodes._shared.statistics.summaries import extrema_of

MOST_BINS = 65536
MOST_OTSU_BINS = 4096
"""The search for several thresholds takes time in proportion to the square of this."""


def single(image: Image, mask: Mask | None, method: str, bins: int) -> Any:
    """In a composite: the threshold of `auto_threshold`, by any method but Otsu's."""
    if method == "mean":
        return _mean(image, mask)
    is_li = method == "li"  # It needs the classes' means, not just their counts.
    how = {"bins": MOST_BINS if is_li else bins, "most": MOST_BINS, "has_centred_ends": is_li}
    scale = _scale(image, mask, is_whole=image.dtype.kind != "f", **how)
    return _level(image, mask, scale, method=method)


def several(image: Image, mask: Mask | None, classes: int, bins: int, first: int) -> Any:
    """In a composite: the table of `threshold_multiotsu`."""
    how = {"bins": bins, "most": MOST_OTSU_BINS, "has_centred_ends": False}
    scale = _scale(image, mask, is_whole=image.dtype.kind != "f", **how)
    return _levels(image, mask, scale, classes=classes, first=first)


def _class_means(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bin but the last: the mean up to and with it, and the mean above it."""
    n, moment = np.cumsum(counts), np.cumsum(counts * np.arange(len(counts)))
    return moment[:-1] / n[:-1], (moment[-1] - moment[:-1]) / (n[-1] - n[:-1])


def _isodata(counts: np.ndarray) -> float:
    lower, upper = _class_means(counts)
    return float(np.argmax((lower + upper) / 2 - np.arange(len(lower)) < 1))


def _li(counts: np.ndarray) -> float:
    lower, upper = _class_means(counts)
    level, last = float(np.average(np.arange(len(counts)), weights=counts)), -1.0
    while abs(level - last) > 0.5 and lower[int(level)] > 0:
        dark, bright = lower[int(level)], upper[int(level)]
        level, last = (bright - dark) / log(bright / dark), level
    return level


def _triangle(counts: np.ndarray) -> float:
    peak, last = int(counts.argmax()), len(counts) - 1
    is_mirrored = peak < last - peak
    tail = counts[:peak:-1] if is_mirrored else counts[:peak]
    at = int(np.argmax(counts[peak] * np.arange(len(tail)) - len(tail) * tail))
    return last - max(at, 1) if is_mirrored else at  # at the very end, the mask would be empty


def _yen(counts: np.ndarray) -> float:
    lower, squares = np.cumsum(counts), counts**2
    product = np.cumsum(squares)[:-1] * np.cumsum(squares[::-1])[-2::-1]
    return float(np.argmax((lower[:-1] * (lower[-1] - lower[:-1])) ** 2 / product))


_METHODS = {"isodata": _isodata, "li": _li, "triangle": _triangle, "yen": _yen}


def _check_ends(low: Any, high: Any) -> None:
    check_not_empty(low <= high)
    if not isfinite(high - low):
        raise InputError(
            f'A threshold needs finite values, but they run from {low} to {high}. Put "clip" '
            "before it."
        )


Survey = tuple[Any, Any, np.ndarray]
"""The least and the greatest value, and numbers that are summed."""


def _join(a: Survey, b: Survey) -> Survey:
    return min(a[0], b[0]), max(a[1], b[1]), a[2] + b[2]


def _quotient(survey: Survey) -> Scalar:
    low, high, (count, total) = survey
    _check_ends(low, high)
    return min(max(float(total / count), low), high)


@reduction(merge=_join, finish=_quotient, exact=True, cost=1, workspace=8)
def _mean(image: Image, mask: Mask | None) -> Survey:
    values = inside(image, mask).reshape(-1)
    total = float(np.einsum("i->", values, dtype=np.float64))
    # The ends keep the mean of a constant at that constant. A float32 one is summed without error.
    is_exact = values.dtype == np.float32 and values.size and isfinite(total)
    low, high = (total / values.size,) * 2 if is_exact else extrema_of(values)
    return low, high, np.array([values.size, total])


def _bins(survey: Survey, bins: int, most: int, has_centred_ends: bool) -> Scalar:
    """Bin k has its centre at low + (k + shift) · width."""
    low, high, fractions = survey
    _check_ends(low, high)
    span = high - low if fractions else int(high) - int(low)
    if not span or (not fractions and span < most):
        return {"low": low, "shift": 0.0, "width": 1.0, "count": int(span) + 1}
    shift, width = (0.0, span / (bins - 1)) if has_centred_ends else (0.5, span / bins)
    return {"low": low, "shift": shift, "width": width, "count": bins}


@reduction(merge=_join, finish=_bins, exact=True, cost=1, workspace=16)
def _scale(
    image: Image, mask: Mask | None, *, is_whole: bool, bins: int, most: int, has_centred_ends: bool
) -> Survey:
    values = inside(image, mask).reshape(-1)
    parts = () if is_whole else (values[:64], values)  # the first few usually tell
    return *extrema_of(values), np.array(any((np.rint(part) != part).any() for part in parts), int)


def _histogram(image: np.ndarray, mask: np.ndarray | None, scale: Any) -> np.ndarray:
    values, low = inside(image, mask).reshape(-1), scale["low"]
    if values.dtype.kind != "f":
        values, low = offsets(values, low).astype(np.float64), 0.0
    values.flags.writeable = False
    counts = np.zeros(scale["count"], np.int64)
    _count(values, float(low), 1 / scale["width"], 0.5 - scale["shift"], counts)
    return counts


@kernel
def _count(values: np.ndarray, low: float, scale: float, shift: float, counts: np.ndarray) -> None:
    last = np.uint64(len(counts) - 1)
    for i in range(len(values)):
        counts[min(np.uint64(np.int64((values[i] - low) * scale + shift)), last)] += 1


def _value(position: float, scale: Any) -> Any:
    low, rise = scale["low"], (float(position) + scale["shift"]) * scale["width"]
    return number(int(low) + floor(rise)) if 2**52 < abs(low) <= 2**64 else low + rise


def _found(counts: np.ndarray, scale: Any, method: str) -> Scalar:
    return _value(_METHODS[method](counts.astype(np.float64)) if len(counts) > 1 else 0, scale)


@reduction(merge=np.add, finish=_found, exact=True, cost=2, workspace=24)
def _level(image: Image, mask: Mask | None, scale: Scalar, *, method: str) -> np.ndarray:
    return _histogram(image, mask, scale)


def _class_table(counts: np.ndarray, scale: Any, classes: int, first: int) -> Table:
    if (used := np.count_nonzero(counts)) < classes:
        raise InputError(
            f'"threshold_multiotsu" cannot make {classes} classes, as the values fill only {used} '
            'of the bins. Ask for fewer "classes", or for more "bins".'
        )
    splits = otsu_splits(counts.astype(np.float64), classes)
    # The top of a bin, not its centre, so that all of its voxels stay in their class.
    levels = [_value(split + scale["shift"], scale) for split in splits]
    return {"label": first + np.arange(1, classes), "threshold": np.array(levels)}


@reduction(merge=np.add, finish=_class_table, exact=True, cost=2, workspace=24)
def _levels(
    image: Image, mask: Mask | None, scale: Scalar, *, classes: int, first: int
) -> np.ndarray:
    return _histogram(image, mask, scale)
