"""From an image to a mask, by a level that is given or found."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from gfflow import (
    Context,
    Image,
    InputError,
    Mask,
    Scalar,
    composite,
    kernel,
    local,
    note,
    param,
    reduction,
)
from gfflow_nodes._shared.integers import Numeric, above, number, offsets
from gfflow_nodes._shared.placeholders import check_levels
from gfflow_nodes._shared.statistics.masked import check_not_empty, inside
from gfflow_nodes._shared.statistics.otsu import otsu_split
from gfflow_nodes._shared.statistics.summaries import exact_extrema
from gfflow_nodes._shared.statistics.value_counts import (
    ValueCounts,
    add_counts,
    is_small_integer,
    value_counts,
)
from gfflow_nodes.objects.selection import holding
from gfflow_nodes.objects.tile_components import Connectivity


def _check(value: Any, low: Any, below: bool) -> None:
    if below and low is not None:
        raise ValueError('hysteresis finds bright objects only. Put "negate" before it.')
    check_levels(low, value, "value")


@composite(
    check=_check,
    examples=[
        {"value": 128},
        {"value": 128, "below": True},
        {"value": 190, "low": 140, "connectivity": 3},
    ],
)
def threshold(
    image: Image,
    *,
    value: Annotated[Numeric, param("Voxels above this are in the mask.", port=True)] = 0.0,
    low: Annotated[
        Numeric | None,
        param("Hysteresis: so are those above this that connect to them.", port=True),
    ] = None,
    below: Annotated[bool, param("Take the other voxels: those at or below `value`.")] = False,
    connectivity: Connectivity = 1,
) -> Mask:
    """Mark the voxels above a value: I > value.

    With `low`, the mask is the components of I > low that hold a voxel with I > value.
    A wired `low` that turns out above `value` counts as `value`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.threshold(image, value=10)[0]
    array([False, False,  True,  True])
    """
    strong = _above(image, value, value, below=below)
    if low is None:
        return strong
    return holding(_above(image, low, value, below=False), strong, connectivity)


@local(exact=True, _small_integers=True, cost=0.3, workspace=1, _strided=True)
def _above(image: Image, level: Scalar, other: Scalar, *, below: bool) -> Mask:
    """Compares with the lesser of two levels."""
    level = min(number(level), number(other))
    if is_small_integer(image.dtype):
        with np.errstate(over="ignore"):
            level = np.float32(level)  # as for the same values in float32
    mask = above(image, level)
    return ~mask if below else mask


class Otsu(NamedTuple):
    mask: Mask
    threshold: Scalar


@composite(examples=[{}, {"bins": 16, "below": True}])
def otsu(
    image: Image,
    mask: Mask | None = None,
    *,
    bins: Annotated[int, param("How many bins span the image's range.", ge=2, le=65536)] = 256,
    below: Annotated[bool, param("Take the dark class as the mask.")] = False,
) -> Otsu:
    """Split the image's histogram into the two classes that differ most, by Otsu's method.

    The split maximises n₀ n₁ (μ₀ − μ₁)², for classes of n voxels with mean μ. `threshold` is the
    greatest value of the dark class, and `mask` is I > threshold: empty for a constant image.

    With a `mask` as input, the histogram is that of the voxels in it. All voxels are compared.

    References
    ----------
    Otsu (1979), A threshold selection method from gray-level histograms. IEEE Trans. Syst. Man
    Cybern. 9, 62–66.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[10, 12, 14, 90, 92]] * 2)
    >>> ops.otsu(image).mask[0]
    array([False, False, False,  True,  True])
    """
    level = otsu_level(image, bins, mask)
    note(threshold=level)
    return Otsu(_above(image, level, level, below=below), level)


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


def _level_of_values(total: ValueCounts, bins: int) -> Scalar:
    """The same bins as those of `_split`, filled from the counts of the values."""
    low, counts = total
    check_not_empty(len(counts))
    rises = np.flatnonzero(counts)
    slots = np.minimum((rises * (bins / (len(counts) - 1 or 1.0))).astype(np.intp), bins - 1)
    tops = np.full(bins, -np.inf)
    np.maximum.at(tops, slots, low + rises)
    return _best_split((np.bincount(slots, counts[rises], bins), tops))


@reduction(merge=add_counts, finish=_level_of_values, _small_integers=True, cost=1, workspace=4)
def _split_values(image: Image, mask: Mask | None, *, bins: int) -> ValueCounts:
    """One pass in place of two, as 8 or 16 bits need no range to be counted."""
    return value_counts(inside(image, mask))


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
