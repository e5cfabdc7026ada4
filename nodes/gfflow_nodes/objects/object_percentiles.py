"""Exact percentiles of an image within each object, without holding the objects' voxels.

An object of n voxels gets about 2√n bins. One pass counts its values in them, which tells the bins
that hold the wanted ranks. A second pass gathers the values of those bins alone.
"""

from typing import Any

import numpy as np

from gfflow import Image, Labels, Scalar, Table, formula, reduction
from gfflow_nodes._shared.kernels.runs import LabelCounts, object_runs, summed


def percentile_columns(labels: Any, image: Any, table: Any, wanted: dict[str, float]) -> Any:
    """In a composite: a column for each `wanted` percentile, from the `table` of `region_sums`."""
    bins = _bins(table)
    ranks = _histograms(labels, image, bins, qs=tuple(wanted.values()))
    return _gathered(labels, image, bins, ranks, names=tuple(wanted))


@formula()
def _bins(table: Table) -> Scalar:
    """The bins of all objects are numbered in one sequence, in which each has a `first`."""
    # Not from min to max alone, as one hot pixel would put all others into a single bin.
    low = np.maximum(table["min"], table["mean"] - 4 * table["std"])
    high = np.minimum(table["max"], table["mean"] + 4 * table["std"])
    counts = np.minimum(2 * np.sqrt(table["count"]), 2**14).astype(np.int64)
    with np.errstate(all="ignore"):
        scale = np.nan_to_num(counts / (high - low), posinf=0).clip(0)
    first = np.cumsum(np.append(0, counts))
    return {"label": table["label"], "low": low, "scale": scale, "first": first}


def _binned(labels: np.ndarray, image: np.ndarray, bins: Any) -> tuple[np.ndarray, ...]:
    """A block's objects, their values, the index of each in a list of bins, and that list."""
    names, runs = object_runs(labels)
    rows = np.searchsorted(bins["label"], names)
    counts = bins["first"][rows + 1] - bins["first"][rows]
    starts = np.cumsum(counts) - counts

    def by_voxel(by_label: np.ndarray) -> np.ndarray:
        return np.repeat(by_label[runs.slots], runs.lengths)

    values = image[labels != 0]
    place = (values - by_voxel(bins["low"][rows])) * by_voxel(bins["scale"][rows])
    index = place.clip(0, by_voxel(counts - 1)).astype(np.int64) + by_voxel(starts)
    numbers = np.arange(counts.sum()) + np.repeat(bins["first"][rows] - starts, counts)
    return rows, values, index, numbers


def _ranks(histogram: LabelCounts, bins: Any, qs: tuple[float, ...]) -> Scalar:
    """The bin and the rank in it of the two values around each percentile; and their weights."""
    numbers, counts = histogram
    before = np.cumsum(np.append(0, counts))
    starts = before[np.searchsorted(numbers, bins["first"])]
    last = np.diff(starts) - 1
    lower, share = np.divmod(np.outer(np.divide(qs, 100), last), 1)
    ranks = starts[:-1] + np.array([lower, lower + (share > 0)], np.int64)
    at = np.searchsorted(before, ranks, "right") - 1
    return {"bin": numbers[at], "rank": ranks - before[at], "share": share}


@reduction(merge=summed, finish=_ranks, exact=True, cost=12, workspace=128)
def _histograms(
    labels: Labels, image: Image, bins: Scalar, *, qs: tuple[float, ...]
) -> LabelCounts:
    _, _, index, numbers = _binned(labels, image, bins)
    counts = np.bincount(index, minlength=len(numbers))
    return numbers[counts > 0], counts[counts > 0]


def _percentiles(gathered: LabelCounts, ranks: Any, names: tuple[str, ...]) -> Table:
    keys, counts = gathered
    before = np.cumsum(np.append(0, counts))
    overall = before[np.searchsorted(keys.real, ranks["bin"])] + ranks["rank"]
    lower, upper = keys.imag[np.searchsorted(before, overall, "right") - 1]
    return dict(zip(names, lower + ranks["share"] * (upper - lower), strict=True))


@reduction(merge=summed, finish=_percentiles, exact=True, cost=20, workspace=128)
def _gathered(
    labels: Labels, image: Image, bins: Scalar, ranks: Scalar, *, names: tuple[str, ...]
) -> LabelCounts:
    """Each distinct value in the wanted bins, as bin + value · i, which sorts by both in turn."""
    rows, values, index, numbers = _binned(labels, image, bins)
    is_wanted = np.zeros(len(numbers), bool)
    is_wanted[np.searchsorted(numbers, ranks["bin"][..., rows])] = True
    chosen = is_wanted[index]
    keys, counts = np.unique(numbers[index[chosen]] + 1j * values[chosen], return_counts=True)
    return keys, counts
