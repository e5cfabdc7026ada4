"""Running a stage's tasks on threads of this process, under Dask's scheduler."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from typing import Any

from gfflow.plan.memory import Budget
from gfflow.run.executors.protocol import Done, Executor, Task

WAVE = 1024
"""The most tasks that Dask is given at a time, so that no task graph grows with the image."""


class Threads(Executor):
    """So many threads of its own, or of the user's `pool`. `limit` cuts the budget in a task."""

    def __init__(
        self, count: int, pool: ThreadPoolExecutor | None = None, limit: Any = None
    ) -> None:
        self.count, self.scheduler, self._limit = count, pool, limit
        self._pool = pool or ThreadPoolExecutor(count, thread_name_prefix="gfflow")
        self._running: set[Future[Any]] = set()

    def budget(self, given: int | None, default: int, copies: int) -> Budget:
        if self._limit:
            given = self._limit(given, default)
        return Budget(default if given is None else given, self.count, copies=copies)

    def _map(self, task: Task, items: Sequence[Any], threads: int, done: Done) -> Iterator[Any]:
        def run(item: Any) -> Any:
            result = task(item)
            done()
            return result

        for wave in (items[at : at + WAVE] for at in range(0, len(items), WAVE)):
            if not self.scheduler and (threads == 1 or len(wave) == 1):
                yield from (run(item) for item in wave)
                continue
            from dask.local import get_async

            graph = {("block", n): (partial(run, item),) for n, item in enumerate(wave)}
            yield from get_async(self._submit, threads, graph, list(graph), chunksize=1)

    def _submit(self, *call: Any) -> Future[Any]:
        # In this context, as the run may be a part of an op that is being watched.
        future = self._pool.submit(partial(copy_context().run, *call))
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future

    def settle(self) -> None:
        wait([future for future in self._running.copy() if not future.cancel()])

    def close(self) -> None:
        self.settle()
        if not self.scheduler:
            self._pool.shutdown()
