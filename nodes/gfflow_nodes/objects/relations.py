"""Which objects lie in which, which touch, and how far two masks overlap."""

from math import prod
from typing import NamedTuple

import numpy as np

from gfflow import Context, Labels, Mask, Scalar, Table, composite, reduction
from gfflow_nodes._shared.blocks import borders
from gfflow_nodes._shared.kernels.rows import adjacent
from gfflow_nodes._shared.kernels.runs import label_runs
from gfflow_nodes.objects.growing import at_offset
from gfflow_nodes.objects.labelling import as_labels
from gfflow_nodes.objects.tile_components import Connectivity

Pairs = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Two labels, in the order of the first and then the second, and counts for each such pair."""


def _summed_pairs(*parts: Pairs) -> Pairs:
    first, second, counts = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((second, first))
    first, second = first[order], second[order]
    starts = _pair_runs(first, second)
    return first[starts], second[starts], np.add.reduceat(counts[order], starts, dtype=np.int64)


def _pair_runs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where either of two flat arrays changes, from 0."""
    opens = np.ones(len(first), bool)
    opens[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    return np.flatnonzero(opens)


def _tally(names: np.ndarray, named: np.ndarray) -> np.ndarray:
    """How often each of the sorted `names` occurs in `named`."""
    return np.bincount(np.searchsorted(names, named), minlength=len(names))


class Relations(NamedTuple):
    table: Table
    counts: Table


@composite()
def find_parents(labels: Labels, parents: Labels) -> Relations:
    """Find the parent of each object, such as the cell of each spot, and count their children.

    `table` has a row for each object of `labels`:

    label       its number
    parent      the label in `parents` that covers most of it (the lowest among equals), or 0
                if none covers any
    overlap     the share of its voxels that lie in that parent

    `counts` has a row for each object of `parents`: its `label`, and its number of `children`.
    A mask at either port is labelled first.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> spots, cells = np.array([[1, 0, 2, 0, 3, 0]] * 2), np.array([[7, 7, 7, 0, 0, 8]] * 2)
    >>> found = ops.find_parents(spots, cells)
    >>> found.table["parent"].tolist(), found.counts["children"].tolist()
    ([7, 7, 0], [2, 0])
    """
    return _overlaps(as_labels(labels), as_labels(parents))


def _parents(pairs: Pairs) -> Relations:
    names = np.unique(pairs[1][pairs[1] != 0])
    child, parent, count = (column[pairs[0] != 0] for column in pairs)
    starts, inside = label_runs(child)[0], count * (parent != 0)
    best = np.lexsort((-inside, child))[starts]
    share = inside[best] / np.add.reduceat(count, starts)
    parent = parent[best]
    return Relations(
        {"label": child[starts], "parent": parent, "overlap": share},
        {"label": names, "children": _tally(names, parent[parent != 0])},
    )


@reduction(merge=_summed_pairs, finish=_parents, cost=5, workspace=96)
def _overlaps(labels: Labels, parents: Labels) -> Pairs:
    first, second = labels.reshape(-1), parents.reshape(-1)
    starts = _pair_runs(first, second)
    return _summed_pairs((first[starts], second[starts], np.diff(starts, append=labels.size)))


@composite(examples=[{"connectivity": 3}])
def find_neighbors(labels: Labels, *, connectivity: Connectivity = 1) -> Relations:
    """Find the objects that touch, and count each object's neighbours.

    `table` has a row for each pair: `label`, `neighbor` (the higher number) and `contact_size`,
    the physical length or area of the voxel faces between them. `counts` has a row for each object:
    its `label`, and its number of `neighbors`. For objects that are only near each other, put
    `expand_labels` first. A mask is labelled first.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> found = ops.find_neighbors(np.array([[1, 2, 3, 0, 4]] * 2))
    >>> found.table["label"].tolist(), found.table["neighbor"].tolist()
    ([1, 2], [2, 3])
    >>> found.counts["neighbors"].tolist()
    [1, 2, 1, 0]
    """
    return _contacts(as_labels(labels), connectivity=connectivity)


def _neighbours(total: tuple[Pairs, np.ndarray], ctx: Context) -> Relations:
    (first, second, faces), names = total
    areas = prod(ctx.spacing) / np.array(ctx.spacing)
    return Relations(
        {"label": first, "neighbor": second, "contact_size": (faces * areas).sum(axis=1)},
        {"label": names, "neighbors": _tally(names, np.concatenate([first, second]))},
    )


@reduction(
    merge=lambda a, b: (_summed_pairs(a[0], b[0]), np.union1d(a[1], b[1])),
    finish=_neighbours,
    halo=1,
    cost=10,
    workspace=160,
)
def _contacts(labels: Labels, *, connectivity: int, ctx: Context) -> tuple[Pairs, np.ndarray]:
    """For each pair that touches, its number of faces across each axis; and all labels."""
    labels = labels.copy()
    for plane in borders(ctx):
        labels[plane] = 0
    here, is_object = np.ascontiguousarray(ctx.core(labels)), labels != 0
    offsets = adjacent(ctx.ndim, connectivity)
    parts = []
    for offset in offsets[len(offsets) // 2 :]:
        there = at_offset(labels, offset, ctx)
        touches = (here != there) & ctx.core(is_object) & at_offset(is_object, offset, ctx)
        a, b = here[touches], there[touches]
        starts = _pair_runs(a, b)
        faces = np.outer(np.diff(starts, append=len(a)), offset * (np.abs(offset).sum() == 1))
        a, b = a[starts], b[starts]
        parts.append(_summed_pairs((np.minimum(a, b), np.maximum(a, b), faces)))
    names = np.unique(here.reshape(-1)[label_runs(here)[0]])
    return _summed_pairs(*parts), names[names != 0]


def _dice(counts: tuple[int, int]) -> Scalar:
    both, each = counts
    return 2 * both / each if each else 1.0


@reduction(merge=lambda a, b: (a[0] + b[0], a[1] + b[1]), finish=_dice, cost=0.5, workspace=1)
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
