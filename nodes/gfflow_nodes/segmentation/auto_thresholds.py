"""Thresholds that are found from the histogram: one by a choice of methods, or several."""

from math import floor, inf, isfinite
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import (
    Image,
    InputError,
    Labels,
    Mask,
    Scalar,
    Table,
    composite,
    kernel,
    local,
    note,
    param,
    reduction,
)
from gfflow_nodes._shared.integers import above, number, offsets
from gfflow_nodes._shared.statistics.masked import check_not_empty, inside
from gfflow_nodes._shared.statistics.otsu import otsu_splits
from gfflow_nodes.segmentation.histogram_levels import LEVELS
from gfflow_nodes.segmentation.thresholds import Otsu, otsu, threshold

_MOST_BINS = 65536
_MOST_OTSU_BINS = 4096
"""The search for several thresholds takes time in proportion to the square of this."""

ThresholdMethod = Literal["otsu", "li", "triangle", "yen", "isodata", "mean"]


@composite(examples=[{"method": "li", "below": True}, {"method": "mean"}])
def auto_threshold(
    image: Image,
    mask: Mask | None = None,
    *,
    method: Annotated[ThresholdMethod, param("How the threshold is found.")] = "otsu",
    bins: Annotated[
        int, param("How many bins span the range, unless each value has one.", ge=2, le=_MOST_BINS)
    ] = 256,
    below: Annotated[bool, param("Take the voxels at or below the threshold.")] = False,
) -> Otsu:
    """Find a threshold from the histogram, and mark the voxels above it.

    otsu        the two classes that differ most, exactly as the op `otsu` finds them
    li          the least cross entropy; good for objects of varied brightness
    triangle    the foot of the histogram's peak; good for few or faint objects
    yen         the greatest entropic correlation of the two classes
    isodata     the lowest level that lies midway between the two classes' means
    mean        the mean

    An image of whole numbers gets a bin for each value, up to 65,536 of them. A constant image
    gives an empty mask. With a `mask` as input, the histogram is that of the voxels in it. All
    voxels are compared.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> found = ops.auto_threshold(np.array([[10, 12, 14, 90, 92]] * 2), method="isodata")
    >>> found.mask[0], found.threshold
    (array([False, False, False,  True,  True]), 51.0)
    """
    if method == "otsu":
        return Otsu(*otsu(image, mask, bins=bins, below=below))
    if method == "mean":
        level = _mean(image, mask)
    else:
        # Li's method needs the classes' means, not just their counts.
        how: dict[str, Any] = {"bins": _MOST_BINS if method == "li" else bins, "most": _MOST_BINS}
        scale = _scale(
            image, mask, is_whole=_is_whole(image), has_centred_ends=method == "li", **how
        )
        level = _level(image, mask, scale, method=method)
    note(threshold=level)
    return Otsu(threshold(image, value=level, below=below), level)


def _is_whole(image: Any) -> bool:
    return bool(image.dtype.kind != "f")


def _check_ends(low: Any, high: Any) -> None:
    check_not_empty(low <= high)
    if not isfinite(high - low):
        raise InputError(
            f'A threshold needs finite values, but they run from {low} to {high}. Put "clip" '
            "before it."
        )


Survey = tuple[Any, Any, np.ndarray]
"""The least and the greatest value, and numbers that are summed."""


def _ends(values: np.ndarray) -> tuple[Any, Any]:
    return (number(values.min()), number(values.max())) if values.size else (inf, -inf)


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
    low, high = (total / values.size,) * 2 if is_exact else _ends(values)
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
    return *_ends(values), np.array(any((np.rint(part) != part).any() for part in parts), int)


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
    return _value(LEVELS[method](counts.astype(np.float64)) if len(counts) > 1 else 0, scale)


@reduction(merge=np.add, finish=_found, exact=True, cost=2, workspace=24)
def _level(image: Image, mask: Mask | None, scale: Scalar, *, method: str) -> np.ndarray:
    return _histogram(image, mask, scale)


class Classes(NamedTuple):
    labels: Labels
    thresholds: Table


@composite(examples=[{"classes": 5, "start_label": 1}])
def threshold_multiotsu(
    image: Image,
    mask: Mask | None = None,
    *,
    classes: Annotated[int, param("How many classes of brightness.", ge=2, le=64)] = 3,
    bins: Annotated[
        int,
        param("How many bins span the range, unless each value has one.", ge=2, le=_MOST_OTSU_BINS),
    ] = 256,
    start_label: Annotated[
        int, param("The darkest class's number. With 0 it is the background.", ge=0, le=128)
    ] = 0,
) -> Classes:
    """Split the histogram into several classes of brightness, by Otsu's method.

    The thresholds maximise the variance between the classes, which `labels` numbers from dark to
    bright. The table `thresholds` has, for each `label` but the darkest, the `threshold` above
    which it starts. An image of whole numbers gets a bin for each value, up to 4,096 of them. With
    a `mask`, the histogram is that of the voxels in it. All voxels are compared.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.threshold_multiotsu(np.array([[10, 12, 50, 52, 90]] * 2)).labels[0]
    array([0, 0, 1, 1, 2], dtype=uint8)
    """
    how: dict[str, Any] = {"bins": bins, "most": _MOST_OTSU_BINS, "has_centred_ends": False}
    scale = _scale(image, mask, is_whole=_is_whole(image), **how)
    table = _levels(image, mask, scale, classes=classes, first=start_label)
    return Classes(_classes(image, table), table)


def _several(counts: np.ndarray, scale: Any, classes: int, first: int) -> Table:
    if (used := np.count_nonzero(counts)) < classes:
        raise InputError(
            f'"threshold_multiotsu" cannot make {classes} classes, as the values fill only {used} '
            'of the bins. Ask for fewer "classes", or for more "bins".'
        )
    splits = otsu_splits(counts.astype(np.float64), classes)
    # The top of a bin, not its centre, so that all of its voxels stay in their class.
    levels = [_value(split + scale["shift"], scale) for split in splits]
    return {"label": first + np.arange(1, classes), "threshold": np.array(levels)}


@reduction(merge=np.add, finish=_several, exact=True, cost=2, workspace=24)
def _levels(
    image: Image, mask: Mask | None, scale: Scalar, *, classes: int, first: int
) -> np.ndarray:
    return _histogram(image, mask, scale)


@local(exact=True, cost=1, workspace=2, dtype="uint8")
def _classes(image: Image, table: Table) -> Labels:
    labels = np.full(image.shape, table["label"][0] - 1, np.uint8)
    for level in table["threshold"]:
        labels += above(image, level).view(np.uint8)
    return labels
