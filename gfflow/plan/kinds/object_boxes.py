"""The bounding boxes of labelled objects, found one tile at a time."""

from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.label_runs import runs
from gfflow.node.context import Context
from gfflow.node.ports import Labels, Scalar
from gfflow.plan.kinds.reduction import reduction

BOX_SEARCH = 96
"""Bytes per voxel for finding the boxes in a tile in which every voxel is an object."""

Boxes = dict[str, np.ndarray]
"""For each "label", in order: the "start" and the "stop" of its box, n × d, and in how many
"tiles" it lies."""


def boxes_in(labels: np.ndarray, box: Region) -> Boxes:
    """The objects of the part `box` of an image."""
    starts, lengths, values = runs(labels)
    starts, lengths, values = (column[values != 0] for column in (starts, lengths, values))
    start = np.empty((len(starts), len(box)), np.int32)
    for axis in reversed(range(len(box))):
        starts, at = np.divmod(starts, labels.shape[axis])
        start[:, axis] = at + box[axis].start
    stop = start + 1
    stop[:, -1] += lengths - 1
    ones = np.ones(len(values), np.int32)
    found = _united({"label": values, "start": start, "stop": stop, "tiles": ones})
    found["tiles"][:] = 1
    return found


def _united(*parts: Boxes) -> Boxes:
    """One entry for each label, from any number of them."""
    labels = np.concatenate([part["label"] for part in parts])
    order = np.argsort(labels, kind="stable")
    labels = labels[order]
    opens = np.ones(len(labels), bool)
    opens[1:] = labels[1:] != labels[:-1]
    firsts = np.flatnonzero(opens)
    united = {"label": labels[firsts]}
    joins: dict[str, np.ufunc] = {"start": np.minimum, "stop": np.maximum, "tiles": np.add}
    for name, join in joins.items():
        column = np.concatenate([part[name] for part in parts])[order]
        united[name] = join.reduceat(column, firsts, dtype=column.dtype)
    return united


def _in_several_tiles(found: Boxes, tile: tuple[int, ...], ctx: Context) -> Scalar:
    """Their boxes. Those that start in tile k are the rows `order[bounds[k] : bounds[k + 1]]`."""
    spanning = {name: found[name][found["tiles"] > 1] for name in ("label", "start", "stop")}
    counts = boxes.counts(ctx.shape, tile)
    owners = np.ravel_multi_index(tuple((spanning["start"] // tile).T), counts)
    order = np.argsort(owners, kind="stable")
    bounds = np.searchsorted(owners[order], np.arange(prod(counts) + 1))
    return {**spanning, "order": order, "bounds": bounds}


@reduction(merge=_united, finish=_in_several_tiles, workspace=BOX_SEARCH, hidden=True)
def spanning_boxes(labels: Labels, *, tile: tuple[int, ...], ctx: Context) -> Boxes:
    return boxes_in(labels[ctx.box], ctx.box)
