"""Figures and histograms of the whole image, or of the part under a mask."""

from math import inf, sqrt
from typing import Annotated, NamedTuple

import numpy as np

from gfflow import Field, Image, InputError, Mask, Scalar, Table, composite, param, reduction
from gfflow_nodes._shared.statistics.masked import inside
from gfflow_nodes._shared.statistics.summaries import Extrema, exact_extrema, extrema_of, wider


class Statistics(NamedTuple):
    table: Table
    count: Scalar
    min: Scalar
    max: Scalar
    sum: Scalar
    mean: Scalar
    variance: Scalar
    std: Scalar


Moments = tuple[int, np.ndarray, np.ndarray]
"""Of some series of equal length: that length, their means, and their summed squared deviations."""


def moments_of(*series: np.ndarray) -> Moments:
    if not series[0].size:
        return 0, np.zeros(len(series)), np.zeros(len(series))
    means = np.array([values.mean(dtype=float) for values in series])
    return series[0].size, means, np.array([v.var(dtype=float) * v.size for v in series])


def pooled(a: Moments, b: Moments) -> Moments:
    """The moments of two parts together."""
    if not (a[0] and b[0]):
        return a if a[0] else b
    count, gap = a[0] + b[0], b[1] - a[1]
    share = b[0] / count
    return count, a[1] + share * gap, a[2] + b[2] + a[0] * share * gap**2


_RunningStatistics = tuple[Moments, Extrema, float]
"""The last is the sum, which the count times the mean would round."""


def _join(a: _RunningStatistics, b: _RunningStatistics) -> _RunningStatistics:
    return pooled(a[0], b[0]), wider(a[1], b[1]), a[2] + b[2]


def _figures(found: _RunningStatistics) -> Statistics:
    (count, _, [squares]), ends, total = found
    if not count:
        raise InputError('"statistics" got an empty mask. Give one that marks a voxel, or none.')
    variance = float(squares / count)
    figures = count, *ends, total, total / count, variance, sqrt(variance)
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
    values = inside(image, mask)
    ends, values = extrema_of(values), values.astype(np.float64)
    total = float(values.sum())
    mean = total / max(values.size, 1)
    values -= mean
    squares = np.square(values, out=values).sum()
    return (values.size, np.array([mean]), np.array([squares])), ends, total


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
    values = inside(image, mask).astype(np.float64, copy=False)
    return np.histogram(values, bins, _ends(low, high))[0]


def _contrast(total: tuple[Moments, Moments], sigma: float | None) -> Scalar:
    for (count, _, _), name in zip(total, ("mask", "background"), strict=True):
        if not count:
            raise InputError(f'"cnr" finds no voxel in its {name}. Give one that marks some.')
    (_, [within], _), (count, [outside], [squares]) = total
    contrast = float(abs(within - outside))
    noise = sqrt(squares / count) if sigma is None else sigma
    return contrast / noise if noise else inf if contrast else 0.0


@reduction(
    merge=lambda a, b: tuple(map(pooled, a, b)),
    finish=_contrast,
    cost=10,
    workspace=20,
    examples=[{}, {"sigma": 2}],
)
def cnr(
    image: Field,
    mask: Mask,
    background: Mask | None = None,
    *,
    sigma: Annotated[
        float | None,
        param("The noise's σ; by default the background's standard deviation.", gt=0, port=True),
    ] = None,
) -> tuple[Moments, Moments]:
    """The contrast-to-noise ratio: |mean in the mask − mean in the background| / σ.

    With no `background`, that is all outside the mask.

    References
    ----------
    João, Gambaruto, Tiago and Sequeira (2016), Computational advances applied to medical image
    processing: an update.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[9, 11, 29, 31]] * 2)
    >>> print(ops.cnr(image, image > 20, sigma=4))
    5.0
    """
    return moments_of(image[mask]), moments_of(image[~mask if background is None else background])
