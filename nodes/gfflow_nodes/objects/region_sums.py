"""Sums over the voxels of each label: its size, place and intensity."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Image, Labels, Pages, Scalar, Table, kernel, reduction
from gfflow_nodes._shared.kernels.runs import Runs, label_runs, object_runs
from gfflow_nodes._shared.statistics import sorted_rows
from gfflow_nodes._shared.statistics.sorted_rows import GatheredRows, gathered, in_ranges, merged

Sums = dict[str, np.ndarray]
"""By name, an array whose last axis has an entry for each label, in order."""

_JOINS: Any = {"first": np.minimum, "last": np.maximum, "min": np.minimum, "max": np.maximum}
"""All other entries are added."""


def joined(*parts: Sums) -> Sums:
    """One entry for each label, from any number of them."""
    labels = np.concatenate([part["label"] for part in parts])
    order = np.argsort(labels, kind="stable")
    labels = labels[order]
    starts, repeats = label_runs(labels)

    def column(name: str) -> np.ndarray:
        return np.concatenate([part[name] for part in parts], -1).take(order, -1)

    out = {"label": labels[starts]}
    for name in parts[0].keys() - {"label"}:
        values = column(name)
        out[name] = _JOINS.get(name, np.add).reduceat(values, starts, -1, values.dtype)
    if "spread" in out:  # Σ (I − mean)² gains what the parts' means differ from the whole's
        count, means = column("count"), np.repeat(out["sum"] / out["count"], repeats)
        out["spread"] += np.add.reduceat(count * (column("sum") / count - means) ** 2, starts)
    return out


_by_label = partial(
    reduction,
    merge=lambda a, b: merged(a, b, joined),
    holds=sorted_rows.working_bytes,
    exact=True,
    hidden=True,
)


class RegionSums(NamedTuple):
    table: Pages[Table]
    warning: Scalar


def _tables(total: GatheredRows, ctx: Context) -> RegionSums:
    loose, batches = total
    labels = {label for rows in loose for label in rows["label"][:2].tolist()}
    warning = None
    if not batches and labels in ({255}, {65535}):
        warning = (
            f"The only label is {labels.pop()}, so all of it is measured as one object. If it is a "
            'mask, put "label" before "measure", or declare the input as a "mask".'
        )
    return RegionSums(Pages(_table(sums, ctx) for sums in in_ranges(total, joined)), warning)


def _table(sums: Sums, ctx: Context) -> Table:
    count, grid = sums["count"], ctx.grid
    table = {"label": sums["label"], "count": count, "size": count * np.prod(ctx.spacing)}
    centroids = grid.positions((sums["indices"] / count).T)
    table |= {f"centroid_{dim}": column for dim, column in positions(centroids, ctx).items()}
    for k, dim in enumerate(grid.axes):
        table |= {f"start_{dim}": sums["first"][k], f"stop_{dim}": sums["last"][k] + 1}
    if "sum" in sums:
        table |= {"mean": sums["sum"] / count, "std": np.sqrt(sums["spread"] / count)}
        table |= {name: sums[name] for name in ("min", "max", "sum")}
    return table


def positions(points: np.ndarray, ctx: Context) -> Table:
    """The columns x, y and z of `points`; without z for a plain 2D image, where it is 0."""
    has_depth = "z" in ctx.grid.dims or ctx.grid.affine[2, [0, 1, 3]].any()
    return {dim: points[:, k] for k, dim in enumerate("xyz") if dim != "z" or has_depth}


@_by_label(finish=_tables, cost=4, workspace=120)
def region_sums(labels: Labels, image: Image | None = None, *, ctx: Context) -> GatheredRows:
    """The columns that `measure` always gives."""
    names, runs = object_runs(labels)
    count, shape = np.zeros(len(names), np.int64), (ctx.ndim, len(names))
    indices = np.zeros(shape, np.int64)
    first, last = np.full(shape, 2**31 - 1, np.int32), np.zeros(shape, np.int32)
    _add_places(runs, np.array(ctx.start), np.array(ctx.size), (count, indices, first, last))
    sums = {"label": names, "count": count, "indices": indices, "first": first, "last": last}
    if image is not None:
        total, spread = np.zeros((2, len(names)))
        limits = None if image.dtype.kind == "f" else np.iinfo(image.dtype)
        ends = (limits.max, limits.min) if limits else (np.inf, -np.inf)
        low, high = (np.full(len(names), end, image.dtype) for end in ends)
        _add_values(image.reshape(-1), runs, count, (total, spread, low, high))
        sums |= {"sum": total, "spread": spread, "min": low, "max": high}
    return gathered(sums)


@kernel
def _add_places(runs: Runs, corner: np.ndarray, size: np.ndarray, out: tuple[Any, ...]) -> None:
    starts, lengths, slots = runs
    count, indices, first, last = out
    for run in range(len(starts)):
        slot, rest, length = slots[run], starts[run], lengths[run]
        count[slot] += length
        more = length - 1  # along the last axis alone
        for axis in range(len(size) - 1, -1, -1):
            at, rest = corner[axis] + rest % size[axis], rest // size[axis]
            indices[axis, slot] += length * (2 * at + more) // 2
            first[axis, slot] = min(first[axis, slot], at)
            last[axis, slot] = max(last[axis, slot], at + more)
            more = 0


@kernel
def _add_values(values: np.ndarray, runs: Runs, count: np.ndarray, out: tuple[Any, ...]) -> None:
    """Two passes, as sums of squares would lose a small spread about a large mean."""
    starts, lengths, slots = runs
    total, spread, low, high = out
    for run in range(len(starts)):
        slot, added = slots[run], 0.0
        least, most = low[slot], high[slot]
        for i in range(np.uint64(starts[run]), np.uint64(starts[run] + lengths[run])):
            added += values[i]
            least, most = min(least, values[i]), max(most, values[i])
        total[slot] += added
        low[slot], high[slot] = least, most
    for run in range(len(starts)):
        mean, added = total[slots[run]] / count[slots[run]], 0.0
        for i in range(np.uint64(starts[run]), np.uint64(starts[run] + lengths[run])):
            added += (values[i] - mean) * (values[i] - mean)
        spread[slots[run]] += added


def _centroid_tables(total: GatheredRows, ctx: Context) -> Pages[Table]:
    return Pages(_weighted_centroids(sums, ctx) for sums in in_ranges(total, joined))


def _weighted_centroids(sums: Sums, ctx: Context) -> Table:
    with np.errstate(divide="ignore", invalid="ignore"):
        indices = np.where(sums["weight"] != 0, sums["moments"] / sums["weight"], np.nan)
    centroids = positions(ctx.grid.positions(indices.T), ctx)
    return {f"centroid_weighted_{dim}": column for dim, column in centroids.items()}


@_by_label(finish=_centroid_tables, cost=5, workspace=160)
def weighted_centroids(labels: Labels, image: Image, *, ctx: Context) -> GatheredRows:
    """The centre of mass of each label but 0, in order."""
    starts = label_runs(labels)[0]
    own = labels.reshape(-1)[starts]
    values = image.astype(np.float64)
    weights = np.add.reduceat(values.reshape(-1), starts)
    moments = (np.array(np.unravel_index(starts, ctx.size)).T + ctx.start).T * weights
    values *= ctx.indices()[-1]
    moments[-1] = np.add.reduceat(values.reshape(-1), starts)
    by_run = {"label": own, "weight": weights, "moments": moments}
    return gathered(joined({name: column[..., own != 0] for name, column in by_run.items()}))
