"""Handing a run's results to a Python caller."""

import threading
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.pages import Pages, whole_bytes
from gfflow.core.spec import Spec
from gfflow.io.source import Source, Values
from gfflow.plan.memory import default_block
from gfflow.run.checks.held_values import COPIES, NEGLIGIBLE
from gfflow.run.repair import SelfRepairing
from gfflow.run.request import Request
from gfflow.run.session import Outcome, Session
from gfflow.run.settings import Settings
from gfflow.run.storage.damage import Damaged
from gfflow.run.storage.leases import Lease
from gfflow.run.storage.stores import DiskStore, MemoryStore, Store

SHARE = 0.8
"""Of the budget's room, the most that results may take as NumPy arrays."""

_repairing = threading.RLock()


def deliver(session: Session, outcome: Outcome) -> dict[str, tuple[Spec, Any]]:
    """NumPy arrays if all fit the budget; else Dask arrays, which keep their store alive."""
    return dict(outcome.until_sound(partial(_deliver, session, outcome)))


def _deliver(session: Session, outcome: Outcome) -> dict[str, tuple[Spec, Any]]:
    results = outcome.results
    paged = {k: COPIES * _paged_bytes(r) for k, r in results.items() if isinstance(r, Values)}
    total = sum(result.spec.nbytes for result in results.values()) + sum(paged.values())
    fits = total <= SHARE * session.budget.room
    lease = None if fits else session.detach_lease()
    handed: set[Source] = set()

    def data(name: str, result: Any) -> Any:
        if not isinstance(result, Source):
            if fits or paged[name] <= NEGLIGIBLE:
                return result.loaded()
            import dask

            return dask.delayed(_LeasedValues(result, lease), pure=False, traverse=False)()
        if isinstance(result, MemoryStore) and result not in handed:
            handed.add(result)  # an equal output gets a copy, so that each can be written to
            return result.array
        if fits:
            array = result.read(boxes.whole(result.spec.grid.shape))
            return array if isinstance(result, DiskStore) else array.copy()  # never an input
        from gfflow.io.xarray.lazy_array import as_dask

        block = result.block if isinstance(result, Store) else default_block(result.spec)
        source: Source = _Leased(result, lease)
        if lease and _can_repair(session, outcome.request):
            settings = replace(session.settings, scheduler=None, progress=False)
            recipe = _Recipe(outcome.request, settings, outcome.salt, lease)
            source = SelfRepairing(result, partial(recipe.again, name))
        return as_dask(source, result.spec, block)

    delivered = {name: (result.spec, data(name, result)) for name, result in results.items()}
    if any(isinstance(r, Source) and not isinstance(r, Store) for r in results.values()):
        outcome.confirm()
    return delivered


def _paged_bytes(values: Values) -> int:
    return sum(whole_bytes(item) for item in values.stored if isinstance(item, Pages))


def _can_repair(session: Session, request: Request) -> bool:
    """Arrays must be known by a fingerprint, and must not travel with every task."""
    sources = request.sources.values()
    if not all(map(session.executor.can_read, sources)):
        return False
    return bool(session.settings.cache) or all(source.paths for source in sources)


@dataclass(frozen=True)
class _Recipe:
    """All that it takes to compute a run's results again. It keeps their lease."""

    request: Request
    settings: Settings
    salt: str
    lease: Lease

    def again(self, name: str, damage: Damaged) -> Any:
        from gfflow.run.lazy.collections import session_under

        for watched in self.request.watched.values():
            watched.check()
        with session_under(self.lease, self.settings, _repairing, damage) as session:
            # A copy of the request takes the fingerprints anew.
            lowered, guard = session.lower(replace(self.request), self.salt)

            def compute() -> Any:
                plan = session.plan(lowered, [lowered.outputs[name]], may_use_memory=False)
                with guard.computing(plan.stages, session.executor.is_remote):
                    session.runner(lowered, plan).run(plan, retain=True)
                return session.result(lowered.outputs[name])

            return session.repairs().until_sound(partial(session.with_room, compute))


@dataclass(frozen=True)
class _LeasedValues:
    values: Values
    lease: Lease | None

    def __call__(self) -> Values:
        return replace(self.values).loaded()


class _Leased(Source):
    def __init__(self, source: Source, lease: Lease | None) -> None:
        self.source, self.lease, self.spec = source, lease, source.spec

    def read(self, region: Region) -> np.ndarray:
        return self.source.read(region)

    def fingerprint(self) -> str:
        return self.source.fingerprint()
