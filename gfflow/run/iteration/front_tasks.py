"""What runs on a worker in an iteration with a front: one tile of a pass, or a block of the end."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.plan.stages import BlockStage
from gfflow.plan.values import Value
from gfflow.run.iteration.tile_versions import Index, Patched, TileVersions
from gfflow.run.storage.stores import Store
from gfflow.run.tasks import BlockTask, Seconds, spatial
from gfflow.run.views import ItemSource, of_item

_SIDES = (-1, slice(1)), (0, slice(None)), (1, slice(-1, None))
"""Along one axis: the step to a tile, and the voxels that touch it."""


class TileOrder(NamedTuple):
    """What one task is to do. It is small, however many tiles there are."""

    frame: int
    item: Mapping[str, int]
    box: Region
    current: Mapping[Index, int]
    """The version of each tile that the task reads, unless that is still the original."""
    version: int = 0
    """Under which to store the tile."""


class TileResult(NamedTuple):
    frame: int
    tile: Index
    has_changed: bool
    touched: dict[Index, int]
    """For each other tile beside which it has marked voxels, the least of those marks."""
    seconds: Seconds


@dataclass(frozen=True)
class Fed:
    """An array that a step gives to the next."""

    read: Value
    written: Value
    versions: TileVersions


@dataclass(frozen=True)
class FrontTask:
    """Computes one tile, and stores it if it has changed."""

    stage: BlockStage
    """One step, for one time point and channel."""
    reads: Mapping[str, Any]
    """By the key of a leaf of the stage, its Source or ValueStore for all of them."""
    fed: Mapping[str, Fed]
    front: Value

    def __call__(self, order: TileOrder) -> TileResult:
        stage, box = self.stage, order.box
        reads = {leaf.key: of_item(leaf, self.reads[leaf.key], order.item) for leaf in stage.leaves}
        states = {fed.read.key: self.state(fed, order) for fed in self.fed.values()}
        shape = boxes.shape_of(box)
        into = {v.key: np.empty(v.spec.components + shape, v.dtype) for v in stage.writes}
        task = BlockTask(stage, reads | states, item=order.item)
        _, seconds = task.compute(order.item, box, into)
        started = perf_counter()
        has_changed = not all(
            _are_same(into[fed.written.key], states[fed.read.key].part(box))
            for fed in self.fed.values()
        )
        if has_changed:
            for fed in self.fed.values():
                fed.versions.put(order.version, box, into[fed.written.key])
        seconds["write"] += perf_counter() - started
        index, counts = boxes.index_of(box, stage.tile), boxes.counts(stage.grid.extent, stage.tile)
        touched = _touched(into[self.front.key], index, counts)
        return TileResult(order.frame, index, has_changed, touched, dict(seconds))

    def state(self, fed: Fed, order: TileOrder) -> Patched:
        original = ItemSource(self.reads[fed.read.key], order.item)
        return Patched(original, fed.versions, order.current, self.stage.tile, fed.written.spec)


def _are_same(new: np.ndarray, old: np.ndarray) -> bool:
    """Bit for bit, which tells 0 from −0."""
    bits = f"u{new.itemsize}"
    return np.array_equal(new.view(bits), old.astype(new.dtype, copy=False).view(bits))


def _touched(marks: np.ndarray, index: Index, counts: tuple[int, ...]) -> dict[Index, int]:
    touched = {}
    sides = [
        [(at + step, part) for step, part in _SIDES if 0 <= at + step < count]
        for at, count in zip(index, counts, strict=True)
    ]
    for side in product(*sides):
        other, rim = zip(*side, strict=True)
        if other != index and (found := marks[rim]).any():
            touched[other] = int(found[found != 0].min())
    return touched


@dataclass(frozen=True)
class CollectTask:
    """Writes one block of an output from the last versions of its tiles."""

    step: FrontTask
    fed: Fed
    store: Store

    def __call__(self, order: TileOrder) -> Seconds:
        started, spec = perf_counter(), self.store.spec
        with self.store.writing(spec.grid.region(order.item, order.box)) as block:
            self.step.state(self.fed, order).fill(order.box, spatial(block, spec, order.box))
        return {"write": perf_counter() - started}
