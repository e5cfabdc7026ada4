"""The results of a run so far: finding them in the cache, making new ones, dropping old."""

import threading
import weakref
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.io.files.folder import Folder
from gfflow.plan.values import Value
from gfflow.run.storage.cache import Cache
from gfflow.run.storage.leases import Lease
from gfflow.run.storage.page_stores import PageBudget
from gfflow.run.storage.stores import MemoryStore, Store, ZarrStore
from gfflow.run.storage.values import FolderValueStore, MemoryValueStore, ValueStore

LARGE_BYTES = 64_000_000
"""Before an array of this size is written, the cache is held to its cap."""


class Results:
    """Sources and value stores, by key. With `in_memory`, new ones are made in RAM."""

    def __init__(self, cache: Cache, is_kept: bool, lease: Lease | None = None) -> None:
        self.cache = cache
        self.is_kept = is_kept
        """Whether results outlive the run, so that one may find them there."""
        self.in_memory = False
        self.allowance = PageBudget()
        """With `in_memory`, what long tables and meshes may take. The rest goes to the disk."""
        self.available: dict[str, Any] = {}
        self.opened = lease
        self._absent: set[str] = set()
        self._spares: list[np.ndarray] = []
        """The arrays of dropped stores. The next stage may fill them, as fresh memory is slower."""
        self._lock = threading.RLock()
        """Tasks and the lanes of an iteration would otherwise poll the cache's lock in turn."""

    @property
    def lease(self) -> Lease:
        """Taken on first use, so that a run in RAM touches no disk."""
        if self.opened is None:
            self.opened = Lease(self.cache)
            self.cache.make_room()
        return self.opened

    def _hold(self, keys: Iterable[str]) -> None:
        with self._lock:
            self.lease.hold(keys)

    def refresh(self) -> None:
        """Let `have` look again for the entries that it has not found."""
        self._absent = set()

    def expect(self, keys: Iterable[str]) -> None:
        """Hold the entries that a plan will fill, and so any blocks that they have already."""
        if not self.in_memory:
            self._hold(keys)

    def have(self, value: Value) -> bool:
        """Whether all of `value` is available or in the cache. A hit is held from then on."""
        if value.key in self.available:
            return bool(self.available[value.key].is_complete())
        if not self.is_kept or value.key in self._absent:
            return False
        if not (entry := self.cache.entry(value.key)).names():
            self._absent.add(value.key)
            return False
        self._hold([value.key])
        candidates: list[Store | ValueStore] = [FolderValueStore(value.grid, entry / "values")]
        if value.spec.is_array:
            candidates = [*ZarrStore.all_at(value.key, value.spec, entry)]
        found = next((candidate for candidate in candidates if candidate.is_complete()), None)
        if found is not None:
            self.available[value.key] = found
            self.cache.touch(value.key)
        return found is not None

    def store(self, value: Value, block: tuple[int, ...], label: str) -> Store:
        """The store for an array, with whatever blocks an earlier run has finished."""
        store: Store
        if self.in_memory:
            store = MemoryStore(value.key, value.spec, block, self._spare_for(value))
        else:
            entry = self.entry(value.key, label, value.spec.nbytes)
            store = ZarrStore.at(value.key, value.spec, block, entry)
            store.create()
        self.available[value.key] = store
        return store

    def entry(self, key: str, label: str, size: int) -> Folder:
        """The folder in the cache for `size` bytes. It is held from then on."""
        self._hold([key])
        if not self.cache.has_room(size):
            self.cache.make_room(free=size)
        with self._lock:
            self.cache.touch(key, label, size)
        if size >= LARGE_BYTES:
            self.cache.make_room()
        return self.cache.entry(key)

    def _spare_for(self, value: Value) -> np.ndarray | None:
        with self._lock:
            for n, spare in enumerate(self._spares):
                if (spare.shape, spare.dtype) == (value.spec.shape, value.dtype):
                    return self._spares.pop(n)
        return None

    def give_away(self, keys: Iterable[str]) -> None:
        """A user's op is to read these, and may keep what it gets. So they never become spares."""
        for key in keys:
            if isinstance(found := self.available.get(key), MemoryStore):
                found.owns_array = False

    def free_spares(self) -> None:
        with self._lock:
            self._spares.clear()

    def value_store(self, key: str, grid: Grid) -> ValueStore:
        """The value store for a value, with whatever items an earlier run has finished."""
        if self.in_memory:
            # A strong reference would make a cycle, which keeps all arrays in RAM after the run.
            overflow = partial(Results._in_folder, weakref.proxy(self), key, grid)
            self.available[key] = MemoryValueStore(grid, self.allowance, overflow)
        else:
            self.available[key] = self._in_folder(key, grid)
        value_store: ValueStore = self.available[key]
        return value_store

    def _in_folder(self, key: str, grid: Grid) -> FolderValueStore:
        self._hold([key])
        return FolderValueStore(grid, self.cache.entry(key) / "values")

    def seal(self, key: str, label: str) -> None:
        """Enter a value store that is now full in the cache's accounts."""
        if not self.in_memory:
            with self._lock:
                self.cache.touch(key, label)

    def drop(self, keys: Iterable[str], passing: Iterable[str] = ()) -> None:
        """Let go of `keys`, which the cache may keep, and of `passing`, which it does not."""
        keys, passing = set(keys), set(passing)
        for key in keys | passing:
            with self._lock:
                found = self.available.pop(key, None)
                # An iteration has its state under two keys for a moment.
                is_spare = isinstance(found, MemoryStore) and found.owns_array
                if is_spare and all(other is not found for other in list(self.available.values())):
                    self._spares.append(found.array)
        if self.opened:
            with self._lock:
                self.opened.release(keys, passing if self.is_kept else keys | passing)
