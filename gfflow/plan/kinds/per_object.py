"""Ops that measure each labelled object.

1. `spanning_boxes` finds the box of each object that lies in several tiles.
2. The op's function is called, tile by tile, on the objects that lie in that tile alone, and on
   those of step 1 whose boxes start there.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any, Unpack

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.label_runs import positions_in
from gfflow.core.own_tiles import OwnTiles
from gfflow.errors import GfflowError, RunError
from gfflow.graph.flat import map_items
from gfflow.node.context import Context
from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op
from gfflow.node.ports import Labels, Mask, Port
from gfflow.plan.kinds.instances import instances
from gfflow.plan.kinds.object_boxes import BOX_SEARCH, Boxes, boxes_in, spanning_boxes
from gfflow.plan.kinds.object_rows import by_label, stacked, table_of
from gfflow.plan.steps import Invoke, Kind, Lowering, Step, TileOutputs, kind_of
from gfflow.plan.values import Arguments, Value, values_in

TILE = {1: 2**18, 2: 512, 3: 64}
"""A tile's edge, by dimension."""
SPANNING = "spanning objects"
"""The input by which the op's step gets the result of step 1. It is no argument's name."""
ROWS_AT_ONCE = 4096
"""So many dicts are kept before they become columns, which take far less memory."""
READ_AHEAD = 4
"""Objects that leave a tile by up to its edge divided by this are read together with it."""

Read = Callable[[Region], dict[str, Any]]
"""Gives copies of the inputs in a box."""


def per_object(**options: Unpack[Options]) -> Declare:
    """An op that measures each labelled object.

    The function's first `Mask` argument gets the object in its bounding box, and other arrays get
    that box of their own. It returns a dict of numbers, annotated `Table`. The op takes labels at
    the port of that mask, and gives a table with the column "label" and a column for each key.
    """
    return declare(PerObject, options)


class PerObject(Kind):
    name = "per_object"
    stage_name = "objects"

    def adapt_ports(self, op: Op) -> None:
        masks = [name for name, port in op.inputs.items() if port == Port("mask")]
        if not masks:
            raise TypeError(f"{op.name}: needs an argument of type gfflow.Mask: the object.")
        op.inputs[masks[0]] = _OBJECTS

    def problem(self, op: Op) -> str | None:
        if [port.port_type for port in op.outputs.values()] != ["table"]:
            return "a per_object op gives only a table. Annotate its result with gfflow.Table."
        return super().problem(op)

    def lower(self, program: Lowering, op: Op, given: Arguments) -> dict[str, Value]:
        given, ctx = program.checked(given), program.context(op, given)
        labels = given[port := _objects_port(op)]
        if labels.port_type == "mask":
            [labels] = kind_of(_components).lower(program, _components, {"mask": labels}).values()
        # Thin images get wider tiles, so that a tile holds about as many voxels as ever.
        edge = TILE[ctx.ndim]
        tile = [min(n, edge) for n in ctx.shape]
        for axis in reversed(range(ctx.ndim)):
            tile[axis] = min(tile[axis] * (edge**ctx.ndim // prod(tile)), ctx.shape[axis])
        tiles = OwnTiles.of(ctx.shape, tile)
        wires = {"labels": labels, "tile": tiles.tile}
        [spanning] = program.add_step(spanning_boxes, wires, own_tiles=tiles).values()
        return program.add_step(op, {**given, port: labels, SPANNING: spanning}, own_tiles=tiles)

    def search_bytes(self, tile: Sequence[int]) -> int:
        return BOX_SEARCH * prod(tile)

    def held(self, step: Step, tile: Sequence[int], task_bytes: int) -> tuple[str, None]:
        return self.partials_name(step), None

    def partials_name(self, step: Step) -> str:
        return "the list of its objects"

    def largest_call(self, step: Step, reads: Mapping[str, Any]) -> tuple[list[int], str] | None:
        [spanning] = values_in(step.inputs[SPANNING])
        shape, label = [0], 0
        for found in map(reads[spanning.key].of, spanning.grid.batch_indices()):
            shapes = found["stop"] - found["start"]
            if (sizes := shapes.prod(axis=1, dtype=np.int64)).max(initial=0) > prod(shape):
                shape, label = shapes[sizes.argmax()].tolist(), found["label"][sizes.argmax()]
        remedy = (
            f'as "{step.op.name}" gets the whole box of label {label}, which is '
            f"{'×'.join(map(str, shape))} voxels. Raise --memory, or remove that object first. If "
            'the label is that of several objects far apart, number them anew with "label".'
        )
        return (shape, remedy) if label else None

    def call(self, step: Step, invoke: Invoke, arguments: Arguments, ctx: Context) -> TileOutputs:
        """The table of the objects that belong to a tile."""
        arrays = {name: arguments[name] for name in step.array_inputs}
        others = {k: v for k, v in arguments.items() if k not in arrays and k != SPANNING}
        port, takes_context = _objects_port(step.op), step.op.takes_context
        tables = [table_of(np.empty(0, arrays[port].dtype), [])]

        def row(read: Read, label: int, start: list[int], stop: list[int]) -> Any:
            box = tuple(map(slice, start, stop))
            parts = read(box)
            parts[port] = parts[port] == label
            try:
                own = replace(ctx, box=box, label=label) if takes_context else ctx
                return invoke(parts | others, own)
            except GfflowError:
                raise
            except Exception as error:
                raise RunError(
                    f'{step.place}: the op "{step.op.name}" failed on label {label}: '
                    f"{type(error).__name__}: {error}"
                ) from error

        for found, read in _groups(step, arrays, port, arguments[SPANNING], ctx.box):
            for at in range(0, len(found["label"]), ROWS_AT_ONCE):
                part = [found[name][at : at + ROWS_AT_ONCE] for name in ("label", "start", "stop")]
                objects = zip(*(column.tolist() for column in part), strict=True)
                tables.append(table_of(part[0], [row(read, *each) for each in objects]))
        return {}, stacked(*tables)

    def merged(self, a: Any, b: Any) -> Any:
        return stacked(a, b)

    def finished(self, step: Step, total: Any, known: Arguments) -> Mapping[str, Any]:
        return step.op.named(by_label(total))


_OBJECTS = Port("labels")
"""The port at which the op takes labels, and its function gets the mask of one."""


def _objects_port(op: Op) -> str:
    return next(name for name, port in op.inputs.items() if port is _OBJECTS)


@instances(halo=1, tile=lambda ctx: 96 if ctx.ndim == 3 else 1024)
def _components(mask: Mask) -> Labels:
    from scipy import ndimage

    return ndimage.label(mask)[0]


def _groups(
    step: Step, arrays: Arguments, port: str, spanning: Boxes, tile: Region
) -> Iterator[tuple[Boxes, Read]]:
    """A tile's objects in groups, each with the way to read their boxes."""
    tiles = step.own_tiles
    assert tiles
    number = tiles.number(tiles.index(tile))
    owned = _only(spanning, spanning["order"][slice(*spanning["bounds"][number : number + 2])])
    ends = np.array([span.stop for span in tile])
    is_near = (owned["stop"] <= ends + np.array(tiles.tile) // READ_AHEAD).all(axis=1)
    stops = np.vstack([ends, owned["stop"][is_near]]).max(axis=0).tolist()
    window = tuple(slice(span.start, stop) for span, stop in zip(tile, stops, strict=True))
    labels = arrays[port][window]
    if labels.any():
        held = step.cut({name: given for name, given in arrays.items() if name != port}, window)
        origin = [span.start for span in window]

        def cut(box: Region) -> dict[str, Any]:
            index = ..., *[slice(s.start - o, s.stop - o) for s, o in zip(box, origin, strict=True)]
            parts = {k: map_items(lambda array: array[index].copy(), v) for k, v in held.items()}
            parts[port] = labels[index]
            return parts

        inside = boxes_in(labels[boxes.within(tile, window)], tile)
        yield _only(inside, positions_in(spanning["label"], inside["label"]) < 0), cut
        yield _only(owned, is_near), cut
        held.clear()  # to make room for large boxes
    yield _only(owned, ~is_near), lambda box: step.cut(arrays, box)


def _only(found: Boxes, rows: np.ndarray) -> Boxes:
    return {name: found[name][rows] for name in ("label", "start", "stop")}
