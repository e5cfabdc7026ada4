"""Which executor a run gets, from `scheduler=` and from where the call is made."""

import concurrent.futures as futures
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from gfflow.errors import GfflowWarning, InputError, warn
from gfflow.run.executors.dask import surroundings
from gfflow.run.executors.dask.cluster import Cluster
from gfflow.run.executors.processes import ProcessPool
from gfflow.run.executors.protocol import Executor
from gfflow.run.executors.threads import Threads


def check_scheduler(scheduler: Any) -> None:
    client = getattr(sys.modules.get("distributed"), "Client", str)
    if not isinstance(scheduler, (str, client, futures.Executor, type(None))):
        raise InputError(
            'scheduler: needs an address, "local", "threads", a distributed.Client or an '
            f"executor of concurrent.futures, not {scheduler!r}."
        )


def executor_for(scheduler: Any, workers: int | None, notify: Callable[[str], None]) -> Executor:
    """A call inside a Dask task stays there, unless it names a scheduler."""
    if isinstance(scheduler, futures.Executor):
        count = workers or getattr(scheduler, "_max_workers", None) or cores()
        # A subclass from the standard library runs in other interpreters.
        is_apart = type(scheduler).__name__ == "InterpreterPoolExecutor"
        if isinstance(scheduler, futures.ThreadPoolExecutor) and not is_apart:
            return Threads(count, scheduler)
        return ProcessPool(count, scheduler)
    if scheduler == "local":
        return Cluster.start(workers or cores(), notify)
    if isinstance(scheduler, str) and scheduler != "threads":
        return Cluster.connect(scheduler, notify)
    worker = surroundings.current_worker()
    client = scheduler or (not worker and surroundings.active_client())
    if client and scheduler != "threads":
        return Cluster(client, notify)
    if worker:
        return Threads(workers or 1, limit=partial(surroundings.task_memory, worker))
    return Threads(workers or cores())


def is_in_task() -> bool:
    """Whether the call is made by a task that others may run beside, on other machines."""
    return surroundings.current_worker() is not None


def is_alone() -> bool:
    """Whether a run with no `scheduler=` has this machine's threads and memory."""
    return not (is_in_task() or surroundings.active_client())


@contextmanager
def scheduler_in_task(lock_name: str) -> Iterator[Any]:
    """`scheduler=` for a run inside a task of a Dask collection, one at a time for `lock_name`."""
    if not surroundings.is_task_thread():
        yield "threads"
        return
    from distributed import Lock, worker_client

    with worker_client() as client, Lock(lock_name):
        yield client


def warn_from_task(message: str) -> None:
    """On a cluster's worker, the warning goes to its clients."""
    if "distributed" in sys.modules:
        sys.modules["distributed"].warn(message, GfflowWarning)
    else:
        warn(message, 2)


def cores() -> int:
    """The cores that this process may use, within any container's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
