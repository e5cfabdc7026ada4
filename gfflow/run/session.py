"""One run from start to end: resources, plan, checks, stages, outputs and record."""

import os
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

from gfflow.core import boxes
from gfflow.core.sizes import format_bytes
from gfflow.errors import InputError, RunError
from gfflow.io import writing
from gfflow.io.files.folder import Folder
from gfflow.io.source import Source, Values
from gfflow.plan.builtin_ops import MayBeExtreme
from gfflow.plan.describe import describe
from gfflow.plan.memory import STORE_BUFFER, Budget, default_block
from gfflow.plan.planner import Planner, steps_of
from gfflow.plan.stages import Plan
from gfflow.plan.values import Value
from gfflow.run.checks.block_numbering import repeat_warnings
from gfflow.run.executors.protocol import Needs
from gfflow.run.input_guard import InputGuard
from gfflow.run.iteration.passes import iterate
from gfflow.run.progress import Progress
from gfflow.run.record import make_record
from gfflow.run.repair import DISK_FULL, Repairs, as_one
from gfflow.run.request import Lowered, Request
from gfflow.run.results import Results
from gfflow.run.runner import Runner
from gfflow.run.settings import Settings
from gfflow.run.storage.cache import Cache
from gfflow.run.storage.leases import Lease
from gfflow.run.storage.stores import Store


@dataclass(frozen=True)
class Outcome:
    """What a run gave. Its sources can be read until the session is closed."""

    results: Mapping[str, Source | Values]
    record: dict[str, Any]
    confirm: Callable[[], None]
    """Raises if an input has changed. A result may be a view that reads it only later."""
    until_sound: Callable[[Callable[[], Any]], Any]
    """Calls a function that reads `results`. After damage it renews them, and calls it again."""
    request: Request
    salt: str
    """That of the run's keys."""
    reasons: list[str]
    """Why a change outside the graph and its inputs may go unnoticed."""


class Session:
    """Holds the executor, and the claim on the cache, until it is closed."""

    def __init__(
        self, settings: Settings, lease: Lease | None = None, budget: Budget | None = None
    ) -> None:
        """`budget` is that of an earlier session with these settings. Finding it takes a while."""
        self.settings = settings = settings.usable()
        self.results = Results(settings.store, bool(settings.cache or lease), lease)
        self._remarked: set[str] = set()
        with ExitStack() as if_failed:
            self.progress = Progress(settings.progress)
            if_failed.callback(self.progress.close)
            self.executor = settings.executor(self.progress.notify)
            if_failed.callback(self.executor.close)
            self.budget = budget or settings.budget(self.executor)
            if_failed.pop_all()
        self.planner = Planner(self.budget, settings.fuse)

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self.progress.close()
        self.executor.close()
        if self.results.opened:
            self.results.opened.close()
        if isinstance(error, OSError) and error.errno in DISK_FULL:
            resumes = " Finished blocks are kept." if self.settings.cache else ""
            raise RunError(
                f"The disk is full{f' at {error.filename}' if error.filename else ''}. Free some "
                f"space, or give --cache another place, and run again.{resumes}"
            ) from error

    def repairs(self) -> Repairs:
        return Repairs(self.map, self.progress.notify, self.executor.settle, self.results.cache)

    def detach_lease(self) -> Lease | None:
        """Take over the claim on the stored results, so that they outlive the session."""
        lease, self.results.opened = self.results.opened, None
        return lease

    def lower(self, request: Request, salt: str) -> tuple[Lowered, InputGuard]:
        """The program of `request`, and what watches its inputs. With no `salt` it is cached."""
        fingerprint = None if salt else self._fingerprint
        guard = InputGuard(request, self.results, fingerprint, self.executor.is_remote)
        notes = None if salt else self.results.cache.warnings
        edges = self.settings.block_edges
        return request.lower(edges, salt, epochs=guard.epochs(), notes=notes), guard

    def _fingerprint(self, source: Source) -> str:
        """A source that is computed, such as a Dask array, is hashed where the tasks run."""
        if self.budget.shares_memory or not self.executor.can_read(source):
            return source.fingerprint()

        def in_order(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
            numbered = list(enumerate(items))
            found = self.map(partial(_numbered, function), numbered, len(numbered), "hash")
            return [result for _, result in sorted(found, key=lambda pair: pair[0])]

        return source.fingerprint_on(in_order)

    def plan(self, lowered: Lowered, targets: Sequence[Value], may_use_memory: bool) -> Plan:
        """Plan `targets` from what the cache has."""
        self.results.refresh()
        if self.results.is_kept:
            repeat_warnings(lowered.program.steps.values(), self.results.cache.warnings)
        return self._planning(lowered, may_use_memory)(targets, have=self.results.have)

    def _planning(self, lowered: Lowered, may_use_memory: bool) -> Callable[..., Plan]:
        keep = lowered.marked if self.settings.cache else ()
        in_memory = may_use_memory and not self.settings.cache and self.budget.shares_memory
        return partial(self.planner.plan, lowered.program, keep=keep, prefer_memory=in_memory)

    def remark(self, lowered: Lowered) -> None:
        """Say how the inputs were aligned, and which nodes the cache cannot keep."""
        self.progress.remark(lowered.program.remarks)
        self._remarked = set()
        self._remark_uncached(lowered, has_run=False)

    def _remark_uncached(self, lowered: Lowered, has_run: bool) -> None:
        remarks = lowered.program.code_keys.remarks(has_run) if self.settings.cache else {}
        self.progress.remark(text for node, text in remarks.items() if node not in self._remarked)
        self._remarked |= remarks.keys()

    def warn(self, lowered: Lowered) -> None:
        """Pass on the warnings that ops have noted, on whichever worker and in whichever run."""
        self._remark_uncached(lowered, has_run=True)
        for value in filter(self.results.have, lowered.warnings):
            places: dict[str, list[str]] = {}
            items = self.results.available[value.key].items()
            for index, text in zip(value.grid.batch_indices(), items, strict=True):
                if text:
                    place = ", ".join(f"{dim}={at}" for dim, at in index.items())
                    places.setdefault(text, []).append(place)
            for text, found in places.items():
                more = f" and {len(found) - 3} more" * (len(found) > 3)
                where = f" (at {'; '.join(found[:3])}{more})" * any(found)
                self.progress.notify(f"Warning{where}: {text}")

    def describe(self, request: Request) -> dict[str, Any]:
        """The plan of `request` from an empty cache, as plain data. No voxel is read."""
        lowered = request.lower(self.settings.block_edges, "plan", reads_voxels=False)
        self.progress.remark(lowered.program.remarks)
        return describe(self._planning(lowered, True)(lowered.targets), self.budget)

    def runner(self, lowered: Lowered, plan: Plan, written: Sequence[str] = ()) -> Runner:
        """Check that `plan` can be carried out here, and give what will do it."""
        results = self.results
        results.in_memory = plan.in_memory
        if not plan.in_memory:
            self._check_disk(plan)
        paths = [p for source in lowered.inputs.values() for p in _local(source.paths)]
        paths += [os.path.dirname(path) for path in _local(written)]
        ops = [*steps_of(plan)], lowered.program.code_keys.dependencies
        self.executor.prepare(Needs(lambda: results.lease.folder, paths, *ops))
        for value in plan.given:
            if source := lowered.inputs.get(value.key):
                is_read = self.executor.can_read(source)
                results.available[value.key] = source if is_read else self.spill(value, source)
        planner = self.planner.under(held=plan.stored_bytes if plan.in_memory else 0)
        results.allowance.total = planner.budget.room - plan.working_bytes
        return Runner(lowered.program, planner, results, self.executor, self.progress, iterate)

    def spill(self, value: Value, source: Source) -> Store:
        """Put an array of this process in the store, where workers can read it."""
        grid = value.grid
        store = self.results.store(value, default_block(value.spec), "input")
        finished = store.finished()
        for region in boxes.tiles(boxes.whole(grid.shape), store.piece):
            if store.name(region) not in finished:
                with store.writing(region) as block:
                    block[...] = source.read(region)
        return store

    def _check_disk(self, plan: Plan) -> None:
        cache = self.results.cache
        free = cache.root.free_bytes()
        if free is None or free >= plan.stored_bytes:
            return
        made = {value.key for stage in plan.stages for value in stage.makes}
        with self.results.lease.cache.locked():
            taken = cache.held() - made
        free += sum(sum(cache.entry(key).sizes().values()) for key in cache.keys() - taken)
        if free < plan.stored_bytes:
            flag = "--cache" if self.settings.cache else "--scratch"
            raise InputError(
                f"{cache.home.url}: this run needs {format_bytes(plan.stored_bytes)} of disk, but "
                f"only {format_bytes(free)} can be had. Free some, or give {flag} another place."
            )

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, label: str
    ) -> list[Any]:
        """Run tasks that are not a plan's, such as a writer's."""
        with self.progress.bar(label, count) as advance:
            return list(self.executor.map(function, items, self.budget.threads, advance))

    def run(
        self,
        request: Request,
        destinations: Sequence[writing.Destination] = (),
        overwrite: bool = False,
    ) -> Outcome:
        """Compute the outputs of `request`, and write those that have a destination."""
        for note in dict.fromkeys(n for source in request.sources.values() for n in source.notes):
            self.progress.notify(note)
        try:
            return self._run(request, destinations, overwrite)
        except MayBeExtreme:
            return self._run(request.sampled(), destinations, overwrite)

    def _run(
        self, request: Request, destinations: Sequence[writing.Destination], overwrite: bool
    ) -> Outcome:
        started, sources = perf_counter(), request.sources.values()
        Cache.scratch(self.settings.scratch).sweep()
        salt = "" if self.settings.cache else uuid.uuid4().hex
        lowered, guard = self.lower(request, salt)
        self.remark(lowered)
        specs = {name: value.spec for name, value in lowered.outputs.items()}
        writing.check(destinations, specs, sources, overwrite)
        attempts: list[tuple[Plan, Runner]] = []
        results: dict[str, Source | Values] = {}
        record: dict[str, Any] = {}

        def compute() -> None:
            plan = self.plan(lowered, lowered.targets, may_use_memory=not attempts)
            with guard.computing(plan.stages):
                runner = self.runner(lowered, plan, [each.path for each in destinations])
                attempts.append((plan, runner))
                runner.run(plan)
            results.update({name: self.result(value) for name, value in lowered.outputs.items()})
            record.update(self._record(request, lowered, attempts), **self._totals(started))
            self.warn(lowered)

        repairs = self.repairs()
        until_sound = partial(repairs.until_sound, compute=compute)
        repairs.until_computed(compute)
        if destinations:
            room = attempts[0][1].planner.budget.room - self.results.allowance.used
            context = writing.WriteContext(
                self.map, self._share(room), self.progress.notify, record, overwrite, room
            )
            until_sound(lambda: writing.write(destinations, results, context, guard.check))
            record |= self._totals(started)
        confirm = (lambda: None) if destinations else guard.check
        reasons = [r for each in lowered.program.code_keys.dependencies for r in each.reasons]
        return Outcome(results, record, confirm, until_sound, request, salt, reasons)

    def _record(
        self, request: Request, lowered: Lowered, attempts: Sequence[tuple[Plan, Runner]]
    ) -> dict[str, Any]:
        scalars = {name: v for name, v in lowered.outputs.items() if v.port_type == "scalar"}
        values: Any = {name: self.result(v) for name, v in {**scalars, **lowered.notes}.items()}
        files = (pair for pair in request.sources.items() if pair[1].paths)
        is_known = self.settings.cache
        fingerprints = request.fingerprints if is_known else {k: s.fingerprint() for k, s in files}
        return make_record(request, lowered, *as_one(attempts), values, fingerprints)

    def _share(self, room: int) -> int:
        """A writing task's share of `room`. As in a stage, threads are given up to make it do."""
        if self.budget.shares_memory:
            threads = max(1, min(self.budget.threads, room // STORE_BUFFER))
            self.budget = replace(self.budget, threads=threads)
        return room // self.budget.threads

    def result(self, value: Value) -> Source | Values:
        found = self.results.available[value.key]
        return found if value.spec.is_array else Values(value.spec, found.items())

    def _totals(self, started: float) -> dict[str, Any]:
        return {
            "seconds": round(perf_counter() - started, 6),
            "memory": self.budget.memory,
            "peak_memory": self.executor.peak_memory(),
        }


def _numbered(function: Callable[[Any], Any], pair: tuple[int, Any]) -> tuple[int, Any]:
    return pair[0], function(pair[1])


def _local(paths: Iterable[str]) -> list[str]:
    return [Folder.at(path).url for path in paths if Folder.at(path).is_local]
