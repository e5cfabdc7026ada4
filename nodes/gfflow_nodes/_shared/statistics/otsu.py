"""Otsu's method: the classes of a histogram between which the variance is greatest."""

from typing import Any

import numpy as np

from gfflow import Context, Image, InputError, Mask, Scalar, kernel, reduction
from gfflow_nodes._shared.integers import is_small_integer, number, offsets
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.statistics.masked import check_not_empty, inside
from gfflow_nodes._shared.statistics.summaries import exact_extrema


def otsu_split(counts: np.ndarray, centres: np.ndarray) -> int:
    """The last bin of the darker of two classes, by n₀ n₁ (μ₀ − μ₁)². With one class, it is 0."""
    n, moment = np.cumsum(counts, dtype=np.float64), np.cumsum(counts * centres, dtype=np.float64)
    rest = n[-1] - n
    with np.errstate(invalid="ignore"):  # an empty class has no mean
        between = n * rest * (moment / n - (moment[-1] - moment) / rest) ** 2
    return int(np.argmax(np.nan_to_num(between)))


def otsu_splits(counts: np.ndarray, classes: int) -> np.ndarray:
    """The last bin of each class but the brightest, for the greatest variance between classes.

    That is the greatest Σ nμ². The best split of the first bins into k classes builds on those into
    k − 1, so the work grows with the number of classes only linearly.
    """
    used = np.flatnonzero(counts)
    n = np.cumsum(np.append(0, counts[used]))
    moment = np.cumsum(np.append(0, counts[used] * (used - np.average(used, None, counts[used]))))
    best = np.full((classes + 1, len(n)), -np.inf)
    best[0, 0], starts = 0, np.zeros(best.shape, np.intp)
    for stop in range(1, len(n)):
        scores = best[:-1, :stop] + (moment[stop] - moment[:stop]) ** 2 / (n[stop] - n[:stop])
        best[1:, stop], starts[1:, stop] = scores.max(axis=1), scores.argmax(axis=1)
    ends = [len(used)]
    for k in range(classes, 1, -1):
        ends.append(starts[k, ends[-1]])
    return used[np.array(ends[:0:-1]) - 1]


def otsu_level(image: Any, bins: int = 256, mask: Mask | None = None) -> Any:
    """In a composite: the `threshold` of `otsu`."""
    if is_small_integer(image.dtype):
        return _split_values(image, mask, bins=bins)
    return _split(image, mask, *exact_extrema(image, mask), bins=bins)


_CountsAndTops = tuple[np.ndarray, np.ndarray]
"""Each bin's count and greatest value; of wide integers, less the image's least."""


def _level(histogram: _CountsAndTops, low: Any, ctx: Context) -> Scalar:
    top = _best_split(histogram)
    return top if ctx.dtype.kind == "f" else number(int(low) + int(top))


def _best_split(histogram: _CountsAndTops) -> float:
    used = np.flatnonzero(histogram[0])
    counts, tops = histogram[0][used].astype(np.float64), histogram[1][used]
    # Where each bin holds one value, as with 8 bits, those are the true centres.
    is_integral = np.all(tops == np.rint(tops)) and tops[-1] - tops[0] < len(histogram[0])
    return float(tops[otsu_split(counts, tops - tops[0] if is_integral else used)])


@reduction(
    merge=lambda a, b: (a[0] + b[0], np.maximum(a[1], b[1])),
    finish=_level,
    exact=True,
    cost=2,
    workspace=lambda ctx: 8 if ctx.dtype.kind == "f" else 32,
)
def _split(
    image: Image, mask: Mask | None, low: Scalar, high: Scalar, *, bins: int
) -> _CountsAndTops:
    image = inside(image, mask)
    if image.dtype.kind != "f":
        image, low, high = offsets(image, low).astype(np.float64), 0.0, float(int(high) - int(low))
    if not np.isfinite(high - low):
        raise InputError(
            f"Otsu's threshold needs finite values, but they run from {low} to {high}. "
            'Put "clip" before it.'
        )
    counts, tops = np.zeros(bins, np.int64), np.full(bins, -np.inf)
    _fill(image.reshape(-1), float(low), bins / (high - low or 1.0), counts, tops)
    return counts, tops


@kernel
def _fill(
    values: np.ndarray, low: float, scale: float, counts: np.ndarray, tops: np.ndarray
) -> None:
    last = np.uint64(len(counts) - 1)
    for i in range(len(values)):
        at = min(np.uint64(np.int64((values[i] - low) * scale)), last)
        counts[at] += 1
        if values[i] > tops[at]:
            tops[at] = values[i]


_ValueCounts = tuple[int, np.ndarray]
"""The least value, and the counts from there to the greatest. With no voxels, there are none."""


def _value_counts(values: np.ndarray) -> _ValueCounts:
    """How often each value occurs in a block of fewer than 2³² integers of 8 or 16 bits."""
    bits = contiguous(values).reshape(-1).view(f"u{values.itemsize}")
    tables = np.zeros((4, 256) if values.itemsize == 1 else (1, 65536), np.uint32)
    _count(bits, tables)
    low = np.iinfo(values.dtype).min
    counts = np.roll(tables.sum(axis=0, dtype=np.int64), -low)
    used = np.flatnonzero(counts != 0)
    return (low + int(used[0]), counts[used[0] : used[-1] + 1]) if len(used) else (0, counts[:0])


def _add_counts(a: _ValueCounts, b: _ValueCounts) -> _ValueCounts:
    """For `merge`."""
    if not (len(a[1]) and len(b[1])):
        return a if len(a[1]) else b
    first = min(a[0], b[0])
    total = np.zeros(max(low + len(counts) for low, counts in (a, b)) - first, np.int64)
    for low, counts in (a, b):
        total[low - first :][: len(counts)] += counts
    return first, total


@kernel
def _count(values: np.ndarray, tables: np.ndarray) -> None:
    """Neighbours are often equal. With a table each, they need not wait for each other's sum."""
    a, b, c, d = tables[0], tables[1 % len(tables)], tables[2 % len(tables)], tables[-1]
    for i in range(len(values) // 4):
        w, x, y, z = values[4 * i], values[4 * i + 1], values[4 * i + 2], values[4 * i + 3]
        a[w] += 1
        b[x] += 1
        c[y] += 1
        d[z] += 1
    for i in range(len(values) // 4 * 4, len(values)):
        a[values[i]] += 1


def _level_of_values(total: _ValueCounts, bins: int) -> Scalar:
    """The same bins as those of `_split`, filled from the counts of the values."""
    low, counts = total
    check_not_empty(len(counts))
    rises = np.flatnonzero(counts)
    slots = np.minimum((rises * (bins / (len(counts) - 1 or 1.0))).astype(np.intp), bins - 1)
    tops = np.full(bins, -np.inf)
    np.maximum.at(tops, slots, low + rises)
    return _best_split((np.bincount(slots, counts[rises], bins), tops))


@reduction(merge=_add_counts, finish=_level_of_values, _small_integers=True, cost=1, workspace=4)
def _split_values(image: Image, mask: Mask | None, *, bins: int) -> _ValueCounts:
    """One pass in place of two, as 8 or 16 bits need no range to be counted."""
    return _value_counts(inside(image, mask))
