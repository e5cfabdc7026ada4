"""Running an iteration: several steps a pass, the stop rule after every step, and checkpoints."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from gfflow.node.op import evaluate_rule
from gfflow.plan.describe import label_of
from gfflow.plan.planner import one_image
from gfflow.plan.stages import ENDLESS, StepStage
from gfflow.plan.steps import Value, digest
from gfflow.run.fronts import spread
from gfflow.run.progress import Advance
from gfflow.run.runner import Runner
from gfflow.run.storage.values import ValueStore
from gfflow.run.tasks import BlockTask, blame, scalars
from gfflow.run.views import ItemSource


@dataclass(frozen=True)
class _State:
    """One time point and channel, after `done` steps."""

    values: dict[str, Value]
    history: dict[str, list[Any]]
    done: int = 0
    has_stopped: bool = False


def iterate(runner: Runner, stage: StepStage, reads: Mapping[str, Any]) -> None:
    """Run a stage that is an iteration."""
    if stage.step.op.rules.front:
        spread(runner, stage, reads)
    else:
        _Iteration(runner, stage, reads).run()


class _Iteration:
    """Takes each time point and channel to its own last step, one after the other."""

    def __init__(self, runner: Runner, stage: StepStage, reads: Mapping[str, Any]) -> None:
        self.runner, self.results = runner, runner.results
        self.stage, self.step, self.reads = stage, stage.step, reads
        self.label = label_of(stage)
        self.copies: dict[str, BlockTask] = {}
        self.value_stores: dict[str, ValueStore] = {}
        for name, value in self.step.outputs.items():
            if not value.spec.is_array:
                self.value_stores[name] = self.results.value_store(value.key, value.grid)
                continue
            final = Value(digest(value.key, "final"), "", value.spec)
            copy = runner.planner.copy(runner.program, self.step, final, value.dtype.str)
            store = self.results.store(value, copy.block, self.label)
            self.copies[name] = BlockTask(copy, {}, {copy.writes[0].key: store})

    def run(self) -> None:
        items = list(self.step.grid.batch_indices())
        outer = self.runner.item
        known = [
            {**self.step.params, **scalars(self.step, self.reads, {**(outer or {}), **item})}
            for item in items
        ]
        total = sum(int(arguments["steps"]) for arguments in known)
        label = self.label if outer is None else None
        with self.runner.progress.bar(label, total if total < ENDLESS else None, "step") as advance:
            for number, item in enumerate(items):
                if not self._is_finished(number):
                    inner = self.runner.inside({**(outer or {}), **item})
                    self._run_one(inner, number, known[number], advance)
        for name in self.value_stores:
            self.results.seal(self.step.outputs[name].key, self.label)

    def _blocks(self, copy: BlockTask, number: int) -> range:
        count = prod(copy.stage.counts)
        return range(number * count, (number + 1) * count)

    def _is_finished(self, number: int) -> bool:
        copied = not any(c.unfinished(self._blocks(c, number)) for c in self.copies.values())
        return copied and all(
            number in value_store.numbers() for value_store in self.value_stores.values()
        )

    def _run_one(
        self, runner: Runner, number: int, known: Mapping[str, Any], advance: Advance
    ) -> None:
        step, results = self.step, self.results
        arguments = one_image(step, str(number))
        lent = {}
        for inner, outer in _pairs(arguments, step.inputs):
            read = self.reads[outer.key]
            lent[inner.key] = ItemSource(read, runner.item or {}) if outer.spec.is_array else read
        results.available |= lent
        mark = digest(step.key, "checkpoint", number)
        checkpoint = results.value_store(mark, step.grid.with_batch({}))
        state = self._resumed(checkpoint) or _State(
            {name: arguments[name] for name in step.op.state},
            {name: [] for name in step.op.watched},
        )
        advance(state.done)
        while state.done < known["steps"] and not state.has_stopped:
            count = min(self.stage.steps_per_pass, int(known["steps"]) - state.done)
            before, state = state, self._pass(runner, arguments, state, count, known)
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
        specs = {name: self.step.outputs[name].spec for name in keys}
        values = {
            name: Value(key, key, replace(specs[name], grid=checkpoint.grid))
            for name, key in keys.items()
        }
        self.results.refresh()
        if not all(map(self.results.have, values.values())):
            return None
        return _State(values, history, done, has_stopped)

    def _pass(
        self,
        runner: Runner,
        arguments: Mapping[str, Any],
        state: _State,
        count: int,
        known: Mapping[str, Any],
    ) -> _State:
        step, results = self.step, self.results
        results.refresh()
        plan, ends, watched = runner.planner.iteration_pass(
            runner.program, step, {**arguments, **state.values}, count, results.have
        )
        runner.run(plan)
        history = {name: list(series) for name, series in state.history.items()}
        taken, has_stopped = 0, False
        while taken < count and not has_stopped:
            for name, value in watched[taken].items():
                history[name].append(float(results.available[value.key].of(runner.item or {})))
            taken += 1
            if step.op.rules.stop:
                with blame(step):
                    has_stopped = bool(
                        evaluate_rule(step.op.rules.stop, {**known, "ctx": step.ctx}, history)
                    )
        made = {value.key for value in plan.targets if value.step}
        if taken < count:  # the rule fired inside the pass, so take just that many steps
            results.drop((), made)
            return self._pass(runner, arguments, state, taken, known)
        results.drop((), made - {value.key for value in ends.values()})
        values = {name: Value(v.key, v.key, v.spec) for name, v in ends.items()}
        return _State(values, history, state.done + count, has_stopped)

    def _finish(self, runner: Runner, number: int, state: _State) -> None:
        for name, value in state.values.items():
            last = self.results.available[value.key]
            if name in self.value_stores:
                self.value_stores[name].put(number, last.of(runner.item))
                continue
            copy = self.copies[name]
            task = replace(copy, reads={copy.stage.leaves[0].key: last}, item=runner.item or {})
            runner.complete(task, self._blocks(copy, number))
        columns = {name: np.array(series, float) for name, series in state.history.items()}
        self.value_stores["history"].put(number, {"step": np.arange(1, state.done + 1), **columns})
        self.value_stores["steps"].put(number, state.done)


def _pairs(inner: Mapping[str, Any], outer: Mapping[str, Any]) -> list[tuple[Value, Value]]:
    """Each input of an iteration for one image, with that for all of them."""
    pairs: list[tuple[Value, Value]] = []
    for name, given in outer.items():
        many = isinstance(given, list)
        pairs += zip(inner[name], given, strict=True) if many else [(inner[name], given)]
    return pairs
