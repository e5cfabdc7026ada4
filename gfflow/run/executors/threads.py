"""Running a stage's tasks on threads of this process, under Dask's scheduler."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import Any

from gfflow.plan.memory import Budget
from gfflow.run.executors.protocol import Executor, Task

WAVE = 1024
"""The most tasks that Dask is given at a time, so that no task graph grows with the image."""


class Threads(Executor):
    """So many threads of its own, or of the user's `pool`.

    `memory` gives the budget from the given and the default one.
    """

    def __init__(
        self,
        count: int,
        pool: ThreadPoolExecutor | None = None,
        memory: Callable[[int | None, int], int] = lambda given, default: (
            default if given is None else given
        ),
    ) -> None:
        self.count, self.scheduler, self._memory = count, pool, memory
        self._pool = pool or ThreadPoolExecutor(count, thread_name_prefix="gfflow")
        self._running: set[Future[Any]] = set()

    def budget(self, given: int | None, default: int, copies: int) -> Budget:
        return Budget(self._memory(given, default), self.count, copies=copies)

    def _map(
        self, task: Task, items: Iterator[Any], threads: int, advance: Callable[[], None]
    ) -> Iterator[Any]:
        def run(item: Any) -> Any:
            result = task(item)
            advance()
            return result

        while wave := list(islice(items, WAVE)):
            if not self.scheduler and (threads == 1 or len(wave) == 1):
                yield from (run(item) for item in wave)
                continue
            from dask.local import get_async

            graph = {("block", n): (partial(run, item),) for n, item in enumerate(wave)}
            yield from get_async(self._submit, threads, graph, list(graph), chunksize=1)

    def _submit(self, *call: Any) -> Future[Any]:
        future = self._pool.submit(*call)
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future

    def settle(self) -> None:
        wait([future for future in self._running.copy() if not future.cancel()])

    def close(self) -> None:
        self.settle()
        if not self.scheduler:
            self._pool.shutdown()
