"""Handing a run's results to a Python caller."""

from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.io.source import Source
from gfflow.plan.memory import default_block
from gfflow.run.session import Outcome, Session
from gfflow.run.storage.leases import Lease
from gfflow.run.storage.stores import DiskStore, MemoryStore, Store


def deliver(session: Session, outcome: Outcome) -> dict[str, tuple[Spec, Any]]:
    """NumPy arrays if all fit the budget; else Dask arrays, which keep their store alive."""
    results = outcome.results
    fits = sum(result.spec.nbytes for result in results.values()) <= 0.8 * session.budget.room
    lease = None if fits else session.detach_lease()
    handed: set[Source] = set()

    def data(result: Any) -> Any:
        if not isinstance(result, Source):
            return result
        if isinstance(result, MemoryStore) and result not in handed:
            handed.add(result)  # an equal output gets a copy, so that each can be written to
            return result.array
        if fits:
            array = result.read(boxes.whole(result.spec.grid.shape))
            return array if isinstance(result, DiskStore) else array.copy()  # never an input
        from gfflow.io.lazy_array import as_dask

        block = result.block if isinstance(result, Store) else default_block(result.spec)
        return as_dask(_Leased(result, lease), result.spec, block)

    delivered = {name: (result.spec, data(result)) for name, result in results.items()}
    if any(isinstance(r, Source) and not isinstance(r, Store) for r in results.values()):
        outcome.confirm()
    return delivered


class _Leased(Source):
    def __init__(self, source: Source, lease: Lease | None) -> None:
        self.source, self.lease, self.spec = source, lease, source.spec

    def read(self, region: Region) -> np.ndarray:
        return self.source.read(region)

    def fingerprint(self) -> str:
        return self.source.fingerprint()
