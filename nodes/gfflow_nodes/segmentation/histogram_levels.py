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
