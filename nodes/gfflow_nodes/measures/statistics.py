"""Figures and histograms of the whole image, or of the part under a mask."""

from math import inf, sqrt
from typing import Annotated, NamedTuple

import numpy as np

from gfflow import Image, InputError, Mask, Scalar, Table, composite, param, reduction
from gfflow_nodes._shared.integers import exact_extrema, number


class Statistics(NamedTuple):
    table: Table
    count: Scalar
    min: Scalar
    max: Scalar
    sum: Scalar
    mean: Scalar
    variance: Scalar
    std: Scalar


_RunningStatistics = tuple[int, float, float, float, float]
"""The count, the least and the greatest value, the sum, and the summed squares about the mean."""


def _join(a: _RunningStatistics, b: _RunningStatistics) -> _RunningStatistics:
    count = a[0] + b[0]
    between = (a[3] / a[0] - b[3] / b[0]) ** 2 * a[0] * b[0] / count if a[0] and b[0] else 0.0
    return count, min(a[1], b[1]), max(a[2], b[2]), a[3] + b[3], a[4] + b[4] + between


def _figures(moments: _RunningStatistics) -> Statistics:
    count, least, greatest, total, squares = moments
    if not count:
        raise InputError('"statistics" got an empty mask. Give one that marks a voxel, or none.')
    figures = count, least, greatest, total, total / count, squares / count, sqrt(squares / count)
    names = Statistics._fields[1:]
    return Statistics({n: np.array([x]) for n, x in zip(names, figures, strict=True)}, *figures)


@reduction(merge=_join, finish=_figures, exact=True, cost=3, workspace=16)
def statistics(image: Image, mask: Mask | None = None) -> _RunningStatistics:
    """The count, extremes, sum, mean, variance and standard deviation of the values.

    They come as a table of one row, and each as a scalar that can be wired to another node. The
    variance is Σ (I − mean)² / count.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> found = ops.statistics(image)
    >>> print(found.min, found.mean, found.max)
    0.0 17.5 40.0
    """
    values = image if mask is None else image[mask]
    if not values.size:
        return 0, inf, -inf, 0.0, 0.0
    least, greatest = number(values.min()), number(values.max())
    values = values.astype(np.float64)
    total = float(values.sum())
    values -= total / values.size
    return values.size, least, greatest, total, float(np.square(values, out=values).sum())


def _check(range: tuple[float, float] | None) -> None:
    if range is not None and range[0] >= range[1]:
        raise ValueError(f"range must rise, as in [0, 255]; not {[*range]}.")


@composite(check=_check, examples=[{}, {"bins": 7, "range": [100, 150]}])
def histogram(
    image: Image,
    mask: Mask | None = None,
    *,
    bins: Annotated[int, param("How many bins, all equally wide.", ge=1, le=2**16)] = 256,
    range: Annotated[
        tuple[float, float] | None, param("The outer edges; by default the image's extremes.")
    ] = None,
) -> Table:
    """Count the values in bins: a table of `low`, `high` and `count`.

    A bin holds low ≤ I < high, and the last one also its `high`. What lies outside `range` or the
    mask is not counted. The default range is that of the whole image, whatever the mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.histogram(image, bins=2)["count"].tolist()
    [4, 4]
    """
    return _binned(image, mask, *(range or exact_extrema(image)), bins=bins)


def _ends(low: float, high: float) -> tuple[float, float]:
    low, high = float(low), float(high)
    margin = 0.0 if low < high else max(0.5, 1e-6 * abs(low))
    return low - margin, high + margin


def _table(counts: np.ndarray, low: float, high: float) -> Table:
    edges = np.linspace(*_ends(low, high), len(counts) + 1)
    return {"low": edges[:-1], "high": edges[1:], "count": counts}


@reduction(merge=np.add, finish=_table, exact=True, cost=10, workspace=20)
def _binned(image: Image, mask: Mask | None, low: Scalar, high: Scalar, *, bins: int) -> np.ndarray:
    values = (image if mask is None else image[mask]).astype(np.float64, copy=False)
    return np.histogram(values, bins, _ends(low, high))[0]
