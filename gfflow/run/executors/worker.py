"""What runs in another process for each task: the check of that process, and the task."""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import cloudpickle

from gfflow.node.hashing.dependencies import Report, reports
from gfflow.run.executors import heap, parcels


class Answer(NamedTuple):
    errors: list[str]
    """What the process lacks. If anything, it has run no item."""
    results: list[Any]
    reports: list[Report]
    peak_memory: int


_opened: dict[bytes, tuple[parcels.Parcel, list[Any]]] = {}
_opening = threading.Lock()


@lru_cache(64)
def check(parcel: bytes) -> Answer:
    """What this process lacks. It finds that out once for each run."""
    return Answer(cloudpickle.loads(parcel).lacking() if parcel else [], [], [], 0)


def run(parcel: bytes, task: bytes, items: bytes) -> Answer:
    if (checked := check(parcel)).errors:
        return checked
    with _opening:  # A parcel is opened once, and kept until its run is found to have ended.
        if parcel and parcel not in _opened:
            for old in [key for key, (each, _) in _opened.items() if not each.is_there()]:
                del _opened[old]
            _opened[parcel] = (new := cloudpickle.loads(parcel)), new.open()
        objects = _opened[parcel][1] if parcel else []
    token = reports.set(found := list[Report]())
    try:
        function = parcels.loads(task, objects)
        results = [function(item) for item in cloudpickle.loads(items)]
    finally:
        reports.reset(token)
    return Answer([], results, found, heap.peak_memory())
