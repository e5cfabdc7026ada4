"""What runs on a cluster's worker around each task: the check of the worker, and its memory."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
from distributed import get_worker

from gfflow.io.files.folder import Folder, is_url
from gfflow.node.hashing.code_hash import code_hash
from gfflow.run.executors import heap
from gfflow.run.executors.dask.surroundings import WORKER_SHARE


@dataclass(frozen=True)
class Requirements:
    """What a worker must have and see to take part in a run."""

    code: Sequence[tuple[str, str, str, bool]]
    """The module, name and code hash of each thing that it imports, and whether that is an op."""
    store: Folder
    probe: str
    """The name of a file in the store."""
    paths: Sequence[str]

    def unmet(self) -> list[str]:
        errors = []
        for module, name, expected, is_op in self.code:
            what = f'the op "{name}"' if is_op else f'"{name}"'
            try:
                if code_hash(getattr(import_module(module), name)) != expected:
                    errors.append(f"has another version of {what} of {module}")
            except (ImportError, AttributeError):
                errors.append(f"lacks {what} of {module}")
        try:
            sees_store = self.store.read(self.probe) is not None
        except Exception:  # whatever the file system raises for missing credentials
            sees_store = False
        unseen = [path for path in self.paths if not is_url(path) and not os.path.exists(path)]
        if not sees_store:
            errors.append(f"cannot see {self.store.url}")
        if unseen:  # only what they share: the names of a scan's files may be those of a patient
            shared = os.path.commonpath(unseen)
            errors.append(f"cannot see {'files in ' * (len(unseen) > 1)}{shared}")
        return errors


@lru_cache(64)
def unmet(requirements: bytes) -> list[str]:
    """What this worker lacks. It finds that out once for each run."""
    return cloudpickle.loads(requirements).unmet() if requirements else []


def run(
    requirements: bytes, memory: tuple[int, int, int], function: bytes, items: bytes
) -> tuple[list[str], list[Any], int]:
    """What this worker lacks; if nothing, the result for each item and the peak of its memory."""
    if errors := unmet(requirements):
        return errors, [], 0
    with _memory_reserved(*memory):
        results = list(map(cloudpickle.loads(function), cloudpickle.loads(items)))
    if not get_worker().state.ready:  # A worker is not told when a stage ends, but then it is idle.
        heap.release()
    return [], results, heap.peak_memory()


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
    key, budget = worker.get_current_task(), budget or _own_budget(worker)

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


def _own_budget(worker: Any) -> int:
    return int(WORKER_SHARE * (worker.memory_manager.memory_limit or 0))
