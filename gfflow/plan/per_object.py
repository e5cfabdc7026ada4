"""The steps of a `per_object` op.

1. `_spanning` finds the box of each object that lies in several tiles.
2. The op's function is called, tile by tile, on the objects that lie in that tile alone, and on
   those of step 1 whose boxes start there.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.label_runs import runs
from gfflow.core.own_tiles import OwnTiles
from gfflow.core.sizes import format_bytes, parse_bytes
from gfflow.node import decorators
from gfflow.node.context import Context
from gfflow.node.op import Op
from gfflow.node.ports import Labels, Mask, Scalar
from gfflow.plan import instances
from gfflow.plan.memory import BOX_SEARCH, Budget, TooSmall, own_tile_bytes
from gfflow.plan.stages import BlockStage
from gfflow.plan.steps import AddStep, Step, Value

TILE = {1: 2**18, 2: 512, 3: 64}
"""A tile's edge, by dimension."""
SPANNING = "spanning objects"
"""The input by which the op's step gets the result of `_spanning`. It is no argument's name."""

Boxes = dict[str, np.ndarray]
"""For each "label", in order: the "start" and the "stop" of its box, n × d, and in how many
"tiles" it lies."""


def lower(add: AddStep, op: Op, given: Mapping[str, Any], ctx: Context) -> dict[str, Value]:
    labels = given[op.objects]
    if labels.port_type == "mask":
        [labels] = instances.lower(add, _components, {"mask": labels}, ctx).values()
    # Thin images get wider tiles, so that a tile holds about as many voxels as ever.
    tile = [min(n, TILE[ctx.ndim]) for n in ctx.shape]
    for axis in reversed(range(ctx.ndim)):
        tile[axis] = min(tile[axis] * (TILE[ctx.ndim] ** ctx.ndim // prod(tile)), ctx.shape[axis])
    tiles = OwnTiles.of(ctx.shape, tile)
    [spanning] = add(_spanning, {"labels": labels, "tile": tiles.tile}, own_tiles=tiles).values()
    return add(op, {**given, op.objects: labels, SPANNING: spanning}, own_tiles=tiles)


@decorators.instances(halo=1, tile=lambda ctx: 96 if ctx.ndim == 3 else 1024)
def _components(mask: Mask) -> Labels:
    from scipy import ndimage

    return ndimage.label(mask)[0]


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


@decorators.reduction(merge=_united, finish=_in_several_tiles, workspace=BOX_SEARCH)
def _spanning(labels: Labels, *, tile: tuple[int, ...], ctx: Context) -> Boxes:
    return boxes_in(labels[ctx.box], ctx.box)


def with_room_for_boxes(
    stage: BlockStage, views: Mapping[str, Step], spanning: Boxes, budget: Budget
) -> BlockStage:
    """`stage` on as many threads as the largest of these boxes leaves room for."""
    shapes = spanning["stop"] - spanning["start"]
    if not len(shapes):
        return stage
    [step], largest = stage.steps, shapes.prod(axis=1, dtype=np.int64).argmax()
    shape = shapes[largest].tolist()
    needed = max(stage.task_bytes, own_tile_bytes(stage, views, shape, budget.copies))
    least = budget.threads if budget.workers else 1
    if least * needed <= budget.room:
        threads = min(stage.threads, budget.room // needed)
        return replace(stage, threads=threads, task_bytes=needed)
    enough = format_bytes(1.01 * (budget.baseline + budget.held + least * needed))
    raise TooSmall(
        budget.memory,
        parse_bytes(enough, "memory"),
        step.place,
        f'as "{step.op.name}" gets the whole box of label {spanning["label"][largest]}, which is '
        f"{'×'.join(map(str, shape))} voxels. Raise --memory, or remove that object first. If the "
        'label is that of several objects far apart, number them anew with "label".',
    )
