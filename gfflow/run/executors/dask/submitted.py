"""The tasks that a cluster's scheduler holds for us, and their results as they arrive."""

import asyncio
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any

from gfflow.errors import RunError

LOOK_SECONDS = 1.0
"""After this long without a result, the caller gets a chance to look at the cluster."""


class Submitted:
    """Results are fetched on the client's event loop, so one that is lost holds up no other."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._futures: dict[str, Any] = {}
        self._arrived: SimpleQueue[tuple[str, Any, BaseException | None]] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._futures)

    def add(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> None:
        """Submit a task for each position in `arguments`, all in one message."""
        batch = uuid.uuid4().hex
        keys = [f"gfflow-{batch}-{number}" for number in range(len(arguments[0]))]
        if keys:
            require_connection(self.client)
            for future in self.client.map(function, *arguments, key=keys, pure=False):
                self._futures[future.key] = future
                asyncio.run_coroutine_threadsafe(self._fetch(future), self.client.loop.asyncio_loop)

    async def _fetch(self, future: Any) -> None:
        try:
            self._arrived.put((future.key, await future, None))
        except GeneratorExit:  # the loop has closed
            raise
        except BaseException as error:
            self._arrived.put((future.key, None, error))
        future.release()  # or the scheduler would compute it again if its worker died

    def next(self, while_waiting: Callable[[], Any]) -> Any:
        """The result of a task that has ended. Raises what that raised."""
        while True:
            try:
                key, result, error = self._arrived.get(timeout=LOOK_SECONDS)
                break
            except Empty:
                require_connection(self.client)
                while_waiting()
        del self._futures[key]
        if error is None:
            return result
        raise explained(error)

    def close(self) -> None:
        """Withdraw the tasks. Those that have started run to their end."""
        while self._futures:
            self._futures.popitem()[1].release()


def explained(error: BaseException) -> BaseException:
    """An error of the cluster's own in plain words; that of a task as it is."""
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        text = (
            "Workers died again and again on one task. If they ran out of memory, give a --memory "
            "below their limit. If their jobs were ended, raise Dask's setting "
            "distributed.scheduler.allowed-failures."
        )
    elif isinstance(error, CancelledError | asyncio.CancelledError):
        text = f"The cluster has dropped the tasks of this run. {_LOST}"
    else:
        return error
    plain = RunError(text)
    plain.__cause__ = error
    return plain


_LOST = "See that its scheduler is running, and run again: the cache keeps finished blocks."


def require_connection(client: Any) -> None:
    if client.status != "running":
        raise RunError(f"The Dask client is closed, or has lost its cluster. {_LOST}")
