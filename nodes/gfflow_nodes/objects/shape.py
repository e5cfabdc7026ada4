"""The columns of `measure(shape=True)`. All sums are integers, so no chunking changes a bit."""

from itertools import combinations_with_replacement
from math import pi, prod
from typing import Any

import numpy as np

from gfflow import Context, Labels, Pages, Table, reduction
from gfflow_nodes._shared.kernels.runs import object_runs
from gfflow_nodes._shared.statistics import sorted_rows
from gfflow_nodes._shared.statistics.sorted_rows import GatheredRows, KeyedRows
from gfflow_nodes.objects import boundaries, hulls
from gfflow_nodes.objects.region_sums import Sums, joined

Partial = tuple[GatheredRows, GatheredRows]
"""The sums, and the labels and flat indices of the voxels that may be corners."""
_JOINS = [joined, sorted_rows.in_order]


def _pairs(ndim: int) -> list[Any]:
    return list(combinations_with_replacement(range(ndim), 2))


def _products(index: np.ndarray, lengths: np.ndarray, dtype: type) -> np.ndarray:
    """For each pair of axes, the sum of the product of the indices over each run."""
    first: np.ndarray = index.astype(dtype)
    last, steps = len(index) - 1, lengths * (lengths - 1) // 2
    products = []
    for i, j in _pairs(len(index)):
        product = lengths * first[i] * first[j]
        if j == last:
            product += steps * first[i]
        if i == last:
            product += steps * first[i] + steps * (2 * lengths - 1) // 3
        products.append(product)
    return np.array(products)


def _covariances(sums: Sums, ctx: Context) -> np.ndarray:
    """For each object, the covariance matrix of its voxels' positions."""
    count, first = sums["count"], sums["indices"]
    centre = (first + count // 2) // count
    rest = (first - count * centre) / count
    out = np.empty((len(count), ctx.ndim, ctx.ndim))
    for k, (i, j) in enumerate(_pairs(ctx.ndim)):
        exact, rough = (
            products[k] - c[i] * first[j] - c[j] * first[i] + count * c[i] * c[j]
            for products, c in ((sums["products"], centre), (sums["rough"], centre.astype(float)))
        )
        # int64 sums wrap around in a very large object; the float sums say how often.
        total = exact + 2.0**64 * np.rint((rough - exact) / 2.0**64)
        variance = total / count - rest[i] * rest[j]
        out[:, i, j] = out[:, j, i] = variance * (ctx.spacing[i] * ctx.spacing[j])
    return out


def _ellipse(covariances: np.ndarray, ctx: Context) -> tuple[Table, Table]:
    """The axes of the ellipse or ellipsoid that has these covariances, and its orientation."""
    values, vectors = np.linalg.eigh(covariances)
    least, most = np.maximum(values[:, 0], 0), values[:, -1]
    scale = 4 * (ctx.ndim + 2)
    ratio = np.divide(least, most, out=np.ones_like(most), where=most > 0)
    axes = {
        "axis_major_length": np.sqrt(scale * most),
        "axis_minor_length": np.sqrt(scale * least),
        "eccentricity": np.sqrt(1 - ratio),
    }
    if ctx.ndim == 2:
        yy, yx, _, xx = covariances.reshape(-1, 4).T
        angle = np.where(yy == xx, np.where(yx > 0, pi, -pi) / 4, np.arctan2(2 * yx, yy - xx) / 2)
        return axes, {"orientation": angle}
    major = vectors[:, :, -1]
    major = major * np.sign(np.take_along_axis(major, np.abs(major).argmax(1)[:, None], 1)) + 0.0
    return axes, {f"orientation_{dim}": major[:, ctx.grid.axes.index(dim)] for dim in "xyz"}


def _hulls(names: np.ndarray, corners: KeyedRows, ctx: Context) -> tuple[np.ndarray, np.ndarray]:
    owners, voxels = corners["label"], corners["voxel"]
    order = np.lexsort((voxels, owners))
    bounds = np.append(np.searchsorted(owners[order], names), len(order))
    voxels, shape = voxels[order], (1, *ctx.shape)[-3:]
    parts = [(np.zeros(0, np.int64), np.zeros(0))]
    for first in range(0, len(names), 1024):  # as indices along three axes take more room
        some = bounds[first : first + 1025]
        points = np.stack(np.unravel_index(voxels[some[0] : some[-1]], shape), axis=1)
        parts.append(hulls.measure_hulls(points, some - some[0], ctx.spacing))
    counts, chords = map(np.concatenate, zip(*parts, strict=True))
    return counts, chords


def _at_most_one(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A ratio that only the voxels' coarseness can take above 1."""
    return part / np.maximum(whole, part)


def _tables(total: Partial, ctx: Context) -> Pages[Table]:
    ranges = sorted_rows.in_same_ranges(list(total), _JOINS)
    return Pages(_columns(sums, corners, ctx) for sums, corners in ranges)


def _columns(sums: Sums, corners: KeyedRows, ctx: Context) -> Table:
    size, boundary = sums["count"] * prod(ctx.spacing), boundaries.crofton(sums["exits"], ctx)
    axes, orientation = _ellipse(_covariances(sums, ctx), ctx)
    hull_counts, chords = _hulls(sums["label"], corners, ctx)
    if ctx.ndim == 2:
        outline = boundaries.outline_length(sums["sixths"], ctx)
        extent = {"perimeter": outline, "perimeter_crofton": boundary}
        compactness = {"circularity": _at_most_one(4 * pi * size, boundary**2)}
    else:
        extent = {"surface_area": boundary}
        compactness = {"sphericity": _at_most_one(np.cbrt(36 * pi * size**2), boundary)}
    ball = pi / (2 * ctx.ndim) * axes["axis_major_length"] ** ctx.ndim
    return {
        **extent,
        **axes,
        "solidity": sums["count"] / hull_counts,
        **orientation,
        "roundness": _at_most_one(size, ball),
        **compactness,
        "feret_diameter_max": chords,
    }


@reduction(
    merge=lambda a, b: tuple(map(sorted_rows.merged, a, b, _JOINS)),
    finish=_tables,
    holds=sorted_rows.working_bytes,
    halo=lambda ctx: boundaries.HALO.get(ctx.ndim, 1),
    cost=20,
    workspace=400,
    hidden=True,
)
def shape_columns(labels: Labels, *, ctx: Context) -> Partial:
    """The shape of each label but 0, in order."""
    names, runs = object_runs(np.ascontiguousarray(ctx.core(labels)))
    index = np.array(np.unravel_index(runs.starts, ctx.size))
    steps = boundaries.step_counts(labels, len(names), runs, index, ctx)
    order = np.argsort(runs.slots, kind="stable")
    slots, lengths = runs.slots[order], runs.lengths[order]
    index = index[:, order] + np.array(ctx.start)[:, None]
    indices = lengths * index
    indices[-1] += lengths * (lengths - 1) // 2
    by_run = {"count": lengths, "indices": indices}
    by_run["products"], by_run["rough"] = (_products(index, lengths, t) for t in (np.int64, float))
    firsts = np.searchsorted(slots, np.arange(len(names)))
    sums = {name: np.add.reduceat(values, firsts, -1) for name, values in by_run.items()}

    ends, owners = np.repeat(index, 2, axis=1), np.repeat(slots, 2)
    ends[-1, 1::2] += lengths - 1
    planes = owners * ctx.shape[0] + ends[0] if ctx.ndim == 3 else owners
    kept = hulls.corners(np.stack([planes, *ends[-2:]], axis=1))
    voxels = np.ravel_multi_index(tuple(ends[:, kept]), ctx.shape)
    corners = {"label": names[owners[kept]], "voxel": voxels}
    return sorted_rows.gathered({"label": names, **sums, **steps}), sorted_rows.gathered(corners)
