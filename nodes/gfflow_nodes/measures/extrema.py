"""Where an image, or each of its objects, has its least and its greatest value."""

from typing import Any

import numpy as np

from gfflow import Context, Image, Labels, Table, composite, reduction
from gfflow_nodes._shared.kernels.runs import label_runs
from gfflow_nodes.objects.labelling import as_labels

_ExtremePlaces = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Labels in order, an extreme value of each, and the flat index of its first voxel in the image."""
_BothEnds = dict[str, _ExtremePlaces]
_JOINS: dict[str, Any] = {"min": np.minimum, "max": np.maximum}


@composite()
def extrema(image: Image, labels: Labels | None = None) -> Table:
    """A table of the least and the greatest value of each object, and of where they are.

    The columns are label, min, min_index_z, min_index_y, min_index_x, and the same for max. Of
    equal voxels it gives the first in array order. A mask is labelled first. Without `labels`, the
    whole image is object 1.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table = ops.extrema(np.array([[3, 1, 4], [1, 9, 2]]))
    >>> [table[name].tolist() for name in ("max", "max_index_y", "max_index_x")]
    [[9], [1], [1]]
    """
    return _extremes(image, None if labels is None else as_labels(labels))


def _best(
    join: np.ufunc, labels: np.ndarray, values: np.ndarray, voxels: np.ndarray
) -> _ExtremePlaces:
    """One entry for each label, from any number of them."""
    starts, lengths = label_runs(labels)
    names, first, slots = np.unique(labels[starts], return_index=True, return_inverse=True)
    best, places = values[starts[first]], np.full(len(names), np.iinfo(np.int64).max)
    join.at(best, slots, join.reduceat(values, starts))
    hits = np.flatnonzero(values == np.repeat(best[slots], lengths))
    np.minimum.at(places, np.searchsorted(names, labels[hits]), voxels[hits])
    return names, best, places


def _merged(a: _BothEnds, b: _BothEnds) -> _BothEnds:
    return {
        name: _best(join, *map(np.concatenate, zip(a[name], b[name], strict=True)))
        for name, join in _JOINS.items()
    }


def _table(total: _BothEnds, ctx: Context) -> Table:
    table, is_object = {"label": total["min"][0]}, total["min"][0] != 0
    for name in _JOINS:
        _, table[name], voxels = total[name]
        index = zip(ctx.grid.axes, np.unravel_index(voxels, ctx.shape), strict=True)
        table |= {f"{name}_index_{dim}": column for dim, column in index}
    return {name: column[is_object] for name, column in table.items()}


@reduction(merge=_merged, finish=_table, exact=True, cost=8, workspace=120)
def _extremes(image: Image, labels: Labels | None, *, ctx: Context) -> _BothEnds:
    own = np.ones(image.size, np.uint8) if labels is None else labels.reshape(-1)
    rows = np.ravel_multi_index((*ctx.indices()[:-1], ctx.start[-1]), ctx.shape)
    voxels = (rows + np.arange(ctx.size[-1])).reshape(-1)
    return {name: _best(join, own, image.reshape(-1), voxels) for name, join in _JOINS.items()}
