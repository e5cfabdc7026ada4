"""A run's claim on cache entries, which keeps them from eviction for as long as it lives."""

import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from gfflow.io.folder import Folder
from gfflow.run.storage.cache import HEARTBEAT_SECONDS, Cache


class Lease:
    """Ends with `close`, with its last reference, or with the process.

    A pickled copy claims entries in the name of the same run, and cannot end it.
    """

    def __init__(self, cache: Cache) -> None:
        cache.create()
        self.cache = cache
        self.folder = cache.root / "runs" / uuid.uuid4().hex
        self._holder = uuid.uuid4().hex
        self._keys: set[str] = set()
        with cache.locked():
            stop = _hold_lock(self.folder) if self.folder.is_local else _beat(self.folder)
        self.close: Callable[[], Any] = weakref.finalize(self, _end, cache, self.folder, stop)

    def __getstate__(self) -> dict[str, Any]:
        return {"cache": self.cache, "folder": self.folder}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _holder=uuid.uuid4().hex, _keys=set(), close=lambda: None)

    def hold(self, keys: Iterable[str]) -> None:
        if new := set(keys) - self._keys:
            self._keys |= new
            with self.cache.locked():
                self._publish()

    def release(self, keys: Iterable[str], delete: Iterable[str] = ()) -> None:
        """Give up `keys`, and remove the entries `delete` unless another run holds them."""
        doomed = set(delete)
        if not (dropped := self._keys & {*keys, *doomed}):
            return
        self._keys -= dropped
        with self.cache.locked():
            self._publish()
            for key in doomed - self.cache.held() if doomed else ():
                self.cache.entry(key).remove()

    def _publish(self) -> None:
        self.folder.write(f"{self._holder}.keys", "\n".join(self._keys).encode())


def _hold_lock(folder: Folder) -> Callable[[], None]:
    Path(folder.url).mkdir(parents=True)
    lock = FileLock(f"{folder.url}/alive", thread_local=False)
    lock.acquire()
    return lock.release


def _beat(folder: Folder) -> Callable[[], None]:
    stopped = threading.Event()

    def beat() -> None:
        while not stopped.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                folder.write("alive", str(time.time()).encode())

    folder.write("alive", str(time.time()).encode())
    threading.Thread(target=beat, daemon=True).start()
    return stopped.set


def _end(cache: Cache, folder: Folder, stop: Callable[[], None]) -> None:
    stop()
    # The next run clears up whatever this one cannot.
    with suppress(OSError):
        if not folder.is_local:
            folder.remove()
        cache.prune(wait=False)
