"""A graph's outputs as Dask collections.

Each output is one task that runs the early stages whole, as a run would, and one task for each
block. That task runs the local stages at the end, the tail, for just its own voxels and their halo.
So a slice of a local graph stores nothing. A computation that goes on to a large share of the
result runs all but the last stage whole after all, so that no more halos are computed twice.
Each computation is of the inputs as they are at its start.
"""

import pickle
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask
import numpy as np

from gfflow.core.digest import digest
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.files.changes import Watched, current
from gfflow.io.filled import filled_voxels
from gfflow.io.source import ArraySource, Source, Values
from gfflow.io.xarray.lazy_array import as_dask
from gfflow.node.hashing.dependencies import Dependencies
from gfflow.plan.memory import default_block
from gfflow.plan.planner import first_stages
from gfflow.plan.tails import last_stage, tail_of
from gfflow.plan.values import Value
from gfflow.run.executors.choice import scheduler_in_task
from gfflow.run.executors.parcels import pickled
from gfflow.run.repair import SelfRepairing
from gfflow.run.request import Lowered, Request
from gfflow.run.session import Session
from gfflow.run.settings import Settings
from gfflow.run.storage.damage import Damaged
from gfflow.run.storage.leases import Lease
from gfflow.run.views import TailSource

MOST_WORK = 0.25
"""The share of a whole run that one computation spends before it turns to the store."""


def lazy_results(request: Request, settings: Settings) -> dict[str, tuple[Spec, Any]]:
    """By output, its spec and a Dask array, or a Delayed that gives its `Values`."""
    if settings.scheduler is not None:
        raise InputError(
            "scheduler: a lazy result runs wherever it is computed. Make a distributed.Client, "
            "or pass the scheduler to .compute()."
        )
    settings = settings.usable()
    request = request.sampled()  # a lazy result cannot start again, as a run does
    lease, salt = Lease(settings.store), uuid.uuid4().hex
    with Session(settings, lease) as session:
        lowered = request.lower(settings.block_edges, salt)
        session.remark(lowered)
        plans = {k: session.planner.plan(lowered.program, [v]) for k, v in lowered.outputs.items()}
        sources = dict(request.sources)
        for name, source in request.sources.items():
            if not session.executor.can_read(source):
                key = source.fingerprint() + salt[:8]
                sources[name] = session.spill(Value(key, key, source.spec), source)
                if mask := filled_voxels(source):
                    key = mask.fingerprint() + salt[:8]
                    sources[name].filled = session.spill(Value(key, key, mask.spec), mask)
        session.detach_lease()
    made = {v for plan in plans.values() for stage in plan.stages for v in stage.makes}
    is_small = sum(value.spec.nbytes for value in made) < session.budget.room / 2
    salt = "" if settings.cache else salt
    first = lowered.program.code_keys.dependencies
    early = _EarlyStages(replace(request, sources=sources), settings, lease, salt, is_small, first)

    results = {}
    for name, value in lowered.outputs.items():
        data = dask.delayed(early, name=f"gfflow-{uuid.uuid4().hex}", traverse=False)(name)
        if value.spec.is_array:
            last = last_stage(plans[name], value)
            data = as_dask(data, value.spec, last.block if last else default_block(value.spec))
        results[name] = value.spec, data
    return results


@dataclass(eq=False, repr=False)
class _EarlyStages:
    """Runs what an output needs before its tail. It keeps the lease, and so the results."""

    request: Request
    settings: Settings
    lease: Lease
    salt: str
    is_small: bool
    first: Sequence[Dependencies]
    """Those of the ops where the graph was made. Their keys are made anew where this runs."""
    available: dict[str, Any] = field(default_factory=dict)
    state: str | None = None
    """Of the inputs, when `available` was made."""
    uses_store: bool = False
    """From then on, every computation has to compare all voxels of the arrays that it reads."""
    lock: Any = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.request, self.settings, self.lease, self.salt, self.is_small, self.first
        return _rebuilt, (pickled(parts, [node.op for node in self.request.graph.nodes.values()]),)

    def _held_to_first(self, lowered: Lowered) -> Lowered:
        for first in (each for each in self.first if each.is_elsewhere):
            first.check_files()
            for each in lowered.program.code_keys.dependencies:
                if each.name == first.name:
                    each.stand_in_for(first)
        return lowered

    def __call__(self, name: str) -> Source | Values:
        request = self._current()
        found = self._direct(request, name) or self.source(name, is_longest=True)
        if isinstance(found, Values) or not _tail_behind(found):
            return found
        return _OnDemand(found, self, name, [*request.watched.values()])

    def source(self, name: str, is_longest: bool) -> Any:
        """The output, after the stages before its longest or its shortest tail have run."""
        again = partial(self._compute, name, is_longest)
        return found if isinstance(found := again(), Values) else SelfRepairing(found, again)

    def _compute(self, name: str, is_longest: bool, damage: Damaged | None = None) -> Any:
        with session_under(self.lease, self.settings, self.lock, damage) as session:
            session.results.available = self.available
            self._renew()
            prepare = partial(self._prepare, session, name, is_longest)
            return session.repairs().until_computed(prepare)

    def _current(self) -> Request:
        sources = {name: current(source) for name, source in self.request.sources.items()}
        return replace(self.request, sources=sources)

    def _direct(self, request: Request, name: str) -> Source | None:
        """The output straight from the inputs, if all its stages are local and no node is marked.

        The cache is not asked, since an input's fingerprint may take reading all of it.
        """
        if self.settings.cache and any(node.cache for node in request.graph.nodes.values()):
            return None
        with session_under(self.lease, self.settings, self.lock, None) as session:
            lowered = self._held_to_first(request.lower(self.settings.block_edges, "direct"))
            plan = session.planner.plan(lowered.program, [value := lowered.outputs[name]])
        tail = tail_of(plan, value, is_longest=True)
        if tail is None or len(tail.stages) < len(plan.stages):
            return None
        return TailSource(tail, lowered.inputs, session.budget)

    def _renew(self) -> None:
        """Forget the earlier stages if an input has changed since they ran."""
        request = self._current()
        arrays = [s for s in request.sources.values() if isinstance(s, ArraySource)]
        states = [watched.state for watched in request.watched.values()]
        state = digest(states, [array.fingerprint() for array in arrays if self.uses_store])
        if state != self.state or request.sources != self.request.sources:
            self.request, self.state = request, state
            self.available.clear()

    def _prepare(self, session: Session, name: str, is_longest: bool) -> Source | Values:
        is_known = "fingerprints" in vars(self.request)
        salt = self.salt and f"{self.salt}{self.state}"
        lowered, guard = session.lower(self.request, salt)
        value = self._held_to_first(lowered).outputs[name]
        plan = session.plan(lowered, [value], may_use_memory=self.is_small)
        tail = tail_of(plan, value, is_longest)
        early = first_stages(plan, len(plan.stages) - len(tail.stages)) if tail else plan
        if not self.uses_store and (early.stages or any(given.step for given in plan.given)):
            self.uses_store = True
            self._renew()
            return self._prepare(session, name, is_longest)
        if is_known and early.stages:
            # An input may have changed since, and must not fill the cache under its old key.
            self.request = replace(self.request)
            return self._prepare(session, name, is_longest)
        with guard.computing(early.stages):
            session.runner(lowered, early).run(early, retain=True)
        session.warn(lowered)
        if tail:
            return TailSource(tail, self.available, session.budget)
        result = session.result(value)
        return result.loaded() if isinstance(result, Values) else result


def _rebuilt(parts: bytes) -> _EarlyStages:
    return _EarlyStages(*pickle.loads(parts))


class _OnDemand(Source):
    """An output in one computation. It reads from the longest tail while that is the cheaper."""

    def __init__(
        self, source: Source, early: _EarlyStages, name: str, inputs: Sequence[Watched]
    ) -> None:
        self.source, self.spec = source, source.spec
        self.early, self.name, self.inputs = early, name, inputs
        self.work = 0.0
        """As a share of running the tail's stages whole."""
        self.is_stored = False

    def fingerprint(self) -> str:
        return self.source.fingerprint()

    def read(self, region: Region) -> np.ndarray:
        if not self.is_stored and self._should_store(region):
            stored = self.early.source(self.name, is_longest=False)
            for watched in self.inputs:  # else the blocks so far would be of other inputs
                watched.check()
            self.source, self.is_stored = stored, True
        return self.source.read(region)

    def _should_store(self, region: Region) -> bool:
        if (found := _tail_behind(self.source)) is None:
            return False
        if (pieces := found.tail.pieces(region, found.budget)) is None:
            return True
        self.work += sum(map(found.tail.share_of_work, pieces))
        if self.work <= MOST_WORK:
            return False
        needed = sum(v.spec.nbytes for stage in found.tail.stages[:-1] for v in stage.writes)
        free = self.early.lease.cache.root.free_bytes()
        return free is None or needed <= free


def _tail_behind(source: Source) -> TailSource | None:
    inner = source.source if isinstance(source, SelfRepairing) else source
    return inner if isinstance(inner, TailSource) else None


@contextmanager
def session_under(
    lease: Lease, settings: Settings, lock: Any, damage: Damaged | None
) -> Iterator[Session]:
    """A session inside a Dask task, one at a time for a `lease`. It first discards any `damage`."""
    with ExitStack() as stack:
        scheduler = stack.enter_context(scheduler_in_task(lease.folder.url))
        stack.enter_context(lock)
        session = stack.enter_context(Session(replace(settings, scheduler=scheduler), lease))
        stack.callback(session.detach_lease)
        if damage and not damage.store.is_sound(damage.name):  # else another task has seen to it
            session.repairs().discard(damage)
        yield session
