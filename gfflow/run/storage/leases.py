"""A run's claim on cache entries, which keeps them from eviction for as long as it lives."""

import uuid
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from gfflow.io.files.folder import Folder
from gfflow.io.files.locks import HEARTBEAT_SECONDS, SignOfLife
from gfflow.io.remote.faults import StoreError
from gfflow.run.storage.cache import Cache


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
            stop = SignOfLife(self.folder, HEARTBEAT_SECONDS).end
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
                self.cache.remove(key)

    def _publish(self) -> None:
        self.folder.write(f"{self._holder}.keys", "\n".join(self._keys).encode())


def _end(cache: Cache, folder: Folder, stop: Callable[[], None]) -> None:
    stop()
    # The next run clears up whatever this one cannot.
    with suppress(OSError, StoreError):
        if not folder.is_local:
            folder.remove()
        cache.make_room(wait=False)
