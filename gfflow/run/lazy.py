"""A graph's outputs as Dask collections.

Each output is one task that runs every stage but the last, as a run would, and one task for each
block of the last stage. So a slice computes only its own blocks of that stage.
Each computation is of the inputs as they are at its start.
"""

import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import dask

from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.changes import current
from gfflow.io.filled import filled_voxels
from gfflow.io.lazy_array import as_dask
from gfflow.io.source import ArraySource, Source, Values
from gfflow.plan.memory import default_block
from gfflow.plan.stages import BlockStage, Plan
from gfflow.plan.steps import Value, digest
from gfflow.run.executors.cluster import holds_voxels
from gfflow.run.input_guard import InputGuard
from gfflow.run.repair import SelfRepairing
from gfflow.run.request import Request
from gfflow.run.session import Session
from gfflow.run.settings import Settings
from gfflow.run.storage.damage import Damaged
from gfflow.run.storage.leases import Lease
from gfflow.run.tasks import BlockTask
from gfflow.run.views import StageSource


def lazy_results(request: Request, settings: Settings) -> dict[str, tuple[Spec, Any]]:
    """By output, its spec and a Dask array, or a Delayed that gives its `Values`."""
    if settings.scheduler is not None:
        raise InputError(
            "scheduler: a lazy result runs wherever it is computed. Make a distributed.Client, "
            "or pass the scheduler to .compute()."
        )
    settings = settings.usable()
    request = request.sampled()  # a lazy result cannot start again, as a run does
    lease, salt = Lease(settings.store()), uuid.uuid4().hex
    with Session(settings, lease) as session:
        lowered = request.lower(settings.block_edges, salt)
        session.remark(lowered)
        plans = {k: session.planner.plan(lowered.program, [v]) for k, v in lowered.outputs.items()}
        sources = dict(request.sources)
        for name, source in request.sources.items():
            if session.cluster and holds_voxels(source):
                key = source.fingerprint() + salt[:8]
                sources[name] = session.spill(Value(key, key, source.spec), source)
                if mask := filled_voxels(source):
                    key = mask.fingerprint() + salt[:8]
                    sources[name].filled = session.spill(Value(key, key, mask.spec), mask)
        session.detach_lease()
    made = {v for plan in plans.values() for stage in plan.stages for v in stage.makes}
    is_small = sum(value.spec.nbytes for value in made) < session.budget.room / 2
    salt = "" if settings.cache else salt
    stores_any = any(
        len(plans[name].stages) > bool(_last_stage(plans[name], value))
        for name, value in lowered.outputs.items()
    )
    request = replace(request, sources=sources)
    early = _EarlyStages(request, settings, lease, salt, is_small, stores_any)

    results = {}
    for name, value in lowered.outputs.items():
        data = dask.delayed(early, name=f"gfflow-{uuid.uuid4().hex}", traverse=False)(name)
        if value.spec.is_array:
            last = _last_stage(plans[name], value)
            data = as_dask(data, value.spec, last.block if last else default_block(value.spec))
        results[name] = value.spec, data
    return results


class _EarlyStages:
    """Runs what an output needs before its last stage. It keeps the lease, and so the results."""

    def __init__(
        self,
        request: Request,
        settings: Settings,
        lease: Lease,
        salt: str,
        is_small: bool,
        stores_any: bool,
    ) -> None:
        self.request, self.settings, self.lease = request, settings, lease
        self.salt, self.is_small, self.stores_any = salt, is_small, stores_any
        self.available: dict[str, Any] = {}
        self.state: str | None = None
        """Of the inputs, when `available` was made."""
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        how = self.settings, self.lease, self.salt, self.is_small, self.stores_any
        return type(self), (self.request, *how)

    def __call__(self, name: str) -> Source | Values:
        found = self._compute(name)
        if isinstance(found, Values):
            return found
        return SelfRepairing(found, partial(self._compute, name))

    def _compute(self, name: str, damage: Damaged | None = None) -> Any:
        with session_under(self.lease, self.settings, self.lock, damage) as session:
            session.results.available = self.available
            self._renew()
            return session.repairs().until_sound(partial(self._prepare, session, name))

    def _renew(self) -> None:
        """Forget the earlier stages if an input has changed since they ran."""
        sources = {name: current(source) for name, source in self.request.sources.items()}
        request = replace(self.request, sources=sources)
        arrays = [s for s in sources.values() if self.stores_any and isinstance(s, ArraySource)]
        states = [watched.state for watched in request.watched.values()]
        state = digest(states, [array.fingerprint() for array in arrays])
        if state != self.state or sources != self.request.sources:
            self.request, self.state = request, state
            self.available.clear()

    def _prepare(self, session: Session, name: str) -> Source | Values:
        is_known = "fingerprints" in vars(self.request)
        guard = InputGuard(self.request, session.results, not self.salt)
        salt = self.salt and f"{self.salt}{self.state}"
        lowered = self.request.lower(self.settings.block_edges, salt, epochs=guard.epochs())
        value = lowered.outputs[name]
        plan = session.plan(lowered, [value], may_use_memory=self.is_small)
        last = _last_stage(plan, value)
        if is_known and len(plan.stages) > bool(last):
            # An input may have changed since, and must not fill the cache under its old key.
            self.request = replace(self.request)
            return self._prepare(session, name)
        upto = -1 if last else None
        with guard.computing(plan.stages[:upto], session.has_remote_workers):
            runner = session.runner(lowered, plan)
            runner.run(plan, upto=upto, retain=True)
        if last:
            return StageSource(BlockTask(last, runner.reads(last, plan)), value)
        return session.result(value)


@contextmanager
def session_under(
    lease: Lease, settings: Settings, lock: Any, damage: Damaged | None
) -> Iterator[Session]:
    """A session inside a Dask task, one at a time for a `lease`. It first discards any `damage`."""
    with ExitStack() as stack:
        scheduler: Any = "threads"
        if _is_on_worker():
            from distributed import Lock, worker_client

            scheduler = stack.enter_context(worker_client())
            stack.enter_context(Lock(lease.folder.url))
        stack.enter_context(lock)
        session = stack.enter_context(Session(replace(settings, scheduler=scheduler), lease))
        stack.callback(session.detach_lease)
        if damage and not damage.store.is_sound(damage.name):  # else another task has seen to it
            session.repairs().discard(damage)
        yield session


def _last_stage(plan: Plan, value: Value) -> BlockStage | None:
    """The last stage, if it gives `value` block by block. It may just store a marked node."""
    last = plan.stages[-1] if plan.stages else None
    if isinstance(last, BlockStage) and not last.serial and value in last.writes:
        return None if last.own_tiles else last
    return None


def _is_on_worker() -> bool:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker() is not None
    return False
