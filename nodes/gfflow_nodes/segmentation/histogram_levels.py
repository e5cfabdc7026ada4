"""Threshold levels from a histogram whose first and last bins are not empty.

Each function takes the counts, and gives positions in units of bins: bin k has its centre at k.
"""

from collections.abc import Callable
from math import log

import numpy as np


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


LEVELS: dict[str, Callable[[np.ndarray], float]] = {
    "isodata": _isodata,
    "li": _li,
    "triangle": _triangle,
    "yen": _yen,
}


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
