"""Running an iteration with a `_front`: each pass takes only the tiles that the last has touched.

All time points and channels, the *frames*, advance together. A pass costs what its own tiles cost.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import Region
from gfflow.errors import GraphError
from gfflow.plan.describe import label_of
from gfflow.plan.kinds.iteration import fed_outputs
from gfflow.plan.planner import input_pairs, one_image
from gfflow.plan.stages import BlockStage, StepStage
from gfflow.plan.values import Value
from gfflow.run.executors import heap
from gfflow.run.iteration.front_tasks import CollectTask, Fed, FrontTask, TileOrder
from gfflow.run.iteration.tile_versions import FolderVersions, Index, MemoryVersions, TileVersions
from gfflow.run.runner import Runner
from gfflow.run.tasks import scalars

LEAST_TILES = 4
SHARE = 32
"""A pass takes one in `SHARE` of the waiting tiles, but at least `LEAST_TILES` and two a thread."""
CHECKPOINTS = 1000
"""The most for as many tasks as there are tiles, since each lists all tiles."""

Waiting = dict[Index, int]
"""The least mark beside each tile that has to be computed again."""


@dataclass
class _FrontState:
    current: np.ndarray
    """By frame and tile, the pass that last changed it, from 1; or 0."""
    waiting: dict[int, Waiting]
    """For each frame that has not ended."""
    history: list[list[int]]
    """By frame, how many of its tiles each pass has computed."""
    done: int = 0


def _most_urgent(waiting: Waiting, least: int) -> list[Index]:
    """Take the tiles with the least marks from `waiting`.

    What high marks would spread is mostly overrun later by what low ones bring. If all went on at
    once, one wave after the other would cross the whole image.
    """
    marks = sorted(waiting.values())
    limit = marks[min(max(least, len(marks) // SHARE), len(marks)) - 1]
    taken = sorted(index for index, mark in waiting.items() if mark <= limit)
    for index in taken:
        del waiting[index]
    return taken


def spread(runner: Runner, stage: StepStage, reads: Mapping[str, Any]) -> None:
    """Run a stage that is an iteration with a front."""
    _Spreading(runner, stage, reads).run()


class _Spreading:
    def __init__(self, runner: Runner, stage: StepStage, reads: Mapping[str, Any]) -> None:
        self.runner, self.results = runner, runner.results
        self.step, self.label = stage.step, label_of(stage)
        step, self.stats = stage.step, runner.stage_stats[-1]
        self.items = [{**(runner.item or {}), **item} for item in step.grid.batch_indices()]
        known = ({**step.params, **scalars(step, reads, item)} for item in self.items)
        self.limits = [int(arguments["steps"]) for arguments in known]

        given = one_image(step, "")
        plan, ends, [watched] = runner.planner.iteration_pass(runner.program, step, given, 1)
        one = plan.stages[0]
        if not (len(plan.stages) == len(one.steps) == 1 and isinstance(one, BlockStage)):
            raise GraphError(f'{step.place}: with _front, "{step.op.name}" must call only one op.')
        self.stage = one
        self.least = max(LEAST_TILES, 2 * one.threads * runner.planner.budget.processes)
        self.key = self._own_key(digest(step.key, "front", one.tile, self.least, runner.item))
        self.keys = {name: digest(self.key, name) for name in ends}
        fed = {name: Fed(given[name], end, self._versions(name, end)) for name, end in ends.items()}
        lent = {inner.key: reads[outer.key] for inner, outer in input_pairs(step, given)}
        self.task = FrontTask(one, lent, fed, *watched.values())

    def _own_key(self, key: str) -> str:
        """`key`, from which a later run can resume, unless another run is using that now.

        Old versions are removed at once, so no two runs can share them. If this run has had the key
        before, it has met damage since, which another run may have caused.
        """
        results = self.results
        if results.in_memory or not results.is_kept:
            return key
        lease = results.lease
        with lease.cache.locked():
            is_taken = key in lease.cache.held()
        if is_taken:
            results.drop((), [key, *(digest(key, name) for name in fed_outputs(self.step.op))])
            return digest(key, lease.folder.url)
        return key

    def _versions(self, name: str, value: Value) -> TileVersions:
        results, key = self.results, self.keys[name]
        if results.in_memory:
            return MemoryVersions(self.stage.tile)
        entry = results.entry(key, self.label, self.step.outputs[name].spec.nbytes)
        versions = FolderVersions(key, value.spec, self.stage.tile, entry)
        results.available[key] = versions.store
        return versions

    def run(self) -> None:
        results, runner = self.results, self.runner
        checkpoint = results.value_store(self.key, self.stage.grid)
        state = _FrontState(*checkpoint.get(0)) if checkpoint.numbers() else None
        if state is None or not self._is_stored(state):
            state = self._start()
        label = self.label if runner.item is None else None
        outdated: list[tuple[int, Region]] = []
        unsaved = 0
        with runner.progress.bar(label, None, "step") as advance:
            advance(state.done)
            while state.waiting:
                unsaved += self._pass(state, outdated)
                if unsaved * CHECKPOINTS >= state.current.size or not state.waiting:
                    if results.is_kept:
                        checkpoint.put(0, tuple(vars(state).values()))
                    for (version, box), fed in product(outdated, self.task.fed.values()):
                        fed.versions.remove(version, box)
                    outdated, unsaved = [], 0
                advance(1)
        self._finish(state)
        results.drop((), [self.key, *self.keys.values()])
        if not results.in_memory:
            heap.release()

    def _start(self) -> _FrontState:
        counts = boxes.counts(self.stage.grid.extent, self.stage.tile)
        frames = [frame for frame, limit in enumerate(self.limits) if limit > 0]
        waiting = {frame: dict.fromkeys(np.ndindex(counts), 1) for frame in frames}
        current = np.zeros((len(self.items), *counts), np.uint32)
        return _FrontState(current, waiting, [[] for _ in self.items])

    def _version(self, frame: int, number: int) -> int:
        """That of a frame's tiles from the pass with this number."""
        return int(number) * len(self.items) + frame

    def _box(self, index: Any) -> Region:
        return boxes.at_index(index, self.stage.tile, self.stage.grid.extent)

    def _is_stored(self, state: _FrontState) -> bool:
        for fed in self.task.fed.values():
            assert isinstance(fed.versions, FolderVersions)
            names = fed.versions.store.finished()
            for frame, *index in np.argwhere(state.current).tolist():
                version = self._version(frame, state.current[frame, *index])
                if fed.versions.name(version, self._box(index)) not in names:
                    return False
        return True

    def _order(self, state: _FrontState, frame: int, box: Region, margin: Any) -> TileOrder:
        tile = self.stage.tile
        around = boxes.overlap(boxes.grow(box, margin), boxes.whole(self.stage.grid.extent))
        touched = boxes.tiles(boxes.snap(around, tile), tile)
        indices = (boxes.index_of(each, tile) for each in touched)
        numbers = {index: state.current[frame, *index] for index in indices}
        current = {index: self._version(frame, n) for index, n in numbers.items() if n}
        return TileOrder(frame, self.items[frame], box, current)

    def _pass(self, state: _FrontState, outdated: list[tuple[int, Region]]) -> int:
        """Advance `state`, and list the versions that this makes `outdated`. Counts its tiles."""
        state.done += 1
        least, margin = -(-self.least // len(state.waiting)), self.stage.steps[0].ctx.halo
        chosen = {frame: _most_urgent(waiting, least) for frame, waiting in state.waiting.items()}

        def orders() -> Iterator[TileOrder]:
            for frame, indices in chosen.items():
                for index in indices:
                    order = self._order(state, frame, self._box(index), margin)
                    yield order._replace(version=self._version(frame, state.done))

        changed = []
        for outcome in self.runner.executor.map(self.task, orders(), self.stage.threads):
            self.stats.busy.update(outcome.seconds)
            waiting = state.waiting[outcome.frame]
            for index, mark in outcome.touched.items():
                waiting[index] = min(mark, waiting.get(index, mark))
            if outcome.has_changed:
                changed.append((outcome.frame, *outcome.tile))
        for at in changed:
            if before := state.current[at]:
                outdated.append((self._version(at[0], before), self._box(at[1:])))
            state.current[at] = state.done
        for frame, indices in chosen.items():
            state.history[frame].append(len(indices))
            if not state.waiting[frame] or state.done >= self.limits[frame]:
                del state.waiting[frame]
        self.stats.computed += (count := sum(map(len, chosen.values())))
        return count

    def _finish(self, state: _FrontState) -> None:
        step, results, block = self.step, self.results, self.stage.block
        blocks = list(boxes.tiles(boxes.whole(step.grid.extent), block))
        for name, fed in self.task.fed.items():
            store = results.store(step.outputs[name], block, self.label)
            finished = store.finished()
            orders = (
                self._order(state, frame, box, (0,) * len(box))
                for frame, item in enumerate(self.items)
                for box in blocks
                if store.name(store.spec.grid.region(item, box)) not in finished
            )
            task = CollectTask(self.task, fed, store)
            for seconds in self.runner.executor.map(task, orders, self.stage.threads):
                self.stats.busy.update(seconds)
                self.stats.computed += 1
        steps, history = (step.outputs[name].key for name in ("steps", "history"))
        stores = {key: results.value_store(key, step.grid) for key in (steps, history)}
        for frame, counts in enumerate(state.history):
            stores[steps].put(frame, len(counts))
            columns = {"step": np.arange(1, len(counts) + 1), "tiles": np.array(counts, np.int64)}
            stores[history].put(frame, columns)
        for key in stores:
            results.seal(key, self.label)
