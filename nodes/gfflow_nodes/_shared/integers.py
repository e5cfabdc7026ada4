"""Comparing and selecting values in `exact` ops, whose images may be 32- or 64-bit integers."""

from math import floor, inf, isfinite
from typing import Any

import numpy as np

Numeric = float | int
"""The type of a parameter that is compared with voxels. As a float alone, it would be rounded."""


def number(value: Any) -> Any:
    """A Python float, or an int if a float would round it."""
    value = np.asarray(value).item()
    return float(value) if float(value) == value or isinstance(value, float) else value


def holds(dtype: np.dtype, value: float) -> bool:
    """Whether an array of `dtype` can take `value`. One of floats takes any, by rounding."""
    if dtype.kind == "f":
        return True
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return low <= value <= high and not value % 1


def is_small_integer(dtype: np.dtype) -> bool:
    return dtype.kind in "iu" and dtype.itemsize <= 2


def above(image: np.ndarray, level: Any) -> np.ndarray:
    """I > level, with no integer rounded."""
    level = number(level)
    if image.dtype.kind != "f":
        return image > (floor(level) if isfinite(level) else level)
    with np.errstate(over="ignore"):
        return image > image.dtype.type(level)


def under(image: np.ndarray, level: Any) -> np.ndarray:
    """I < level, with no integer rounded."""
    level = number(level)
    if image.dtype.kind != "f" and -inf < level < inf:
        return image < -floor(-level)
    return image < float(level)


def offsets(image: np.ndarray, low: Any) -> np.ndarray:
    """I − low as uint64, for integers of at least `low`."""
    return image.astype(np.uint64) - np.uint64(int(low) % 2**64)
