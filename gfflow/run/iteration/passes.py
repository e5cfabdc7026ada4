"""Running an iteration: several steps a pass, the stop rule after every step, and checkpoints."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

from gfflow.core.digest import digest
from gfflow.node.op import evaluate_rule
from gfflow.plan.describe import label_of
from gfflow.plan.kinds.iteration import Front, Iteration, fed_outputs, watched_outputs
from gfflow.plan.planner import input_pairs, one_image
from gfflow.plan.stages import ENDLESS, Plan, StepStage
from gfflow.plan.values import Value
from gfflow.run.iteration.fronts import spread
from gfflow.run.iteration.lanes import Lanes
from gfflow.run.progress import Advance
from gfflow.run.results import Results
from gfflow.run.runner import Runner, StageStats
from gfflow.run.storage.values import ValueStore
from gfflow.run.tasks import Blame, BlockTask, scalars
from gfflow.run.views import of_item

_PlannedPass = tuple[Plan, dict[str, Value], list[dict[str, Value]]]


@dataclass(frozen=True)
class _State:
    """One time point and channel, after `done` steps."""

    values: dict[str, Value]
    history: dict[str, list[Any]]
    done: int = 0
    has_stopped: bool = False


def iterate(runner: Runner, stage: StepStage, reads: Mapping[str, Any]) -> None:
    """Run a stage that is an iteration."""
    if isinstance(stage.step.kind, Front):
        spread(runner, stage, reads)
    else:
        _Passes(runner, stage, reads).run()


class _FrameRun(NamedTuple):
    """One time point and channel."""

    number: int
    runner: Runner
    arguments: Mapping[str, Any]
    """With placeholders for the inputs."""
    known: Mapping[str, Any]
    """The parameters, and the inputs that are not arrays."""


class _Passes:
    """Takes each time point and channel to its own last step, in the stage's lanes."""

    def __init__(self, runner: Runner, stage: StepStage, reads: Mapping[str, Any]) -> None:
        self.runner, self.results = runner, runner.results
        self.stage, self.step, self.reads = stage, stage.step, reads
        self.label = label_of(stage)
        self.lanes = Lanes(stage.lanes, runner.executor.patience)
        planner, self.states = runner.planner, runner.results
        if held := _held_in_memory(runner, stage):
            planner, self.states = planner.under(held=held), Results(self.results.cache, False)
            self.states.in_memory = True
        self.planner = planner.for_one_of(stage.lanes)
        fed = {self.step.outputs[name].port_type for name in fed_outputs(self.step.op)}
        self.reuses_plans = self.states.in_memory and not fed & {"table", "mesh"}
        """In RAM no key names anything that lasts. A long table may be on disk even then."""
        self.passes: dict[str, _PlannedPass] = {}
        self.copies: dict[str, BlockTask] = {}
        self.value_stores: dict[str, ValueStore] = {}
        for name, value in self.step.outputs.items():
            if not value.spec.is_array:
                self.value_stores[name] = self.results.value_store(value.key, value.grid)
                continue
            final = Value(digest(value.key, "final"), "", value.spec)
            copy = self.planner.copy(runner.program, self.step, final, value.dtype.str)
            store = self.results.store(value, copy.block, self.label)
            self.copies[name] = BlockTask(copy, {}, {copy.writes[0].key: store})
        self.missing = {k: set(c.unfinished(range(c.stage.blocks))) for k, c in self.copies.items()}

    def run(self) -> None:
        step, outer = self.step, self.runner.item
        items = [{**(outer or {}), **item} for item in step.grid.batch_indices()]
        known = [{**step.params, **scalars(step, self.reads, item)} for item in items]
        total = sum(int(arguments["steps"]) for arguments in known)
        label = self.label if outer is None else None
        stored = set.intersection(*(set(store.numbers()) for store in self.value_stores.values()))
        pending = [n for n in range(len(items)) if n not in stored or self._lacks_any(n)]
        stats = [StageStats(self.label) for _ in range(self.stage.lanes)]
        with self.runner.progress.bar(label, total if total < ENDLESS else None, "step") as advance:

            def run_one(lane: int, number: int) -> None:
                own: dict[str, Any] = {"results": self.states, "planner": self.planner}
                inner = replace(self.runner, item=items[number], stage_stats=[stats[lane]], **own)
                given = one_image(self.step, f"lane {lane}" if self.reuses_plans else str(number))
                self._run_one(_FrameRun(number, inner, given, known[number]), advance)

            try:
                self.lanes.run(run_one, pending)
            finally:
                for each in stats:
                    self.runner.stage_stats[-1].add(each)
        for name in self.value_stores:
            self.results.seal(self.step.outputs[name].key, self.label)

    def _lacks(self, name: str, number: int) -> list[int]:
        """An output's blocks of one time point and channel that no earlier run has finished."""
        count = prod(self.copies[name].stage.counts)
        return [n for n in range(number * count, (number + 1) * count) if n in self.missing[name]]

    def _lacks_any(self, number: int) -> bool:
        return any(self._lacks(name, number) for name in self.copies)

    def _run_one(self, frame: _FrameRun, advance: Advance) -> None:
        step, results, (number, runner, arguments, known) = self.step, self.states, frame
        pairs, item = input_pairs(step, arguments), runner.item or {}
        lent = {inner.key: of_item(outer, self.reads[outer.key], item) for inner, outer in pairs}
        results.available |= lent
        mark = digest(step.key, "checkpoint", number)
        checkpoint = results.value_store(mark, step.grid.with_batch({}))
        state = self._resumed(checkpoint) or _State(
            {name: arguments[name] for name in fed_outputs(step.op)},
            {name: [] for name in watched_outputs(step.op)},
        )
        advance(state.done)
        while state.done < known["steps"] and not state.has_stopped:
            self.lanes.check()
            count = min(self.stage.steps_per_pass, int(known["steps"]) - state.done)
            before, state = state, self._pass(frame, state, count)
            keys = {name: value.key for name, value in state.values.items()}
            if results.is_kept:
                checkpoint.put(0, (keys, state.history, state.done, state.has_stopped))
                results.seal(mark, self.label)
            results.drop((), {v.key for v in before.values.values()} - {*keys.values(), *lent})
            advance(state.done - before.done)
        self._finish(runner, number, state)
        results.drop((), {mark, *lent, *(value.key for value in state.values.values())})

    def _resumed(self, checkpoint: ValueStore) -> _State | None:
        if not checkpoint.numbers():
            return None
        keys, history, done, has_stopped = checkpoint.get(0)
        specs = {k: replace(self.step.outputs[k].spec, grid=checkpoint.grid) for k in keys}
        values = {name: Value(key, key, specs[name]) for name, key in keys.items()}
        self.states.refresh()
        if not all(map(self.states.have, values.values())):
            return None
        return _State(values, history, done, has_stopped)

    def _planned(self, runner: Runner, arguments: Mapping[str, Any], count: int) -> _PlannedPass:
        plan = partial(runner.planner.iteration_pass, runner.program, self.step, arguments, count)
        if not self.reuses_plans:
            self.states.refresh()
            return plan(self.states.have)
        fed = [arguments[name] for name in fed_outputs(self.step.op)]
        key = digest(count, [(value.key, value.spec) for value in fed])
        if key not in self.passes:
            self.passes[key] = plan()
        return self.passes[key]

    def _pass(self, frame: _FrameRun, state: _State, count: int) -> _State:
        step, results, (_, runner, arguments, known) = self.step, self.states, frame
        plan, ends, watched = self._planned(runner, {**arguments, **state.values}, count)
        runner.run(plan)
        history = {name: list(series) for name, series in state.history.items()}
        taken, has_stopped = 0, False
        while taken < count and not has_stopped:
            for name, value in watched[taken].items():
                history[name].append(float(results.available[value.key].of(runner.item or {})))
            taken += 1
            if stop := cast(Iteration, step.kind).stop:
                with Blame(step, runner.item):
                    has_stopped = bool(evaluate_rule(stop, {**known, "ctx": step.ctx}, history))
        made = {value.key for value in plan.targets if value.step}
        if taken < count:  # the rule fired inside the pass, so take just that many steps
            results.drop((), made)
            return self._pass(frame, state, taken)
        keys = {name: value.key for name, value in ends.items()}
        if self.reuses_plans:  # States take two keys in turn, so that few plans serve all passes.
            for name, end in ends.items():
                turns = (digest(arguments[name].key, name, turn) for turn in (0, 1))
                keys[name] = next(key for key in turns if key != state.values[name].key)
                results.available[keys[name]] = results.available[end.key]
        results.drop((), made - {*keys.values()})
        values = {name: Value(key, key, ends[name].spec) for name, key in keys.items()}
        return _State(values, history, state.done + count, has_stopped)

    def _finish(self, runner: Runner, number: int, state: _State) -> None:
        for name, value in state.values.items():
            last = self.states.available[value.key]
            if name in self.value_stores:
                self.value_stores[name].put(number, last.of(runner.item))
                continue
            copy = self.copies[name]
            task = replace(copy, reads={copy.stage.leaves[0].key: last}, item=runner.item or {})
            missing = self._lacks(name, number)
            runner.stage_stats[-1].reused += prod(copy.stage.counts) - len(missing)
            runner.compute(task, missing)
        columns = {name: np.array(series, float) for name, series in state.history.items()}
        self.value_stores["history"].put(number, {"step": np.arange(1, state.done + 1), **columns})
        self.value_stores["steps"].put(number, state.done)


def _held_in_memory(runner: Runner, stage: StepStage) -> int:
    """The bytes of the frames under way, if they are to stay in RAM though all frames do not fit.

    A cache keeps every pass, to resume from, and other processes share nothing but the store.
    """
    results, budget = runner.results, runner.planner.budget
    assert stage.one_pass
    made = {value.port_type for each in stage.one_pass.stages for value in each.makes}
    is_stored = not (results.in_memory or results.is_kept) and budget.shares_memory
    if not (is_stored and stage.step.grid.batch) or made & {"table", "mesh"}:
        return 0
    held = stage.lanes * 2 * stage.one_pass.stored_bytes  # a pass, and the state before it
    working = stage.lanes * stage.one_pass.working_bytes
    return held if 4 * held <= budget.room and held + working <= budget.room else 0
