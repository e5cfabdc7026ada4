"""Running a stage's tasks on Dask's threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, Protocol

WAVE = 1024
"""The most tasks that Dask is given at a time, so that no task graph grows with the image."""


class Executor(Protocol):
    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        threads: int,
        advance: Callable[[], None],
    ) -> Iterator[Any]:
        """The result for each item, in any order. Calls `advance` as each is done."""

    def close(self) -> None:
        """Wait for the tasks that have started, and drop the rest."""


class Threads:
    """The threads of this process."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="gfflow")

    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        threads: int,
        advance: Callable[[], None],
    ) -> Iterator[Any]:
        def task(item: Any) -> Any:
            result = function(item)
            advance()
            return result

        pending = iter(items)
        while wave := list(islice(pending, WAVE)):
            if threads == 1 or len(wave) == 1:
                yield from map(task, wave)
                continue
            from dask.local import get_async

            graph = {("block", n): (partial(task, item),) for n, item in enumerate(wave)}
            yield from get_async(self._pool.submit, threads, graph, list(graph), chunksize=1)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
