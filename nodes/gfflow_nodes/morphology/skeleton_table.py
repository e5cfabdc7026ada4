"""The length, the ends and the junctions of skeletons."""

from functools import cache

import numpy as np

from gfflow import Context, Labels, Mask, Table, composite, reduction
from gfflow_nodes._shared.blocks import borders
from gfflow_nodes._shared.kernels.rows import flat_offsets, neighbours
from gfflow_nodes._shared.kernels.runs import label_runs, summed
from gfflow_nodes._shared.placeholders import port_type_of
from gfflow_nodes.objects.labelling import label

_SkeletonPart = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Labels in order and a row of counts for each; then the labels and indices of junction voxels.

The counts are of voxels, of ends, and of the ends of links for each set of axes that they cross.
"""
_BATCH = 2**13


@composite()
def measure_skeleton(skeleton: Mask, labels: Labels | None = None, *, ctx: Context) -> Table:
    """A table of the length, the ends and the junctions of each object's skeleton.

    label       its number in `labels`; without those, each connected skeleton is an object
    count       how many voxels its skeleton has
    length      the physical length of the links between neighbouring voxels
    ends        the voxels with one link
    junctions   the places with three links or more; such voxels that touch count once

    Two neighbours are not linked if two shorter links join them, as at a corner. Steps from voxel
    to voxel make a slanted line up to 8% too long in 2D, and 13% in 3D.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table = ops.measure_skeleton(np.array([[1, 1, 1, 1, 1], [0, 0, 1, 0, 0]], bool))
    >>> [table[name].tolist() for name in ("length", "ends", "junctions")]
    [[5.0], [3], [1]]
    """
    if labels is None or port_type_of(labels) == "mask":
        labels = label(skeleton if labels is None else labels, connectivity=ctx.ndim)
    return _links(skeleton, labels)


@cache
def _detours(ndim: int) -> list[np.ndarray]:
    """For each neighbour, the others through which two shorter links lead to it."""
    steps = neighbours(ndim)
    squares, apart = np.square(steps).sum(1), np.square(steps[:, None] - steps).sum(2)
    return [np.flatnonzero((squares < own) & (apart[k] < own)) for k, own in enumerate(squares)]


def _merged(*parts: _SkeletonPart) -> _SkeletonPart:
    labels, counts, owners, places = map(np.concatenate, zip(*parts, strict=True))
    return *summed((labels, counts)), owners, places


def _junctions(owners: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The label of each group of junction voxels that touch."""
    from scipy import sparse, spatial

    pairs = spatial.KDTree(places).query_pairs(1, np.inf, output_type="ndarray")
    pairs = pairs[owners[pairs[:, 0]] == owners[pairs[:, 1]]]
    links = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), (len(owners),) * 2)
    groups = sparse.csgraph.connected_components(links, directed=False)[1]
    return owners[np.unique(groups, return_index=True)[1]]


def _table(total: _SkeletonPart, ctx: Context) -> Table:
    labels, counts, owners, places = total
    length = np.zeros(len(labels))
    for axes in range(1, 2**ctx.ndim):
        step = np.linalg.norm([edge for k, edge in enumerate(ctx.spacing) if axes >> k & 1])
        length += counts[:, 1 + axes] * (step / 2)
    junctions = np.searchsorted(labels, _junctions(owners, places) if len(owners) else owners)
    return {
        "label": labels,
        "count": counts[:, 0],
        "length": length,
        "ends": counts[:, 1],
        "junctions": np.bincount(junctions, minlength=len(labels)),
    }


@reduction(merge=_merged, finish=_table, halo=1, cost=5, workspace=48)
def _links(skeleton: Mask, labels: Labels, *, ctx: Context) -> _SkeletonPart:
    own = labels * skeleton
    for plane in borders(ctx):
        own[plane] = 0
    core = ctx.core(labels)
    present = np.unique(core.flat[label_runs(core)[0]])
    present = present[present != 0]
    counts = np.zeros((len(present), 1 + 2**ctx.ndim), np.int64)
    steps, voxels = neighbours(ctx.ndim), np.flatnonzero(ctx.core(own))
    offsets, columns = flat_offsets(own.shape, steps), 1 + np.abs(steps) @ 2 ** np.arange(ctx.ndim)
    owners, places = [], []
    for batch in np.array_split(voxels, len(voxels) // _BATCH + 1):
        index = np.array(np.unravel_index(batch, ctx.size)).T
        at = flat_offsets(own.shape, index + 1)
        names = own.take(at)
        touches = own.take(at + offsets[:, None]) == names
        links = touches & ~np.array([touches[ways].any(0) for ways in _detours(ctx.ndim)])
        rows, degrees = np.searchsorted(present, names), links.sum(0)
        chosen_by_column = [(0, slice(None)), (1, degrees == 1), *zip(columns, links, strict=True)]
        for column, chosen in chosen_by_column:
            counts[:, column] += np.bincount(rows[chosen], minlength=len(present))
        owners.append(names[degrees > 2])
        places.append(index[degrees > 2] + ctx.start)
    return present, counts, np.concatenate(owners), np.concatenate(places)
