"""Curves made from the histogram of the whole image: to level it, or to give it a shape."""

from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Image, Mask, Sample, Scalar, composite, formula, local, param, reduction
from gfflow_nodes._shared.statistics.masked import inside
from gfflow_nodes._shared.statistics.summaries import extrema

Bins = Annotated[int, param("How many bins span the image's range.", ge=2, le=2**16)]
Range = Annotated[
    tuple[float, float] | None, param("The result's range; by default the image's own.")
]

GreyLevels = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The bins that are not empty, in order, their counts, and the greatest value in each."""


@composite(examples=[{}, {"bins": 16, "range": [0, 1]}])
def equalize(
    image: Image, mask: Mask | None = None, *, bins: Bins = 2**16, range: Range = None
) -> Image:
    """Level the histogram: I becomes the share of the voxels that are at most I, across a range.

    The values in one bin count as equal. With the default bins that is exact for whole numbers that
    span up to 16 bits.

    With a `mask`, the histogram is that of the voxels in it. All voxels are mapped.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.equalize(np.array([[0, 1, 2, 100]] * 2))[0].round()
    array([ 25.,  50.,  75., 100.], dtype=float32)
    """
    return specify_histogram(image, mask, density=(1.0,), range=range, bins=bins)


@composite(examples=[{}, {"bins": 16}])
def match_histogram(image: Image, reference: Sample, *, bins: Bins = 2**16) -> Image:
    """Give the image the histogram of a reference, which may have any shape: G⁻¹(T(I)).

    T and G are the cumulative distributions of the two, binned as in `equalize`. G⁻¹ is linear
    between the reference's values.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.match_histogram(image, np.array([[1, 2], [3, 4]]))[0].round(1)
    array([1., 2., 3., 4.], dtype=float32)
    """
    low, high = extrema(image)
    own = _distribution(image, low, high, bins=bins)
    wanted = _distribution(reference, *extrema(reference), bins=bins)
    return _looked_up(image, low, high, _matched(own, wanted, bins=bins))


_PLACES = (np.arange(1024) + 0.5) / 1024
_DENSITIES = {
    "gaussian": np.exp(-0.5 * (6 * _PLACES - 3) ** 2),
    "rayleigh": _PLACES * np.exp(-0.5 * (4 * _PLACES) ** 2),
    "exponential": np.exp(-5 * _PLACES),
}


def _check_density(density: str | tuple[float, ...]) -> None:
    if not isinstance(density, str) and (not any(density) or min(density) < 0):
        raise ValueError("density needs heights that are 0 or more, and at least one above 0.")


@composite(check=_check_density, examples=[{}, {"density": [1, 0, 3], "range": [0, 1]}])
def specify_histogram(
    image: Image,
    mask: Mask | None = None,
    *,
    density: Annotated[
        Literal["gaussian", "rayleigh", "exponential"] | tuple[float, ...],
        param("A shape by name, or the heights of bars of equal width across the range."),
    ] = "gaussian",
    range: Range = None,
    bins: Bins = 2**16,
) -> Image:
    """Give the image's histogram the shape of a density: G⁻¹(T(I)).

    T is the image's cumulative distribution, binned as in `equalize`, and G is that of the density
    across the range. The heights need not sum to 1. `gaussian` spans 3 σ on each side of the
    middle, `rayleigh` peaks at a quarter of the range, and `exponential` falls by e in each fifth.

    With a `mask`, T is that of the voxels in it. All voxels are mapped.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 1, 2, 100]] * 2)
    >>> ops.specify_histogram(image, density=[3, 1], range=[0, 60])[0].round()
    array([10., 20., 30., 60.], dtype=float32)
    """
    low, high = extrema(image, mask)
    own = _distribution(image, low, high, mask, bins=bins)
    curve = _specified(own, *(range or (low, high)), density=density, bins=bins)
    return _looked_up(image, low, high, curve)


@formula()
def _specified(own: Scalar, start: Scalar, end: Scalar, *, density: Any, bins: int) -> Scalar:
    """For each share, the least place from `start` to `end` below which the density has it."""
    occupied, shares, _ = own
    heights = _DENSITIES[density] if isinstance(density, str) else np.array(density, float)
    below = np.cumsum([0, *heights])
    below /= below[-1]
    bar = np.searchsorted(below, shares) - 1
    places = (bar + (shares - below[bar]) / np.diff(below)[bar]) / len(heights)
    return _curve(occupied, start + (end - start) * places, bins)


def _bins_of(image: np.ndarray, low: float, high: float, bins: int) -> np.ndarray:
    places = image - np.float64(low)
    places *= bins / (high - low) if high > low else 0
    return np.clip(places, 0, bins - 1, out=places).astype(np.intp)


def _levels(bins: np.ndarray, values: np.ndarray, counts: np.ndarray | None = None) -> GreyLevels:
    total = np.bincount(bins, counts)
    greatest = np.full(len(total), -np.inf, values.dtype)
    np.maximum.at(greatest, bins, values)
    occupied = np.flatnonzero(total != 0)
    return occupied.astype(np.uint16), total[occupied], greatest[occupied]


def _join(a: GreyLevels, b: GreyLevels) -> GreyLevels:
    bins, counts, values = map(np.concatenate, zip(a, b, strict=True))
    return _levels(bins, values, counts)


def _cumulated(levels: GreyLevels) -> Scalar:
    """The same levels, with the share of the voxels in each bin or below in place of its count."""
    occupied, counts, values = levels
    return occupied, np.cumsum(counts) / counts.sum(), values


@reduction(merge=_join, finish=_cumulated, cost=8, workspace=28)
def _distribution(
    image: Image, low: Scalar, high: Scalar, mask: Mask | None = None, *, bins: int
) -> GreyLevels:
    values = inside(image, mask).reshape(-1)
    return _levels(_bins_of(values, low, high, bins), values)


def _curve(occupied: np.ndarray, results: Any, bins: int) -> Any:
    """A bin that is empty, as outside a mask, gets the result of the nearest one below it."""
    return np.asarray(results, float)[np.searchsorted(occupied, np.arange(bins), "right") - 1]


@formula()
def _matched(own: Scalar, wanted: Scalar, *, bins: int) -> Scalar:
    (occupied, shares, _), (_, wanted_shares, values) = own, wanted
    return _curve(occupied, np.interp(shares, wanted_shares, values), bins)


@local(cost=5, workspace=28)
def _looked_up(image: Image, low: Scalar, high: Scalar, curve: Scalar) -> Image:
    return curve[_bins_of(image, low, high, len(curve))]
