"""Calling the function of a step that has its own tiles, and so reads its own inputs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.label_runs import positions_in, runs
from gfflow.core.own_tiles import OwnTiles
from gfflow.core.spec import Spec
from gfflow.errors import GfflowError, RunError
from gfflow.io.source import Source
from gfflow.node.context import Context
from gfflow.node.object_rows import stacked, table_of
from gfflow.node.output_checks import as_array
from gfflow.plan.per_object import SPANNING, Boxes, boxes_in
from gfflow.plan.steps import Step

Call = Callable[[Mapping[str, Any], Context], Any]
Read = Callable[[Region], dict[str, Any]]
"""Gives copies of the inputs in a box."""

ROWS_AT_ONCE = 4096
"""So many dicts are kept before they become columns, which take far less memory."""
READ_AHEAD = 4
"""Objects that leave a tile by up to its edge divided by this are read together with it."""


@dataclass(frozen=True)
class Reader:
    """One time point and channel of an input. `reader[box]` gives a copy of that part."""

    source: Source
    item: Mapping[str, int]
    dtype: np.dtype

    def __getitem__(self, box: Region) -> np.ndarray:
        spec = self.source.spec
        array = self.source.read(spec.grid.region(self.item, box))
        return array.reshape(spec.components + boxes.shape_of(box)).astype(self.dtype, order="C")


def call_on_tile(
    step: Step, call: Call, arrays: Mapping[str, Any], values: Mapping[str, Any], ctx: Context
) -> Any:
    """The result for `ctx.box` of the step's grid. `arrays` holds Readers, or lists of them."""
    if step.op.kind == "whole":
        return call({**values, **_parts(arrays, ctx.box)}, ctx)
    if step.op.kind == "instances":
        return _cell(step, call, arrays, values, ctx)
    if step.op.kind == "per_object":
        return _rows(step, call, arrays, values, ctx)
    return call({**values, **arrays}, ctx)


def _parts(arrays: Mapping[str, Any], index: tuple) -> dict[str, Any]:
    return {
        name: [each[index] for each in given] if isinstance(given, list) else given[index]
        for name, given in arrays.items()
    }


def _cell(
    step: Step, call: Call, arrays: Mapping[str, Any], values: Mapping[str, Any], ctx: Context
) -> np.ndarray:
    """A cell of the mosaic. It keeps the objects that reach into the tile proper."""
    tiles = step.own_tiles
    assert tiles
    index = tiles.index(ctx.box)
    window, kept = tiles.box(index, tiles.halo), tiles.box(index, tiles.overlap)
    result = call(
        {**values, **_parts(arrays, window)}, replace(ctx, box=window, halo=(0,) * ctx.ndim)
    )
    [labels] = step.op.named(result).values()
    labels = _as_labels(labels, window, ctx)
    seen = runs(labels[boxes.within(tiles.box(index), window)])[2]
    names, firsts = np.unique(seen[seen != 0], return_index=True)
    numbers = np.zeros(len(names) + 1, np.uint32)  # the last is for all other labels
    numbers[np.argsort(firsts)] = np.arange(1, len(names) + 1)
    _, lengths, found = runs(labels[boxes.within(kept, window)])
    renumbered = np.repeat(numbers[positions_in(names, found)], lengths)
    cell = np.zeros(ctx.size, np.uint32)
    cell[boxes.within(tiles.in_mosaic(index, kept), ctx.box)] = renumbered.reshape(
        boxes.shape_of(kept)
    )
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


def _rows(
    step: Step, call: Call, arrays: Mapping[str, Any], values: Mapping[str, Any], ctx: Context
) -> dict[str, np.ndarray]:
    """The table of the objects that belong to a tile."""
    others = {name: value for name, value in values.items() if name != SPANNING}
    port, takes_context = step.op.objects, step.op.takes_context
    tables = [table_of(np.empty(0, arrays[port].dtype), [])]

    def row(read: Read, label: int, start: list[int], stop: list[int]) -> Any:
        box = tuple(map(slice, start, stop))
        arguments = read(box)
        arguments[port] = arguments[port] == label
        try:
            own = replace(ctx, box=box, label=label) if takes_context else ctx
            return call(arguments | others, own)
        except GfflowError:
            raise
        except Exception as error:
            raise RunError(
                f'{step.place}: the op "{step.op.name}" failed on label {label}: '
                f"{type(error).__name__}: {error}"
            ) from error

    assert step.own_tiles
    for found, read in _groups(step.own_tiles, arrays, port, values[SPANNING], ctx.box):
        for at in range(0, len(found["label"]), ROWS_AT_ONCE):
            part = [found[name][at : at + ROWS_AT_ONCE] for name in ("label", "start", "stop")]
            objects = zip(*(column.tolist() for column in part), strict=True)
            tables.append(table_of(part[0], [row(read, *each) for each in objects]))
    return stacked(*tables)


def _groups(
    tiles: OwnTiles, arrays: Mapping[str, Any], port: str, spanning: Boxes, tile: Region
) -> Iterator[tuple[Boxes, Read]]:
    """A tile's objects in groups, each with the way to read their boxes."""
    number = tiles.number(tiles.index(tile))
    owned = _only(spanning, spanning["order"][slice(*spanning["bounds"][number : number + 2])])
    ends = np.array([span.stop for span in tile])
    is_near = (owned["stop"] <= ends + np.array(tiles.tile) // READ_AHEAD).all(axis=1)
    stops = np.vstack([ends, owned["stop"][is_near]]).max(axis=0).tolist()
    window = tuple(slice(span.start, stop) for span, stop in zip(tile, stops, strict=True))
    labels = arrays[port][window]
    if labels.any():
        held = _parts({name: given for name, given in arrays.items() if name != port}, window)
        origin = [span.start for span in window]

        def cut(box: Region) -> dict[str, Any]:
            index = ..., *[slice(s.start - o, s.stop - o) for s, o in zip(box, origin, strict=True)]
            parts = {
                name: [a[index].copy() for a in given]
                if type(given) is list
                else given[index].copy()
                for name, given in held.items()
            }
            parts[port] = labels[index]
            return parts

        inside = boxes_in(labels[boxes.within(tile, window)], tile)
        yield _only(inside, positions_in(spanning["label"], inside["label"]) < 0), cut
        yield _only(owned, is_near), cut
        held.clear()  # to make room for large boxes
    yield _only(owned, ~is_near), lambda box: _parts(arrays, box)


def _only(found: Boxes, rows: np.ndarray) -> Boxes:
    return {name: found[name][rows] for name in ("label", "start", "stop")}
