"""Running a stage's tasks on a Dask cluster, whose workers may come and go."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from time import monotonic, sleep
from typing import Any

import cloudpickle

from gfflow.errors import InputError
from gfflow.plan.memory import Budget
from gfflow.run.executors.dask import local_cluster, submitted
from gfflow.run.executors.dask.surroundings import WORKER_SHARE, worker_thread_freed
from gfflow.run.executors.processes import Workers, refuse
from gfflow.run.executors.protocol import Done, Needs, Task

CONNECT_SECONDS = 10
CHECK_SECONDS = 5
"""A worker that has not answered the check by then is checked before its first task."""
LEAST_TASKS, TASKS_PER_THREAD = 1024, 32
"""How many tasks the scheduler holds. It scales up, and feeds new workers, from those alone."""
THREADS_PER_ITEM, LEAST_ROUNDS = 32, 8
"""A scheduler manages some hundred tasks a second. So a task takes one item for every 32 threads of
the cluster, as long as each thread still gets 8 tasks."""
MOST_EXPECTED = 64
"""Blocks are made smaller for at most this many workers that are not there yet."""
LEAST_EXPECTED = 4
"""And for this many on a cluster that is known only by its address, and may grow."""


class Cluster(Workers):
    """The workers of a `distributed.Client`."""

    def __init__(self, client: Any, notify: Callable[[str], None], is_own: bool = False) -> None:
        super().__init__()
        _wait_until_started(client)
        self.client = self.scheduler = client
        self.notify = notify
        self._share = self._baseline = self._given_memory = 0
        self._threads, self._counted = 0, monotonic()
        self._is_waiting = False
        if is_own:
            self._closing.callback(client.close)
        self._closing.enter_context(worker_thread_freed())

    @classmethod
    def connect(cls, address: str, notify: Callable[[str], None]) -> "Cluster":
        from distributed import Client

        try:
            return cls(Client(address, timeout=CONNECT_SECONDS, set_as_default=False), notify, True)
        except (OSError, ValueError) as error:
            raise InputError(
                f'--scheduler: no Dask scheduler answers at "{address}" ({error}). Give an '
                'address such as tcp://HOST:8786, or "local" or "threads".'
            ) from None

    @classmethod
    def start(cls, workers: int, notify: Callable[[str], None]) -> "Cluster":
        cluster = cls(local_cluster.start(workers), notify, True)
        cluster.is_remote = False
        return cluster

    def workers(self) -> list[dict[str, Any]]:
        """What the scheduler knows of each worker, such as "nthreads" and "memory_limit".

        Waits for the first. An asynchronous client cannot wait, and gives what it last heard.
        """
        if self.client.asynchronous:
            return list(self.client.scheduler_info().get("workers", {}).values())
        first = None
        while not (workers := self._count_workers()):
            if first is None:
                # An adaptive cluster starts a worker only for a task. While the result is held, it
                # keeps that worker, as for the time that planning takes.
                first = self.client.submit(int, key=f"gfflow-start-{uuid.uuid4().hex}")
                self._closing.callback(first.release)
            try:
                first.result(timeout=submitted.LOOK_SECONDS)
            except TimeoutError:
                continue
            except Exception as error:
                raise submitted.explained(error)  # noqa: B904 (it has its cause)
            first = None
        return workers

    def _count_workers(self) -> list[dict[str, Any]]:
        """The workers that are there now. Says so when there has come to be none."""
        submitted.require_connection(self.client)
        workers = list(self.client.scheduler_info(n_workers=-1)["workers"].values())
        self._threads, self._counted = sum(w["nthreads"] for w in workers), monotonic()
        if not workers and not self._is_waiting:
            self.notify(
                "Waiting for workers: the cluster has none at the moment. The run goes on when one "
                "joins. If none is on its way, call scale() or adapt() on the cluster."
            )
        self._is_waiting = not workers
        return workers

    def expected_workers(self, present: int) -> int:
        """How many workers to make blocks for: those present, and those that may join."""
        if (manager := self.client.cluster) is None:
            return max(present, LEAST_EXPECTED)
        adaptive = getattr(manager, "_adaptive", None)
        most = max(len(getattr(manager, "plan", ())), getattr(adaptive, "maximum", 0))
        return max(present, int(min(most, MOST_EXPECTED)))

    def budget(self, given: int | None, default: int, copies: int) -> Budget:
        """Each worker runs as many tasks at once as fit its own limit, or a given budget."""
        workers = self.workers() or [{"memory_limit": 0, "nthreads": 1}]
        limits = [int(WORKER_SHARE * (worker["memory_limit"] or 0)) for worker in workers]
        memory = min(limit or default // len(workers) for limit in limits)
        threads, count = max(w["nthreads"] for w in workers), self.expected_workers(len(workers))
        budget = Budget(memory if given is None else given, threads, count, False, copies=copies)
        self._share, self._baseline = budget.room // threads, budget.baseline
        self._given_memory = given or 0
        return budget

    def prepare(self, needs: Needs) -> None:
        """The workers that are there are checked now, and any other before its first task."""
        self._require_blocking()
        super().prepare(needs)
        answers = {}
        with suppress(TimeoutError):
            answers = self.client.run(
                eval,
                *self._call("worker.check"),
                on_error="ignore",  # it has just died, or its first task will tell
                callback_timeout=CHECK_SECONDS,
            )
        refuse({f"Worker {at}": answer for at, answer in answers.items()})

    def _require_blocking(self) -> None:
        if self.client.asynchronous:
            raise InputError(
                "The Dask client is asynchronous, and this call would block the event loop that it "
                "needs. Call it in a thread, as in: await asyncio.to_thread(graph.run, image). Or "
                'compute graph.lazy(image) with the client, or give scheduler="threads".'
            )
        submitted.require_connection(self.client)

    def _map(self, task: Task, items: Sequence[Any], threads: int, done: Done) -> Iterator[Any]:
        self._require_blocking()
        # Pickled here once, as bytes: Dask would do it again for every task, to hash it.
        sent, memory, pending = self._pickled(task), self._memory_of(task), self._groups(items)
        with closing(submitted.Submitted(self.client)) as tasks:
            while True:
                most = max(LEAST_TASKS, TASKS_PER_THREAD * self._threads)
                if len(tasks) <= 0.9 * most:  # A message costs more than a task does.
                    groups = map(cloudpickle.dumps, islice(pending, most - len(tasks)))
                    calls = [self._call("dask.worker.run", sent, each, memory) for each in groups]
                    tasks.add(eval, [code for code, _ in calls], [names for _, names in calls])
                if not tasks:
                    return
                results = self._results(tasks.next(self._count_workers))
                if monotonic() - self._counted > 5 * submitted.LOOK_SECONDS:
                    self._count_workers()
                for result in results:
                    done()
                    yield result

    def _groups(self, items: Sequence[Any]) -> Iterator[list[Any]]:
        """The items of each task, for the threads that the cluster has by then."""
        at = 0
        while at < len(items):
            threads = max(self._threads, 1)
            size = max(min(threads // THREADS_PER_ITEM, len(items) // (LEAST_ROUNDS * threads)), 1)
            yield list(items[at : (at := at + size)])

    def _memory_of(self, function: Callable[[Any], Any]) -> tuple[int, int, int]:
        """What a task needs, what its process needs beside it, and any budget that is given."""
        planned = getattr(getattr(function, "stage", None), "task_bytes", 0)
        return planned or self._share, self._baseline, self._given_memory


def _wait_until_started(client: Any) -> None:
    """The tasks of a worker share one client, and Dask hands it out while it is still starting."""
    deadline = monotonic() + CONNECT_SECONDS
    while client.status in ("newly-created", "connecting") and not client.asynchronous:
        if monotonic() > deadline:
            return
        sleep(0.01)
