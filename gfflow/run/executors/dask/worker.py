"""What runs on a cluster's worker around each task, to keep it within its memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from distributed import get_worker

from gfflow.run.executors import heap
from gfflow.run.executors.dask.surroundings import WORKER_SHARE
from gfflow.run.executors.worker import Answer
from gfflow.run.executors.worker import run as run_items


def run(parcel: bytes, task: bytes, items: bytes, memory: tuple[int, int, int]) -> Answer:
    with _memory_reserved(*memory):
        answer = run_items(parcel, task, items)
    if not get_worker().state.ready:  # A worker is not told when a stage ends, but then it is idle.
        heap.release()
    return answer


_reserved: WeakKeyDictionary[Any, dict[Any, int]] = WeakKeyDictionary()
"""By worker and by task, in bytes."""
_freed = threading.Condition()


@contextmanager
def _memory_reserved(needed: int, baseline: int, budget: int) -> Iterator[None]:
    """Wait until the worker has room for this task, or runs no other.

    A worker that has joined since the plan was made may have less memory or more threads than the
    plan counts on. A `budget` of 0 stands for the worker's own limit.
    """
    worker = get_worker()
    key = worker.get_current_task()
    budget = budget or int(WORKER_SHARE * (worker.memory_manager.memory_limit or 0))

    def has_room() -> bool:
        # A task that waits for other tasks has given up its thread, and must not keep them out.
        waiting = {task.key for task in list(worker.state.long_running)}
        taken = sum(size for other, size in tasks.items() if other not in waiting)
        return not (taken and budget) or baseline + taken + needed <= budget

    with _freed:
        tasks = _reserved.setdefault(worker, {})
        while not has_room():
            _freed.wait(1)
        tasks[key] = needed
    try:
        yield
    finally:
        with _freed:
            tasks.pop(key, None)
            _freed.notify_all()
