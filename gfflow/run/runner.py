"""Taking a plan through its stages."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from time import perf_counter
from typing import Any

from gfflow.core.digest import digest
from gfflow.node.hashing import loaders
from gfflow.plan.describe import label_of
from gfflow.plan.lowering.program import Program
from gfflow.plan.memory import fitted
from gfflow.plan.planner import Planner, origin
from gfflow.plan.stages import BlockStage, Plan, Stage, StepStage
from gfflow.plan.steps import Step
from gfflow.run.checks import block_numbering
from gfflow.run.checks.held_values import threads_for
from gfflow.run.executors import heap
from gfflow.run.executors.protocol import Executor
from gfflow.run.progress import Progress
from gfflow.run.results import Results
from gfflow.run.storage import buffers
from gfflow.run.storage.values import ValueStore
from gfflow.run.tasks import BlockTask, Seconds, ValueTask
from gfflow.run.views import opened


@dataclass
class StageStats:
    """What one stage of the plan did."""

    label: str
    computed: int = 0
    reused: int = 0
    """Blocks that an earlier run had finished."""
    seconds: float = 0.0
    busy: Counter[str] = field(default_factory=Counter)
    """The `Seconds` of all its tasks."""

    def add(self, part: "StageStats") -> None:
        self.computed += part.computed
        self.reused += part.reused
        self.busy.update(part.busy)


@dataclass
class Runner:
    program: Program
    planner: Planner
    results: Results
    executor: Executor
    progress: Progress
    iterate: Callable[["Runner", StepStage, Mapping[str, Any]], None]
    """Runs a stage that is an iteration, whose passes need a runner in their turn."""
    stage_stats: list[StageStats] = field(default_factory=list)
    item: Mapping[str, int] | None = None
    """Inside an iteration, its time point and channel."""

    def run(self, plan: Plan, *, retain: bool = False) -> None:
        """Run the stages. With `retain`, results worth caching stay available."""
        if self.item is not None:
            return self._run(plan, retain)
        loaders.start_run()
        block_numbering.forget(step for stage in plan.stages for step in stage.steps)
        try:
            self._run(plan, retain)
        finally:
            self.program.code_keys.confirm()

    def _run(self, plan: Plan, retain: bool) -> None:
        self.results.expect(value.key for stage in plan.stages for value in stage.makes)
        stages = plan.stages
        followed = self.progress.follow(stages) if self.item is None else stages
        for stage, spent in zip(followed, plan.spent, strict=False):
            started = perf_counter()
            if self.item is None:
                self.stage_stats.append(StageStats(label_of(stage)))
            self._stage(stage, plan)
            if self.item is None:
                self.stage_stats[-1].seconds = perf_counter() - started
            keys = {value.key for value in spent}
            passing = keys & plan.passing if self.item is None else keys
            self.results.drop(() if retain else keys, passing)

    def _stage(self, stage: Stage, plan: Plan) -> None:
        reads = {
            leaf.key: opened(leaf, plan.views, self.results.available) for leaf in stage.leaves
        }
        if any(step.dependencies for step in (*stage.steps, *plan.views.values())):
            self.results.give_away(origin(leaf, plan.views).key for leaf in stage.leaves)
        budget = self.planner.budget
        if isinstance(stage, BlockStage):
            stage = fitted(stage, reads, budget)
            if (threads := threads_for(stage, reads, budget, self.item)) != stage.threads:
                stage = replace(stage, threads=threads)
            self._blocks(stage, reads)
        elif stage.one_pass:
            self.iterate(self, stage, reads)
        else:
            self._values(stage.step, reads, threads_for(stage, reads, budget, self.item))

    def _blocks(self, stage: BlockStage, reads: Mapping[str, Any]) -> None:
        label = label_of(stage)
        writes = {v.key: self.results.store(v, stage.block, label) for v in stage.writes}
        self.results.free_spares()
        keys = {step.key: digest(step.key, "partials", stage.block) for step in stage.reductions}
        partials = {step: self.results.value_store(key, stage.grid) for step, key in keys.items()}
        warnings = self.results.cache.warnings if self.results.is_kept else None
        task = BlockTask(stage, reads, writes, partials, self.item or {}, warnings)
        self.complete(task, range(stage.blocks))
        budget = self.planner.budget
        threads = max(1, min(budget.threads, budget.room // max(stage.held_bytes, 1)))
        for step in stage.reductions:
            values = {key: read for key, read in reads.items() if isinstance(read, ValueStore)}
            self._values(step, values, threads, partials[step.key], prod(stage.counts))
        self.results.drop((), keys.values())

    def complete(self, task: BlockTask, numbers: Sequence[int]) -> None:
        """Run those of the blocks `numbers` that no earlier run has finished."""
        missing = task.unfinished(numbers)
        self.stage_stats[-1].reused += len(numbers) - len(missing)
        self.compute(task, missing)

    def compute(self, task: BlockTask, missing: Sequence[int]) -> None:
        stage, stats = task.stage, self.stage_stats[-1]
        stats.computed += len(missing)
        label = stats.label if self.item is None else None
        if stage.serial:
            self._map(partial(_in_order, task), [missing], 1, label)
        else:
            self._map(task, missing, stage.threads, label)

    def _values(
        self,
        step: Step,
        reads: Mapping[str, Any],
        threads: int,
        partials: ValueStore | None = None,
        blocks: int = 0,
    ) -> None:
        writes = {v.key: self.results.value_store(v.key, v.grid) for v in step.summaries}
        item, budget = self.item or {}, self.planner.budget
        task = ValueTask(step, reads, writes, partials, blocks, item, budget)
        self._map(task, list(step.grid.batch_indices()), threads, None)
        for key in writes:
            self.results.seal(key, label_of(StepStage(step)))

    def _map(
        self, task: Callable[[Any], Seconds], items: Sequence[Any], threads: int, label: str | None
    ) -> None:
        with self.progress.bar(label, len(items)) as advance, buffers.reused():
            for seconds in self.executor.map(task, items, threads, advance):
                self.stage_stats[-1].busy.update(seconds)
        if not self.results.in_memory and len(items) > 1:
            heap.release()


def _in_order(task: BlockTask, numbers: Iterable[int]) -> Seconds:
    seconds: Counter[str] = Counter()
    for number in numbers:
        seconds.update(task(number))
    return dict(seconds)
