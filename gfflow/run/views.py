"""Sources that compute what is read from them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import Region
from gfflow.io.source import Source
from gfflow.node.output_checks import as_array
from gfflow.plan.memory import Budget
from gfflow.plan.planner import origin
from gfflow.plan.steps import Step
from gfflow.plan.tails import Portion, Tail
from gfflow.plan.values import Value
from gfflow.run.tasks import Blame, BlockTask, call, spatial


class RemapSource(Source):
    """The result of a remap, computed from its input whenever it is read."""

    def __init__(self, step: Step, source: Source) -> None:
        self.step, self.source = step, source
        [self.value] = step.outputs.values()
        self.spec = self.value.spec

    def fingerprint(self) -> str:
        return self.value.key

    def read(self, region: Region) -> np.ndarray:
        step, shape = self.step, self.source.spec.grid.shape
        blame = Blame(step, dict(zip(self.spec.grid.dims, region, strict=True)))
        with blame:
            window = step.kind.window_of(step, region)
        ctx = replace(step.ctx, box=region, window=window)
        seen, inside = boxes.reflected(window, shape)
        array = self.source.read(inside)
        if inside != window:
            array = array[..., *np.ix_(*(index - index.min() for index in seen))]
        name, port = next(iter(step.op.inputs.items()))
        array = array.astype(port.dtype(array.dtype, ctx.dtype), copy=False).view()
        array.flags.writeable = False  # it may be the caller's own array
        with blame:
            result = as_array(call(step, {name: array}, ctx), self.spec)
            expected = self.spec.components + boxes.shape_of(region)
            if result.squeeze().shape != tuple(n for n in expected if n != 1):
                raise ValueError(f"it returned the shape {result.shape}, not {expected}")
        return result.reshape(expected)


class ItemSource(Source):
    """One time point, channel and, in a slicewise node, slice of a source."""

    def __init__(self, source: Source, item: Mapping[str, int]) -> None:
        self.source, self.item = source, item
        self.spec = replace(source.spec, grid=source.spec.grid.with_batch({}))

    def fingerprint(self) -> str:
        return digest(self.source.fingerprint(), self.item)

    def read(self, region: Region) -> np.ndarray:
        grid, spans = self.source.spec.grid, dict(zip(self.spec.grid.dims, region, strict=True))
        array = self.source.read(grid.region(self.item, [spans[dim] for dim in grid.axes]))
        return array.reshape(self.spec.components + boxes.shape_of(region))


def of_item(value: Value, read: Any, item: Mapping[str, int]) -> Any:
    """`read`, the Source or ValueStore of `value`, as one frame of an iteration reads it."""
    return ItemSource(read, item) if value.spec.is_array else read


class TailSource(Source):
    """The result of a plan's last stages, computed for just the region that is read."""

    def __init__(self, tail: Tail, available: Mapping[str, Any], budget: Budget) -> None:
        self.tail, self.spec, self.budget = tail, tail.value.spec, budget
        read = {origin(leaf, tail.views).key for stage in tail.stages for leaf in stage.leaves}
        self.available = {key: available[key] for key in read if key in available}

    def fingerprint(self) -> str:
        return self.tail.value.key

    def read(self, region: Region) -> np.ndarray:
        pieces = self.tail.pieces(region, self.budget) or [region]
        if len(pieces) == 1:
            return self._piece(region)
        out = np.empty(self.spec.components + boxes.shape_of(region), self.spec.dtype)
        for piece in pieces:
            out[boxes.within(piece, region)] = self._piece(piece)
        return out

    def _piece(self, region: Region) -> np.ndarray:
        held = dict(self.available)
        for portion in self.tail.portions(region):
            held |= self._computed(portion, held)
            for key in portion.spent:
                del held[key]
        result: np.ndarray = held[self.tail.value.key].read(region)
        return result

    def _computed(self, portion: Portion, held: Mapping[str, Any]) -> dict[str, "_Part"]:
        stage = portion.stage
        task = BlockTask(stage, {v.key: opened(v, self.tail.views, held) for v in stage.leaves})
        parts = {value.key: _Part(value, portion.region_of(value.grid)) for value in portion.writes}
        for index in product(*(range(span.start, span.stop) for span in portion.batch)):
            item = dict(zip(stage.grid.batch, index, strict=True))
            for box in boxes.tiles(portion.box, stage.block):
                into = {
                    key: spatial(part.read(part.spec.grid.region(item, box)), part.spec, box)
                    for key, part in parts.items()
                }
                task.compute(item, box, into)
        return parts


class _Part(Source):
    """An array in memory for one region of a value."""

    def __init__(self, value: Value, region: Region) -> None:
        self.key, self.spec, self.region = value.key, value.spec, region
        self.array = np.empty(self.spec.components + boxes.shape_of(region), self.spec.dtype)

    def fingerprint(self) -> str:
        return self.key

    def read(self, region: Region) -> np.ndarray:
        return self.array[boxes.within(region, self.region)]


def opened(value: Value, views: Mapping[str, Step], available: Mapping[str, Any]) -> Any:
    """The Source or ValueStore from which to read `value`, through any remaps."""
    if view := views.get(value.key):
        return RemapSource(view, opened(next(view.values()), views, available))
    return available[value.key]
