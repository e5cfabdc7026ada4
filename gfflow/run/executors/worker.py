"""What runs in another process for each task: the check of that process, and the task."""

import threading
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


_opened: dict[parcels.Parcel, tuple[list[str], list[Any]]] = {}
_opening = threading.Lock()


def _contents(reference: bytes) -> tuple[list[str], list[Any]]:
    """A process opens each parcel once, and keeps it until it finds that its run has ended."""
    if not reference:
        return [], []
    parcel = cloudpickle.loads(reference)
    with _opening:
        if parcel not in _opened:
            for old in [each for each in _opened if not each.is_there()]:
                del _opened[old]
            _opened[parcel] = parcel.open()
        return _opened[parcel]


def check(parcel: bytes) -> Answer:
    return Answer(_contents(parcel)[0], [], [], 0)


def run(parcel: bytes, task: bytes, items: bytes) -> Answer:
    errors, objects = _contents(parcel)
    if errors:
        return Answer(errors, [], [], 0)
    found: list[Report] = []
    token = reports.set(found)
    try:
        function = parcels.loads(task, objects)
        results = [function(item) for item in cloudpickle.loads(items)]
    finally:
        reports.reset(token)
    return Answer([], results, found, heap.peak_memory())
