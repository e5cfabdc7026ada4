"""Numbers from objects: a table of regions, and the overlap of two masks."""

from typing import Any

import numpy as np

from gfflow import Context, Image, Labels, Mask, Scalar, Table, composite, kernel, reduction
from gfflow_nodes._shared.placeholders import port_type_of
from gfflow_nodes.objects.labelling import label
from gfflow_nodes.objects.selection import label_runs

Sums = dict[str, np.ndarray]
"""By name, an array whose last axis has an entry for each label, in order."""

_JOINS: dict[str, Any] = {
    "count": np.add,
    "indices": np.add,
    "first": np.minimum,
    "last": np.maximum,
    "sum": np.add,
    "spread": np.add,
    "min": np.minimum,
    "max": np.maximum,
}


def _joined(*parts: Sums) -> Sums:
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
        out[name] = _JOINS[name].reduceat(values, starts, -1, values.dtype)
    if "spread" in out:  # Σ (I − mean)² gains what the parts' means differ from the whole's
        count, means = column("count"), np.repeat(out["sum"] / out["count"], repeats)
        out["spread"] += np.add.reduceat(count * (column("sum") / count - means) ** 2, starts)
    return out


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


@reduction(merge=_joined, finish=_table, cost=4, workspace=120)
def _region_sums(labels: Labels, image: Image | None = None, *, ctx: Context) -> Sums:
    starts, lengths = label_runs(labels)
    own = labels.reshape(-1)[starts]
    starts, lengths, own = (column[own != 0] for column in (starts, lengths, own))
    names, slots = np.unique(own, return_inverse=True)
    count, shape = np.zeros(len(names), np.int64), (ctx.ndim, len(names))
    indices = np.zeros(shape, np.int64)
    first, last = np.full(shape, 2**31 - 1, np.int32), np.zeros(shape, np.int32)
    box = np.array(ctx.start), np.array(ctx.size)
    _add_places(starts, lengths, slots, *box, count, indices, first, last)
    sums = {"label": names, "count": count, "indices": indices, "first": first, "last": last}
    if image is not None:
        total, spread = np.zeros((2, len(names)))
        low, high = (np.full(len(names), end, image.dtype) for end in (np.inf, -np.inf))
        _add_values(image.reshape(-1), starts, lengths, slots, count, total, spread, low, high)
        sums |= {"sum": total, "spread": spread, "min": low, "max": high}
    return sums


@kernel
def _add_places(
    starts: np.ndarray,
    lengths: np.ndarray,
    slots: np.ndarray,
    corner: np.ndarray,
    size: np.ndarray,
    count: np.ndarray,
    indices: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> None:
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
def _add_values(
    values: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    slots: np.ndarray,
    count: np.ndarray,
    total: np.ndarray,
    spread: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    """Two passes, as sums of squares would lose a small spread about a large mean."""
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


@composite()
def measure(labels: Labels, image: Image | None = None) -> Table:
    """A table with a row for each label but 0, in order. A mask is labelled first.

    label, count          its number, and how many voxels it has
    size                  its physical area or volume
    centroid_x, _y, _z    the physical position of its centre
    start_z, stop_z, …    its box, as indices along each axis: start ≤ index < stop
    mean, std, min, max, sum    of `image`, if that is connected; std divides by count

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]], bool)
    >>> table = ops.measure(ops.label(mask))
    >>> table["label"].tolist(), table["count"].tolist()
    ([1, 2], [4, 1])
    """
    return _region_sums(label(labels) if port_type_of(labels) == "mask" else labels, image)


def _overlap(counts: tuple[int, int]) -> Scalar:
    both, each = counts
    return 2 * both / each if each else 1.0


@reduction(merge=lambda a, b: (a[0] + b[0], a[1] + b[1]), finish=_overlap, cost=0.5, workspace=1)
def dice(mask: Mask, reference: Mask) -> tuple[int, int]:
    """The Dice coefficient of two masks, 2 |A ∩ B| / (|A| + |B|). It is 1 if both are empty.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0]] * 2, bool)
    >>> print(ops.dice(mask, np.roll(mask, 1, axis=1)))
    0.5
    """
    both, a, b = (int(np.count_nonzero(part)) for part in (mask & reference, mask, reference))
    return both, a + b
