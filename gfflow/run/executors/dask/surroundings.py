"""Where a call is made: beside a `distributed.Client`, or inside a task on one of its workers."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from gfflow.plan.memory import BASELINE, CLIENTS

WORKER_SHARE = 0.7
"""The share of a worker's limit that is used: Dask pauses a worker at 0.8."""
LEAST_ROOM = 64_000_000
"""What a call inside a Dask task may use beside the baseline, if its worker has that at all."""


def active_client() -> Any:
    """The default `distributed.Client`, if the user has made one.

    A worker makes one for itself when a task first asks for it, and that then stays the default of
    its process. It does not count.
    """
    if "distributed" not in sys.modules:
        return None
    try:
        client = sys.modules["distributed"].default_client()
    except ValueError:
        return None
    return None if client.id.startswith("Client-worker-") else client


def current_worker() -> Any:
    """The Dask worker whose task makes this call, in its own thread or one that it has started."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    with suppress(ValueError):
        return distributed.get_worker()
    if threading.current_thread() is threading.main_thread() or active_client():
        return None
    return next((w for w in list(distributed.Worker._instances) if _is_at_work(w)), None)


def _is_at_work(worker: Any) -> bool:
    return worker.status.name in ("running", "paused") and bool(worker.active_threads)


def task_memory(worker: Any, given: int | None, default: int) -> int:
    """The budget of a call inside a Dask task: one thread's share of what its worker has."""
    limit = worker.memory_manager.memory_limit
    if given is not None:
        return int(min(given, limit or given))
    room = (int(WORKER_SHARE * limit) if limit else default) - BASELINE - CLIENTS
    memory = BASELINE + max(room // worker.state.nthreads, LEAST_ROOM)
    return int(min(memory, limit or memory))


def is_task_thread() -> bool:
    """Whether this is the very thread that a worker gave to a task. No other can give it back."""
    worker = current_worker()
    return worker is not None and threading.get_ident() in worker.active_threads


@contextmanager
def worker_thread_freed() -> Iterator[None]:
    """In a task, let its worker run other tasks meanwhile. They may be those that it waits for."""
    with ExitStack() as stack:
        if is_task_thread():
            from distributed import rejoin, secede

            with suppress(KeyError):  # it is free already
                secede()
                stack.callback(rejoin)
        yield
