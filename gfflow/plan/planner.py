"""From a program and the values wanted of it, to a plan."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

from gfflow.core.digest import digest
from gfflow.graph.flat import map_items
from gfflow.plan import builtin_ops
from gfflow.plan.fusion import Pass, fuse
from gfflow.plan.held import with_held
from gfflow.plan.kinds.iteration import Front
from gfflow.plan.lowering.program import Program
from gfflow.plan.memory import Budget, TooSmall, sized
from gfflow.plan.stages import BlockStage, Plan, Stage, StepStage
from gfflow.plan.steps import Step
from gfflow.plan.values import Value, values_in

PASS_REACH = {3: 6, 2: 16, 1: 16}
"""By dimension, the summed halo of the steps that an iteration takes in one pass."""
STEPS_PER_PASS = 16
MOST_LANES = 256


class _Work(NamedTuple):
    program: Program
    steps: list[Step]
    given: list[Value]
    targets: Sequence[Value]
    kept: list[Value]


@dataclass(frozen=True)
class Planner:
    """Plans programs under one budget."""

    budget: Budget
    fusing: bool = True

    def plan(
        self,
        program: Program,
        targets: Sequence[Value],
        *,
        keep: Sequence[Value] = (),
        have: Callable[[Value], bool] = lambda value: False,
        prefer_memory: bool = False,
    ) -> Plan:
        """Plan `targets`, but for what we `have`. Of `keep`, all that is computed is stored.

        With `prefer_memory`, stored arrays stay in RAM if they leave the tasks room to work.
        """
        steps, given = _prune(program, targets, have)
        read = {value for step in steps for value in step.values()}
        work = _Work(program, steps, given, targets, [v for v in keep if v in read])
        try:
            plan = self._plan(work)
        except TooSmall as refusal:
            raise self._for_all_stages(refusal, work) from None
        if not prefer_memory or plan.stored_bytes > 0.7 * self.budget.room:
            return plan
        if plan.working_bytes + plan.stored_bytes <= self.budget.room:
            return replace(plan, in_memory=True)
        with suppress(TooSmall):
            tighter = self.under(held=plan.stored_bytes)._plan(work)
            if tighter.stored_bytes <= plan.stored_bytes:
                return replace(tighter, in_memory=True)
        return plan

    def _for_all_stages(self, refusal: TooSmall, work: "_Work") -> TooSmall:
        """A refusal whose budget does for the whole plan, not just for the first stage to fail."""
        while True:
            try:
                self.under(memory=refusal.needed)._plan(work)
            except TooSmall as later:
                refusal = later
            else:
                return TooSmall(self.budget.memory, refusal.needed, refusal.place, refusal.remedy)

    def under(self, **changes: Any) -> "Planner":
        """This planner, with these `changes` to its budget."""
        return replace(self, budget=replace(self.budget, **changes))

    def _plan(self, work: "_Work") -> Plan:
        program, steps, given, targets, kept = work
        stored = [*targets, *kept]
        views = {v.key: s for s in steps if s.kind.is_view for v in s.outputs.values()}
        share = self.budget.room // self.budget.threads
        passes = fuse(steps, stored, program.streams, share, self.fusing)
        stages = [
            self._blocks(program, p, views) if isinstance(p, Pass) else self._step(program, p)
            for p in passes
        ]
        spent = _spent(stages, views, targets)
        return Plan(
            tuple(stages),
            tuple(targets),
            tuple(given),
            views,
            spent,
            _passing(passes) - {value.key for value in stored},
            _stored_bytes(stages, spent),
            max((_working_bytes(stage, self.budget) for stage in stages), default=0),
        )

    def _blocks(self, program: Program, fused: Pass, views: Mapping[str, Step]) -> BlockStage:
        grid, zero = fused.grid, (0,) * len(fused.grid.axes)
        made = {value.key for step in fused.steps for value in step.outputs.values()}
        leaves = {key: value for key, value in fused.writes.items() if key not in made}
        margins = dict.fromkeys([*leaves, *(step.key for step in fused.steps)], zero)
        for step in reversed(fused.steps):
            needed = [m + r for m, r in zip(margins[step.key], step.ctx.halo, strict=True)]
            for value in step.values():
                key = str(value.step) if value.key in made else value.key
                if value.key not in made:
                    leaves[key] = value
                if value.spec.is_array:
                    margins[key] = tuple(map(max, margins.get(key, zero), needed))
        unit = tuple(n if k in fused.id.whole else 1 for k, n in enumerate(grid.extent))
        if fused.id.alone and (tiles := fused.steps[0].own_tiles):
            unit = tiles.cell
        stage = BlockStage(
            grid,
            tuple(fused.steps),
            tuple(leaves.values()),
            tuple(fused.writes.values()),
            margins,
            program.tiling(grid) if fused.id.tiled else unit,
            views,
            serial=bool(fused.id.stream),
        )
        return with_held(sized(stage, self.budget, program.given_chunks(grid)), self.budget)

    def _step(self, program: Program, step: Step) -> StepStage:
        if not step.kind.repeats:
            return StepStage(step)
        alone = self._iteration(program, step)
        lanes = self._most_lanes(alone)
        while lanes > 1:
            with suppress(TooSmall):
                narrow = self.for_one_of(lanes)._iteration(program, step)
                if narrow.steps_per_pass == alone.steps_per_pass:
                    return replace(narrow, lanes=lanes)
            lanes //= 2
        return alone

    def _most_lanes(self, stage: StepStage) -> int:
        """Frames run side by side where one has too few blocks to keep all threads busy."""
        assert stage.one_pass
        budget, workers = self.budget, self.budget.processes
        threads = budget.threads * workers
        blocks = [each.blocks for each in stage.one_pass.stages if isinstance(each, BlockStage)]
        if isinstance(stage.step.kind, Front) or min(blocks, default=0) >= 4 * threads:
            return 1
        fitting = workers * budget.room // (4 * max(_pass_bytes(stage), 1))
        return min(prod(stage.step.grid.batch.values()), threads, fitting, MOST_LANES)

    def for_one_of(self, lanes: int) -> "Planner":
        """The planner of one among so many lanes, with its share of the threads and the memory."""
        budget = self.budget
        if not budget.shares_memory:  # each process bounds its own tasks
            return self.under(processes=max(1, budget.processes // lanes))
        held = budget.held + budget.room - budget.room // lanes
        return self.under(threads=max(1, budget.threads // lanes), held=held)

    def _iteration(self, program: Program, step: Step) -> StepStage:
        one = self.iteration_pass(program, step, one_image(step, ""), 1)[0]
        passes = [stage for stage in one.stages if isinstance(stage, BlockStage)]
        count = 1
        if len(passes) == 1 and max(passes[0].unit) == 1 and not passes[0].is_tiled:
            reach = max(max(margin) for margin in passes[0].margins.values())
            count = max(1, min(STEPS_PER_PASS, PASS_REACH[step.ctx.ndim] // max(reach, 1)))
        while count > 1:
            with suppress(TooSmall):
                several = self.iteration_pass(program, step, one_image(step, ""), count)[0]
                return StepStage(step, several, count)
            count //= 2
        return StepStage(step, one, 1)

    def iteration_pass(
        self,
        program: Program,
        step: Step,
        arguments: Mapping[str, Any],
        count: int,
        have: Callable[[Value], bool] = lambda value: False,
    ) -> tuple[Plan, dict[str, Value], list[dict[str, Value]]]:
        """The plan of `count` steps of an iteration, the state after them and what they watch."""
        inner = program.fork(step)
        # A step that has no input would otherwise have one key in all frames that run side by side.
        inner.salt = digest(inner.salt, [v.key for a in arguments.values() for v in values_in(a)])
        state, watched = inner.unroll(step.op, arguments, count)
        targets = [*state.values(), *(value for values in watched for value in values.values())]
        return self.plan(inner, targets, have=have), state, watched

    def copy(self, program: Program, step: Step, value: Value, dtype: str) -> BlockStage:
        """A stage that reads `value` and writes it as `dtype`."""
        inner = program.fork(step)
        copied = inner.call(builtin_ops._copy, {"image": value, "dtype": dtype})["image"]
        [stage] = self.plan(inner, [copied]).stages
        assert isinstance(stage, BlockStage)
        return stage


def one_image(step: Step, item: str) -> dict[str, Any]:
    """The arguments of an iteration for one time point and channel, which `item` tells apart."""

    def single(value: Value) -> Value:
        key = digest(value.key, item)
        return Value(key, key, replace(value.spec, grid=value.grid.with_batch({})))

    return {**step.params, **{k: map_items(single, given) for k, given in step.inputs.items()}}


def input_pairs(step: Step, inner: Mapping[str, Any]) -> Iterator[tuple[Value, Value]]:
    """Each input of an iteration for `one_image`, with that for all of them."""
    for name, given in step.inputs.items():
        yield from zip(values_in(inner[name]), values_in(given), strict=True)


def steps_of(plan: Plan) -> Iterator[Step]:
    """With its views, and one pass of each iteration."""
    yield from plan.views.values()
    for stage in plan.stages:
        yield from stage.steps
        if isinstance(stage, StepStage) and stage.one_pass:
            yield from steps_of(stage.one_pass)


def first_stages(plan: Plan, count: int) -> Plan:
    """The plan of just the first `count` stages."""
    stages, spent = plan.stages[:count], plan.spent[:count]
    return replace(plan, stages=stages, spent=spent, stored_bytes=_stored_bytes(stages, spent))


def _prune(
    program: Program, targets: Sequence[Value], have: Callable[[Value], bool]
) -> tuple[list[Step], list[Value]]:
    """The steps that have to run, and the values available from which they start."""
    missing: set[Value] = set()
    given: dict[Value, None] = {}
    pending = list(targets)
    while pending:
        value = pending.pop()
        if value in missing or value in given:
            continue
        if value.step not in program.steps or have(value):
            given[value] = None
        else:
            missing.add(value)
            pending += program.steps[value.step].values()
    needed = {value.step for value in missing}
    # A step that runs gives all its outputs afresh, so none of them is also read from the cache.
    steps = [step for key, step in program.steps.items() if key in needed]
    return steps, [value for value in given if value.step not in needed]


def origin(value: Value, views: Mapping[str, Step]) -> Value:
    """The stored array behind `value`, through any remaps."""
    while value.key in views:
        value = next(views[value.key].values())
    return value


def _spent(
    stages: Sequence[Stage], views: Mapping[str, Step], targets: Sequence[Value]
) -> tuple[tuple[Value, ...], ...]:
    last: dict[str, tuple[int, Value]] = {}
    for index, stage in enumerate(stages):
        for value in (*(origin(leaf, views) for leaf in stage.leaves), *stage.makes):
            last[value.key] = index, value
    kept = {value.key for value in targets}
    spent: list[list[Value]] = [[] for _ in stages]
    for index, value in last.values():
        if value.step and value.key not in kept:
            spent[index].append(value)
    return tuple(map(tuple, spent))


def _passing(passes: Sequence[Pass | Step]) -> frozenset[str]:
    """Plain copies of inputs, and the turns of a transform."""
    fused = [item for item in passes if isinstance(item, Pass)]
    steps = [step for item in fused for step in item.steps]
    turned = {v.key for step in steps if step.kind.takes_lines for v in step.values()}
    turns = {key for item in fused if item.id.whole for key in item.writes if key in turned}
    copies = {step.outputs["image"].key for step in steps if step.op is builtin_ops._checked}
    return frozenset(turns | copies)


def _stored_bytes(stages: Sequence[Stage], spent: Sequence[Sequence[Value]]) -> int:
    live: dict[str, int] = {}
    peak = 0
    for stage, done in zip(stages, spent, strict=True):
        live |= {value.key: value.spec.nbytes for value in stage.makes}
        inner = 0
        if isinstance(stage, StepStage) and isinstance(stage.step.kind, Front):
            inner = sum(value.spec.nbytes for value in stage.makes)  # two versions of each tile
        elif isinstance(stage, StepStage) and stage.one_pass:
            inner = stage.lanes * _pass_bytes(stage)
        peak = max(peak, sum(live.values()) + inner)
        for value in done:
            live.pop(value.key, None)
    return peak


def _pass_bytes(stage: StepStage) -> int:
    """A pass reads one state while it writes the next; the outputs are filled only after."""
    assert stage.one_pass
    state = sum(value.spec.nbytes for value in stage.one_pass.targets)
    return stage.one_pass.stored_bytes + (state if stage.step.grid.batch else 0)


def _working_bytes(stage: Stage, budget: Budget) -> int:
    if isinstance(stage, BlockStage):
        return max(min(stage.threads, stage.blocks) * stage.task_bytes, stage.held_bytes)
    if stage.one_pass is None:
        return 0
    working = stage.one_pass.working_bytes
    return max(working, min(stage.lanes * working, budget.room))
