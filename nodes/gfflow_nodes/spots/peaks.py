"""Local maxima, as a table and as markers."""

from operator import add
from typing import Annotated, Any, NamedTuple

import numpy as np

from gfflow import (
    Array,
    Context,
    Image,
    Labels,
    Mask,
    Scalar,
    Table,
    composite,
    kernel,
    local,
    param,
    reduction,
)
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.windows import over_windows, widths
from gfflow_nodes._shared.integers import Numeric, above
from gfflow_nodes._shared.statistics.summaries import exact_extrema
from gfflow_nodes.filters.window_filters import maximum
from gfflow_nodes.objects.region_sums import positions


class Peaks(NamedTuple):
    table: Table
    markers: Labels


@composite(
    examples=[
        {},
        {"min_distance": 3, "threshold_rel": 0.5, "exclude_border": False, "num_peaks": 4},
    ]
)
def peak_local_max(
    image: Image,
    mask: Mask | None = None,
    *,
    min_distance: Annotated[
        float,
        param(
            "How far a peak is the highest, in units of the smallest spacing.", gt=0, unit="length"
        ),
    ] = 1.0,
    threshold_abs: Annotated[
        Numeric | None,
        param("Peaks are above this. By default the image's least value.", port=True),
    ] = None,
    threshold_rel: Annotated[
        float | None, param("They are also above this share of its greatest.", ge=0, le=1)
    ] = None,
    exclude_border: Annotated[
        bool, param("Leave out the peaks within `min_distance` of the image's border.")
    ] = True,
    num_peaks: Annotated[int | None, param("Keep at most this many: the highest.", ge=1)] = None,
    ctx: Context,
) -> Peaks:
    """Find spots as the peaks of an image: a table of them, and one labelled voxel for each.

    A peak is the highest voxel of the box that reaches `min_distance` from it, and at least one
    voxel along each axis. Of equal peaks that are nearer than that, the first stays; so give at
    least 2 if spots have flat tops. With `mask`, only its voxels are compared and found.

    label                 from 1 for the highest; the same in `markers`
    x, y, z               the physical position
    index_z, index_y, …   the index along each axis
    value                 the image's value

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table, markers = ops.peak_local_max(np.pad([[5, 0, 0, 9]], 1))
    >>> table["index_x"].tolist(), table["value"].tolist()
    ([4, 1], [9, 5])
    >>> markers[1]
    array([0, 2, 0, 0, 1, 0], dtype=uint32)
    """
    low, high = exact_extrema(image)
    highest = None
    if wide.is_wide(reach := _reach(min_distance, ctx)):
        highest = maximum(image if mask is None else _masked(image, mask, low), size=widths(reach))
    table, places = _peaks(
        image,
        mask,
        highest,
        low=low,
        high=high,
        least=low if threshold_abs is None else threshold_abs,
        share=threshold_rel,
        distance=min_distance,
        exclude_border=exclude_border,
        most=num_peaks,
    )
    return Peaks(table, _markers(image, places))


@local(exact=True, cost=1, workspace=0)
def _masked(image: Image, mask: Mask, low: Scalar) -> Image:
    return np.where(mask, image, image.dtype.type(low))


def _reach(distance: float, ctx: Context) -> list[int]:
    pairs = zip(ctx.h, ctx.shape, strict=True)
    return [min(max(int(distance / edge + 1e-9), 1), n) for edge, n in pairs]


class _FoundPeaks(NamedTuple):
    table: Table
    places: Scalar
    """The peaks' flat indices in rising order, and their labels."""


def _listed(parts: list[Any], distance: float, most: int | None, ctx: Context) -> _FoundPeaks:
    voxels, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(voxels)
    voxels, values = voxels[order], values[order]
    pairs = zip(ctx.h, _reach(distance, ctx), strict=True)
    nearer = [min(int(np.ceil(distance / edge - 1e-9)) - 1, r) for edge, r in pairs]
    if distance > 1:  # the next slice is always near, however thick it is
        stays = np.ones(len(voxels), bool)
        reach = np.array([0, *np.maximum(nearer, 1)][-3:])
        _keep_apart(voxels, np.array([1, *ctx.shape][-3:]), reach, stays)
        voxels, values = voxels[stays], values[stays]
    # Highest first, and in array order where equal.
    order = (len(values) - 1 - np.argsort(values[::-1], kind="stable"))[::-1][:most]
    voxels, values = voxels[order], values[order]
    index = np.array(np.unravel_index(voxels, ctx.shape)).T
    table: dict[str, Any] = {"label": np.arange(1, len(voxels) + 1, dtype=np.uint32)}
    table |= positions(ctx.grid.positions(index), ctx)
    table |= {f"index_{dim}": index[:, k] for k, dim in enumerate(ctx.grid.axes)}
    order = np.argsort(voxels)
    return _FoundPeaks(table | {"value": values}, (voxels[order], table["label"][order]))


@kernel
def _keep_apart(
    voxels: np.ndarray, shape: np.ndarray, reach: np.ndarray, stays: np.ndarray
) -> None:
    """In array order, each peak that stays removes the later ones within `reach`, its equals."""
    for i in range(len(voxels)):
        if not stays[i]:
            continue
        line, x = divmod(voxels[i], shape[2])
        z, y = divmod(line, shape[1])
        at = i + 1
        for k in range(z, min(z + reach[0] + 1, shape[0])):
            for j in range(max(y - reach[1], 0), min(y + reach[1] + 1, shape[1])):
                row = (k * shape[1] + j) * shape[2]
                step = 1
                while step:  # a galloping search for the first peak in this row of the box
                    ahead = at + step - 1
                    if ahead < len(voxels) and voxels[ahead] < row + max(x - reach[2], 0):
                        at, step = ahead + 1, 2 * step
                    else:
                        step //= 2
                while at < len(voxels) and voxels[at] < row + min(x + reach[2] + 1, shape[2]):
                    stays[at] = False
                    at += 1


@reduction(
    merge=add,
    finish=_listed,
    halo=lambda highest, distance, ctx: _reach(distance, ctx) if highest is None else 0,
    exact=True,
    cost=8,
    workspace=lambda ctx: 4 * ctx.dtype.itemsize + 4,
)
def _peaks(
    image: Image,
    mask: Mask | None,
    highest: Image | None,
    *,
    low: Any,
    high: Any,
    least: Any,
    share: float | None,
    distance: float,
    exclude_border: bool,
    most: int | None,
    ctx: Context,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """`highest` is the maximum around each voxel, if that is too wide to be found here."""
    if highest is None:
        compared = image if mask is None else _masked.function(image, mask, low)
        highest = over_windows(np.maximum, compared, widths(ctx.halo))
    own = ctx.core(image)
    is_peak = own == highest
    is_peak &= above(own, least if share is None else max(least, share * high))
    if mask is not None:
        is_peak &= ctx.core(mask)
    if low == high:
        is_peak[...] = False
    if exclude_border:
        for at, r, n in zip(ctx.indices(), _reach(distance, ctx), ctx.shape, strict=True):
            is_peak &= (at >= r) & (at < n - r)
    index = np.unravel_index(np.flatnonzero(is_peak), ctx.size)
    in_image: Any = [at + start for at, start in zip(index, ctx.start, strict=True)]
    return [(np.ravel_multi_index(in_image, ctx.shape), own[index])]


@local(cost=1, workspace=12)
def _markers(image: Array, places: Scalar, *, ctx: Context) -> Labels:
    """The image gives only the grid."""
    voxels, labels = places
    rows = np.ravel_multi_index((*ctx.indices()[:-1], ctx.start[-1]), ctx.shape).ravel()
    first = np.searchsorted(voxels, rows)
    counts = np.searchsorted(voxels, rows + ctx.size[-1]) - first
    row = np.repeat(np.arange(len(rows)), counts)
    chosen = first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    out = np.zeros((len(rows), ctx.size[-1]), np.uint32)
    out[row, voxels[chosen] - rows[row]] = labels[chosen]
    return out.reshape(ctx.size)
