"""Ops that find objects, one tile at a time.

The function labels each tile, once. The tiles are stored as a mosaic (see `OwnTiles`), each with
its objects numbered from 1 by their first voxels. `mosaics.py` joins them.
"""

from contextvars import ContextVar
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Unpack

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.label_runs import positions_in, runs
from gfflow.core.own_tiles import OwnTiles
from gfflow.core.spec import Spec
from gfflow.node.context import Context
from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op, evaluate_rule
from gfflow.node.output_checks import as_array
from gfflow.plan import infer
from gfflow.plan.kinds.mosaics import joined
from gfflow.plan.steps import Invoke, Kind, Lowering, Step, TileOutputs
from gfflow.plan.values import Arguments, Value

trial_tile: ContextVar[int | None] = ContextVar("trial_tile", default=None)
"""Set by `check_node`, which compares tilings: an edge that takes the place of each op's own."""


def instances(*, halo: Any = 24, tile: Any = 128, **options: Unpack[Options]) -> Declare:
    """An op that finds objects, such as cells, one tile at a time.

    The function gets a tile with `halo` more voxels on each side where the image has them: nothing
    is mirrored. It returns `Labels` of that shape, numbered in any way. Objects are then joined
    across the seams where two tiles agree on their voxels, and numbered from 1 by their first
    voxels. Objects that only touch stay apart.

    `halo` and `tile` are rules for one number of voxels, or one per spatial axis. The halo should
    be about an object's diameter. The tiles follow neither the budget nor the chunks.
    """
    return declare(Instances, options, halo=halo, tile=tile)


@dataclass(frozen=True, kw_only=True)
class Instances(Kind):
    name = "instances"
    stage_name = "tiles"
    needs_array = True

    tile: Any

    def problem(self, op: Op) -> str | None:
        if [port.port_type for port in op.outputs.values()] != ["labels"]:
            return "an instances op gives only labels. Annotate its result with gfflow.Labels."
        if self.dtype is not None:
            return "the labels of an instances op are always uint32. Leave out dtype=."
        return super().problem(op)

    def lower(self, program: Lowering, op: Op, given: Arguments) -> dict[str, Value]:
        given = program.checked(given)
        known = {**given, "ctx": (ctx := program.context(op, given))}
        halo, tile = infer.halo(op, known), self._tile(trial_tile.get() or self.tile, known)
        tiles = OwnTiles.of(ctx.shape, tile, halo)
        if any(count > 1 and not r for count, r in zip(tiles.counts, halo, strict=True)):
            raise ValueError(
                f"its halo {halo} is 0 along an axis that has several tiles, so objects could not "
                "be joined there. Declare a halo of about an object's diameter."
            )
        [(name, mosaic)] = program.add_step(op, given, own_tiles=tiles).items()
        is_one_tile = prod(tiles.counts) == 1
        return {name: mosaic if is_one_tile else joined(program.add_step, mosaic, tiles)}

    def _tile(self, rule: Any, known: Arguments) -> tuple[int, ...]:
        ndim, edge = known["ctx"].ndim, evaluate_rule(rule, known)
        edges = (edge,) * ndim if np.ndim(edge) == 0 else tuple(edge)
        if len(edges) != ndim or any(n < 1 or n != int(n) for n in edges):
            raise ValueError(f"its tile {edge} is not one whole length, or one per spatial axis.")
        return tuple(map(int, edges))

    def remedy(self, step: Step, shape: str) -> str:
        return (
            f'as "{step.op.name}" gets tiles of {shape} voxels, with their halo. Raise '
            "--memory, or declare a smaller tile."
        )

    def call(self, step: Step, invoke: Invoke, arguments: Arguments, ctx: Context) -> TileOutputs:
        tiles = step.own_tiles
        assert tiles
        window = tiles.box(tiles.index(ctx.box), tiles.halo)
        result = invoke(step.cut(arguments, window), replace(ctx, box=window, halo=(0,) * ctx.ndim))
        [(name, labels)] = step.op.named(result).items()
        return {name: _cell(_as_labels(labels, window, ctx), tiles, ctx)}, None


def _cell(labels: np.ndarray, tiles: OwnTiles, ctx: Context) -> np.ndarray:
    """A cell of the mosaic. It keeps the objects that reach into the tile proper."""
    index = tiles.index(ctx.box)
    window, kept = tiles.box(index, tiles.halo), tiles.box(index, tiles.overlap)
    seen = runs(labels[boxes.within(tiles.box(index), window)])[2]
    names, firsts = np.unique(seen[seen != 0], return_index=True)
    numbers = np.zeros(len(names) + 1, np.uint32)  # the last is for all other labels
    numbers[np.argsort(firsts)] = np.arange(1, len(names) + 1)
    _, lengths, found = runs(labels[boxes.within(kept, window)])
    renumbered = np.repeat(numbers[positions_in(names, found)], lengths)
    cell = np.zeros(ctx.size, np.uint32)
    place = boxes.within(tiles.in_mosaic(index, kept), ctx.box)
    cell[place] = renumbered.reshape(boxes.shape_of(kept))
    return cell


def _as_labels(result: Any, window: Region, ctx: Context) -> np.ndarray:
    if isinstance(result, tuple):
        raise ValueError("it returned a tuple. Return the labels alone, as in `label(mask)[0]`")
    labels = np.asarray(result)
    if labels.dtype == bool:
        raise ValueError("it returned a mask, where each object needs a number of its own")
    if labels.dtype.kind not in "iu":
        labels = as_array(result, Spec("labels", ctx.grid, np.dtype("int64")))
    if labels.shape != boxes.shape_of(window):
        raise ValueError(
            f"it returned the shape {labels.shape}, where that of its input, "
            f"{boxes.shape_of(window)}, was expected"
        )
    if labels.dtype.kind == "i" and (least := labels.min()) < 0:
        raise ValueError(f"it returned the label {least}. Use 0 for all that is no object")
    return labels
