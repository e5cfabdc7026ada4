"""What runs on a worker: one block of a stage, a merge of partial results, or a formula."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from traceback import walk_tb
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.pages import Pages, held_bytes
from gfflow.core.spec import Spec
from gfflow.errors import GfflowError, InputError, RunError
from gfflow.graph.flat import map_items
from gfflow.io.files.folder import Folder
from gfflow.io.paging import as_whole, repaged
from gfflow.io.source import Source
from gfflow.node.context import Context
from gfflow.node.hashing.watching import unwatched
from gfflow.node.output_checks import as_array, check_value, checked_pages
from gfflow.plan import builtin_ops
from gfflow.plan.held import Held
from gfflow.plan.memory import Budget
from gfflow.plan.stages import BlockStage
from gfflow.plan.steps import Step
from gfflow.plan.values import Value
from gfflow.run import call_limit
from gfflow.run.checks import block_numbering
from gfflow.run.checks.held_values import COPIES, check_fits
from gfflow.run.executors import heap
from gfflow.run.storage.buffers import Loan
from gfflow.run.storage.page_stores import PageStore
from gfflow.run.storage.stores import DiskStore, Store
from gfflow.run.storage.values import ValueStore

Seconds = dict[str, float]
"""By the key of a step, or "read" or "write"."""
Placed = tuple[np.ndarray, Region]
"""An array, and the box of the image that it holds."""


class Blame:
    """Around the code of an op: watches what it reads, and names node and place in what it raises.

    `where` has an index or a slice for some axes. This is a class, as `contextmanager` would let
    StopIteration through.
    """

    def __init__(self, step: Step, where: Mapping[str, int | slice] | None = None) -> None:
        self.step, self.where = step, where or {}

    def __enter__(self) -> None:
        self.watch = self.step.dependencies and self.step.dependencies.watched()

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self.watch:
            self.watch.close()
        if error is None or isinstance(error, KeyboardInterrupt) or _is_of_store(error):
            return
        step, cause = self.step, f"{kind.__name__}: {error}".removesuffix(": ")
        if isinstance(error, GfflowError):
            # Ours say all that is needed, and those that are caught by their class must keep it.
            if not self.watch or kind not in (InputError, RunError) or step.op.name in str(error):
                return
            cause = str(error)
        at = ", ".join(
            f"{dim}={at.start}:{at.stop}" if isinstance(at, slice) else f"{dim}={at}"
            for dim, at in self.where.items()
        )
        failure = InputError if kind is InputError else RunError
        block = at and f" (in the block {at})"
        raise failure(f'{step.place}: the op "{step.op.name}" failed: {cause}{block}') from error


def _is_of_store(error: BaseException) -> bool:
    """Pages are stored while the op that makes them runs. A full disk is not its fault."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return isinstance(error, OSError) and "gfflow.run.storage.page_files" in modules


@dataclass(frozen=True)
class Reader:
    """One time point and channel of an input. `reader[box]` gives a copy of that part."""

    source: Source
    item: Mapping[str, int]
    dtype: np.dtype

    def __getitem__(self, box: Region) -> np.ndarray:
        with unwatched():
            array = self.source.read(self.source.spec.grid.region(self.item, box))
        return spatial(array, self.source.spec, box).astype(self.dtype, order="C")


def call(step: Step, arguments: Mapping[str, Any], ctx: Context) -> Any:
    op = step.op
    if not (count := op.rules.concurrency):
        return op.function(**{**step.params, **arguments}, **op.context_argument(ctx))
    with call_limit.one_of(count, op.name):
        return op.function(**{**step.params, **arguments}, **op.context_argument(ctx))


def scalars(step: Step, reads: Mapping[str, Any], item: Mapping[str, int]) -> dict[str, Any]:
    """The arguments of `step` that are not arrays, for one time point and channel."""
    paged = {name: port for name, port in step.op.inputs.items() if port.is_paged}

    def argument(name: str, value: Value) -> Any:
        found = reads[value.key].of(item)
        return found if value.port_type == "scalar" or name in paged else as_whole(found)

    wired = {name: given for name, given in step.inputs.items() if name not in step.array_inputs}
    arguments = {k: map_items(partial(argument, k), given) for k, given in wired.items()}
    for name, port in paged.items():  # in a direct call, the table itself is among the parameters
        if (found := arguments.get(name, step.params.get(name))) is not None:
            arguments[name] = [*map(repaged, found)] if port.many else repaged(found)
    return arguments


def spatial(array: np.ndarray, spec: Spec, box: Region) -> np.ndarray:
    """A view of one time point and channel as ops see it, without its axes of length 1."""
    return array.reshape(spec.components + boxes.shape_of(box))


class Folding:
    """Merges partial results pairwise, so that growing ones are not copied again and again."""

    def __init__(self, step: Step, page_store: PageStore | None = None) -> None:
        self.step, self.page_store = step, page_store
        self.stack: list[tuple[int, Any]] = []

    def add(self, summary: Any) -> None:
        height = 0
        while self.stack and self.stack[-1][0] == height:
            summary, height = self.step.kind.merged(self.stack.pop()[1], summary), height + 1
        if self.page_store is not None:
            self.page_store.take_in(summary)
        self.stack.append((height, summary))

    def total(self) -> Any:
        total = self.stack.pop()[1]
        while self.stack:
            total = self.step.kind.merged(self.stack.pop()[1], total)
        return total


@dataclass(frozen=True)
class BlockTask:
    """Computes the block of a given number. It holds no voxels, and can be retried anywhere."""

    stage: BlockStage
    reads: Mapping[str, Any]
    """By key, the Source or ValueStore of each leaf."""
    writes: Mapping[str, Store] = field(default_factory=dict)
    partials: Mapping[str, ValueStore] = field(default_factory=dict)
    item: Mapping[str, int] = field(default_factory=dict)
    """Inside an iteration, the time point and channel that it is working on."""
    warnings: Folder | None = None
    """Where the cache remembers the steps that gave a warning."""

    def __call__(self, number: int) -> Seconds:
        item, box = self.stage.locate(number)
        item = {**self.item, **item}
        page_stores = {key: store.page_store(number) for key, store in self.partials.items()}
        with Loan() as loan, ExitStack() as writing:
            into = {}
            for key, store in self.writes.items():
                block = writing.enter_context(store.writing(store.spec.grid.region(item, box)))
                into[key] = spatial(block, store.spec, box)
            partials, seconds = self.compute(item, box, into, page_stores, loan)
            started = perf_counter()
            for key, summary in partials.items():
                self.partials[key].put(number, summary, page_stores[key])
        seconds["write"] += perf_counter() - started
        return seconds

    def unfinished(self, numbers: Sequence[int]) -> Sequence[int]:
        """Those of the blocks `numbers` that lack any of their results."""
        value_stores = [value_store.numbers() for value_store in self.partials.values()]
        stores = [(store, store.finished()) for store in self.writes.values()]
        if not (all(value_stores) and all(names for _, names in stores)):
            return numbers

        def is_finished(number: int) -> bool:
            item, box = self.stage.locate(number)
            written = (s.name(s.spec.grid.region(item, box)) in names for s, names in stores)
            return all(written) and all(number in value_store for value_store in value_stores)

        return [number for number in numbers if not is_finished(number)]

    def compute(
        self,
        item: Mapping[str, int],
        box: Region,
        into: Mapping[str, np.ndarray],
        page_stores: Mapping[str, PageStore] | None = None,
        loan: Loan | None = None,
    ) -> tuple[dict[str, Any], Seconds]:
        """Fill the arrays `into` with `box` of their values. Gives the reductions' partials.

        Those may be views of what was read into `loan`.
        """
        heap.reuse_tiles()
        stage, started = self.stage, perf_counter()
        arrays = [v for v in stage.leaves if v.spec.is_array and not stage.own_tiles]
        if any(step.dependencies for step in stage.steps):  # a user's op may keep what it gets
            loan = None
        leaves = {v.key: self._read(v, item, box, loan) for v in arrays}
        values = {step.key: scalars(step, self.reads, item) for step in stage.steps}
        seconds = defaultdict(float, read=perf_counter() - started)
        folds = {s.key: Folding(s, (page_stores or {}).get(s.key)) for s in stage.reductions}
        for tile in boxes.tiles(box, stage.tile):
            held, where = dict(leaves), self._place(item, tile)
            for index, step in enumerate(stage.steps):
                started = perf_counter()
                with Blame(step, where):
                    self._apply(step, item, tile, held, values[step.key], folds.get(step.key))
                for value in step.values():
                    if stage.last_uses[value.key] == index:
                        held.pop(value.key, None)
                seconds[step.key] += perf_counter() - started
            for key, array in into.items():
                array[boxes.within(tile, box)] = held[key][0][boxes.within(tile, held[key][1])]
        partials = {}
        for key, fold in folds.items():
            with Blame(fold.step, self._place(item, box)):
                partials[key] = fold.total()
                if fold.page_store is not None:
                    fold.page_store.take_in(partials[key])
        return partials, seconds

    def _place(self, item: Mapping[str, int], box: Region) -> dict[str, int | slice]:
        return {**item, **dict(zip(self.stage.grid.axes, box, strict=True))}

    def _around(self, box: Region, key: str) -> Region:
        if not any(margin := self.stage.margins[key]):
            return box
        return boxes.overlap(boxes.grow(box, margin), boxes.whole(self.stage.grid.extent))

    def _read(
        self, value: Value, item: Mapping[str, int], box: Region, loan: Loan | None
    ) -> Placed:
        source: Source = self.reads[value.key]
        box = self._around(box, value.key)
        region = source.spec.grid.region(item, box)
        array = source.read(region, loan) if isinstance(source, DiskStore) else source.read(region)
        return spatial(array, source.spec, box), box

    def _apply(
        self,
        step: Step,
        item: Mapping[str, int],
        tile: Region,
        held: dict[str, Placed],
        values: Mapping[str, Any],
        fold: Folding | None,
    ) -> None:
        if step.op is builtin_ops._checked and (raw := next(step.values())).dtype.kind != "f":
            held[step.outputs["image"].key] = held[raw.key]  # integers are always finite
            return
        box = self._around(tile, step.key)
        padded = box if step.own_tiles or not any(step.ctx.halo) else boxes.grow(box, step.ctx.halo)

        def block(name: str, value: Value) -> np.ndarray | Reader:
            dtype = step.op.inputs[name].dtype(value.dtype, step.ctx.dtype)
            if step.own_tiles:
                return Reader(self.reads[value.key], item, dtype)
            (whole, at), strided = held[value.key], step.op.rules.strided
            part = box if name in step.op.rules.without_halo else padded
            array = boxes.mirrored(whole, at, part, step.ctx.shape, dtype, strided).view()
            array.flags.writeable = False
            return array

        arrays = {k: map_items(partial(block, k), step.inputs[k]) for k in step.array_inputs}
        wanted = [name for name, v in step.outputs.items() if fold or v.key in self.stage.last_uses]
        own = {dim: at for dim, at in item.items() if dim in step.grid.batch or dim in self.item}
        ctx = replace(step.ctx, box=box, item=own, wanted=frozenset(wanted))
        invoke = partial(call, step)
        results, summary = step.kind.call(step, invoke, arguments := {**values, **arrays}, ctx)
        for name in wanted:
            if (value := step.outputs[name]).spec.is_array:
                array = results[name]
                if not (step.op.rules.small_integers and _is_lossless(array, value.spec)):
                    array = as_array(array, value.spec)
                held[value.key] = array, _box_held(array, value.spec, box, padded)
        if fold:
            fold.add(summary)
        elif block_numbering.is_suspect(step, ctx):
            is_restarted = block_numbering.is_restarted(step, invoke, arguments, results, ctx)
            if is_restarted and self.warnings:
                self.warnings.write(step.key, b"")


def _is_lossless(result: Any, spec: Spec) -> bool:
    """Whether converting can wait for the copy that the next step or the store makes anyway."""
    return isinstance(result, np.ndarray) and np.can_cast(result.dtype, spec.dtype)


def _box_held(array: np.ndarray, spec: Spec, box: Region, padded: Region) -> Region:
    shapes = [spec.components + boxes.shape_of(option) for option in (box, padded)]
    if array.shape not in shapes:
        either = "" if box == padded else f" (with its halo) or {shapes[0]} (without)"
        raise ValueError(
            f"it returned the shape {array.shape}, where {shapes[1]}{either} was expected"
        )
    return box if array.shape == shapes[0] else padded


@dataclass(frozen=True)
class ValueTask:
    """Gives a formula's outputs, or a reduction's from its partials, for one time and channel."""

    step: Step
    reads: Mapping[str, Any]
    writes: Mapping[str, ValueStore]
    partials: ValueStore | None = None
    blocks: int = 0
    """How many partials each time point and channel has."""
    item: Mapping[str, int] = field(default_factory=dict)
    budget: Budget | None = None

    def __call__(self, item: Mapping[str, int]) -> Seconds:
        step, started = self.step, perf_counter()
        number = step.grid.batch_number(item)
        ctx = replace(step.ctx, item={**self.item, **item}, wanted=frozenset(step.outputs))
        arguments = scalars(step, self.reads, ctx.item)
        with Blame(step, ctx.item):
            if self.partials is None:
                results: Mapping[str, Any] = step.op.named(call(step, arguments, ctx))
            else:
                total = self._total(self.partials, number)
                results = step.kind.finished(step, total, {**step.params, **arguments, "ctx": ctx})
            results = {name: self._checked(name, value) for name, value in results.items()}
            stores = {name: self.writes[step.outputs[name].key] for name in results}
            page_stores = {name: store.page_store(number) for name, store in stores.items()}
            for name, value in results.items():  # the op's code runs as its pages are stored
                page_stores[name].take_in(value)
        for name, value in results.items():
            stores[name].put(number, value, page_stores[name])
        return {step.key: perf_counter() - started}

    def _total(self, partials: ValueStore, number: int) -> Any:
        fold = Folding(self.step, partials.page_store(-1 - number))
        sizes: list[int] = []
        for done, block in enumerate(range(number * self.blocks, (number + 1) * self.blocks), 1):
            fold.add(partials.get(block))
            sizes[len(fold.stack) - 1 :] = [COPIES * held_bytes(fold.stack[-1][1])]
            if self.budget and (name := self.step.kind.partials_name(self.step)):
                check_fits(Held(self.step, name, sum(sizes)), self.budget, self.blocks / done)
        return fold.total()

    def _checked(self, name: str, result: Any) -> Any:
        port_type = self.step.outputs[name].port_type
        if port_type == "scalar" or not isinstance(result, Pages):
            check_value(result, port_type)
            return result
        return Pages(checked_pages(result, port_type))
