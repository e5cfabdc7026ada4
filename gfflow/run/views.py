"""Sources that compute what is read from them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.source import Source
from gfflow.plan.steps import Step, Value, digest, window_of
from gfflow.run.output_checks import as_array
from gfflow.run.tasks import BlockTask, blame, call, spatial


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
        window = window_of(step, region)
        ctx = replace(step.ctx, box=region, window=window)
        seen = [
            boxes.reflect(np.arange(s.start, s.stop), n) for s, n in zip(window, shape, strict=True)
        ]
        inside = tuple(slice(int(index.min()), int(index.max()) + 1) for index in seen)
        array = self.source.read(inside)
        if inside != window:
            array = array[..., *np.ix_(*(index - index.min() for index in seen))]
        name, port = next(iter(step.op.inputs.items()))
        array = array.astype(port.dtype(array.dtype, ctx.dtype), copy=False).view()
        array.flags.writeable = False  # it may be the caller's own array
        with blame(step):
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


class StageSource(Source):
    """One result of a stage, computed for just the region that is read."""

    def __init__(self, task: BlockTask, value: Value) -> None:
        self.task, self.value, self.spec = task, value, value.spec

    def fingerprint(self) -> str:
        return self.value.key

    def read(self, region: Region) -> np.ndarray:
        grid = self.spec.grid
        spans = dict(zip(grid.dims, region, strict=True))
        wanted = tuple(spans[dim] for dim in grid.axes)
        box = boxes.overlap(boxes.snap(wanted, self.task.stage.unit), boxes.whole(grid.extent))
        outer = tuple(box[grid.axes.index(d)] if d in grid.axes else s for d, s in spans.items())
        out = np.empty(self.spec.components + boxes.shape_of(outer), self.spec.dtype)
        for part in boxes.tiles(tuple(spans[dim] for dim in grid.batch), [1] * len(grid.batch)):
            item = {dim: span.start for dim, span in zip(grid.batch, part, strict=True)}
            into = spatial(out[boxes.within(grid.region(item, box), outer)], self.spec, box)
            self.task.compute(item, box, {self.value.key: into})
        return out[boxes.within(region, outer)]
