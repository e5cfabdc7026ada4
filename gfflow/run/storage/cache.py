"""The cache folder: its entries, who is using them, and eviction.

    v1/entries/KEY/entry.json       label, size and time of last use
    v1/entries/KEY/64x64x64.zarr/   an array, in blocks of that shape
    v1/entries/KEY/values/          scalars, tables, meshes or partial results
    v1/usage.json                   the size of all entries: see usage.py
    v1/warnings/KEY                 a step that gave wrong results, which entries may be made from
    v1/warnings/KEY.unknown         what an op has read beside its key, so that it is not reused
    v1/runs/ID/alive, heartbeat     the signs that a run lives: see gfflow.io.files.locks
    v1/runs/ID/HOLDER.keys          the entries that it is using
    v1/runs/ID/DIGEST.ops           its ops, on their way to the workers

Scratch space is a cache too, with a cap of 0: what no live run holds is swept away. Files and
folders with other names, such as those that Finder leaves, are passed over.
"""

import getpass
import json
import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from gfflow.core.paths import PathLike
from gfflow.core.sizes import parse_bytes
from gfflow.errors import InputError
from gfflow.io.files.folder import Folder
from gfflow.io.files.locks import SILENCE_SECONDS, exclusive, is_in_use
from gfflow.io.remote.faults import StoreError
from gfflow.run.storage.usage import Usage

FORMAT = 1
DEFAULT_CAP = "20GB"
REFILL = 0.1
"""A cache over its cap frees this share of it, as finding the oldest entries reads them all."""
_is_key = re.compile("[0-9a-f]+").fullmatch


class UnusableFolder(InputError):
    """The cache's folder cannot be made or written."""


@dataclass(frozen=True)
class Entry:
    key: str
    label: str
    bytes: int
    used: float


@dataclass(frozen=True)
class Cache:
    home: Folder
    cap: int

    @classmethod
    def at(cls, location: PathLike | None = None, cap: int | str | None = None) -> "Cache":
        """The cache in `place`, by default GFFLOW_CACHE or the user's cache folder."""
        location = location or os.environ.get("GFFLOW_CACHE") or user_cache_dir("gfflow")
        if cap is None:
            cap = os.environ.get("GFFLOW_CACHE_SIZE") or DEFAULT_CAP
        return cls(Folder.at(location), parse_bytes(cap, "cache size"))

    @classmethod
    def scratch(cls, location: PathLike | None = None) -> "Cache":
        """Scratch space in `place`, by default GFFLOW_SCRATCH or the temporary folder."""
        location = location or os.environ.get("GFFLOW_SCRATCH") or temporary_folder()
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        return cls(Folder.at(location) / f"gfflow-scratch-{user}", 0)

    @property
    def root(self) -> Folder:
        return self.home / f"v{FORMAT}"

    def create(self) -> None:
        """Make the folder, private to the user."""
        try:
            if self.root.is_local:
                for path in (Path(self.home.url), Path(self.root.url)):
                    path.mkdir(mode=0o700, parents=True, exist_ok=True)
                    self._check_owner(path)
                if not os.access(self.root.url, os.W_OK):
                    raise PermissionError("the folder is read-only")
            if self.root.read("format.json") is None:
                self.root.write("format.json", json.dumps({"gfflow_cache": FORMAT}).encode())
        except (OSError, StoreError) as error:
            cause = error.cause if isinstance(error, StoreError) else error.strerror
            raise UnusableFolder(
                f"{self.home.url}: cannot keep results here: {cause or error}. "
                "Give another place with --cache, or with --scratch if the cache is off."
            ) from None

    def _check_owner(self, path: Path) -> None:
        # Scratch has a name that anyone could have taken first, in a folder open to all.
        if self.cap == 0 and hasattr(os, "getuid") and path.lstat().st_uid != os.getuid():
            raise PermissionError("the folder belongs to another user")

    def locked(self, wait: bool = True) -> AbstractContextManager[Any]:
        """Held while claims or entries change. Object storage has no lock to offer."""
        if not self.root.is_local:
            return nullcontext()
        return exclusive(f"{self.root.url}/lock", timeout=-1 if wait else 1)

    @property
    def warnings(self) -> Folder:
        """Its files stay for as long as any entry does."""
        return self.root / "warnings"

    def entry(self, key: str) -> Folder:
        return self.root / "entries" / key

    def keys(self) -> set[str]:
        return set(filter(_is_key, (self.root / "entries").names()))

    def _runs(self) -> list[Folder]:
        runs = self.root / "runs"
        return [runs / name for name in runs.names() if _is_key(name)]

    def touch(self, key: str, label: str | None = None, size: int = 0) -> None:
        """Note that an entry is used now, and is about to grow to at least `size` bytes."""
        before = self._noted(key) or Entry(key, "", 0, 0.0)
        size = max(size, sum(self.entry(key).sizes().values()))
        about = {"label": label or before.label, "bytes": size, "used": time.time()}
        self.entry(key).write("entry.json", json.dumps(about).encode())
        if self.cap and size != before.bytes:
            with self.locked():
                Usage(self.root).add(size - before.bytes)

    def remove(self, key: str) -> None:
        """Delete an entry. Call it under the lock."""
        noted = self._noted(key) if self.cap else None
        self.entry(key).remove()
        if noted:
            Usage(self.root).add(-noted.bytes)

    def entries(self) -> list[Entry]:
        """The least recently used first."""
        return sorted(map(self._describe, self.keys()), key=lambda entry: entry.used)

    def _describe(self, key: str) -> Entry:
        return self._noted(key) or Entry(key, "", sum(self.entry(key).sizes().values()), 0.0)

    def _noted(self, key: str) -> Entry | None:
        with suppress(ValueError, TypeError, KeyError):
            about = json.loads(self.entry(key).read("entry.json") or b"")
            return Entry(key, str(about["label"]), int(about["bytes"]), float(about["used"]))
        return None

    def held(self) -> set[str]:
        """The keys that live runs are using. Clears up after dead runs. Call it under the lock."""
        live: set[str] = set()
        orphans: set[str] = set()
        for run in self._runs():
            is_alive = is_in_use(run, SILENCE_SECONDS)
            (live if is_alive else orphans).update(_claims(run))
            if not is_alive:
                run.remove()
        for key in orphans - live:
            for name in self.entry(key).sizes():
                if re.search(r"(^|/)\.[0-9a-f]{32}\.part$", name):
                    (self.entry(key) / name).remove()
        return live

    def sweep(self) -> None:
        """Prune if a run may have crashed here. Costs next to nothing if none has."""
        with suppress(OSError, UnusableFolder):
            if self.root.is_local and self._runs():
                self.create()
                self.prune()

    def prune(self, cap: int | None = None) -> list[Entry]:
        """Evict what no run uses, oldest first, down to `cap`."""
        if not self.root.names():
            return []
        with self.locked():
            return self._evict(self.cap if cap is None else cap, 0, self.held())

    def make_room(self, free: int = 0, wait: bool = True) -> None:
        """Evict if the cache is over its cap, or if the disk has less than `free` bytes.

        Without `wait` it raises TimeoutError if the lock stays taken, as it does when the garbage
        collector calls this in a thread that holds the lock.
        """
        if not self.root.names():
            return
        with self.locked(wait):
            held, total = self.held(), Usage(self.root).total()
            if not self.cap or total is None or total > self.cap or not self.has_room(free):
                self._evict(self.cap, free, held, REFILL)

    def evict_half(self) -> bool:
        """After a write has found the disk full. Says whether anything could be evicted."""
        before = self.keys()
        with suppress(OSError):  # noting the new total may find it full too
            self.prune(sum(entry.bytes for entry in self.entries()) // 2)
        return bool(before - self.keys())

    def has_room(self, free: int) -> bool:
        room = self.root.free_bytes() if free else None
        return room is None or room >= free

    def _evict(self, cap: int, free: int, held: set[str], spare: float = 0.0) -> list[Entry]:
        entries = self.entries()
        evicted: list[Entry] = []
        total = sum(entry.bytes for entry in entries)
        for entry in entries:
            # Spare room is not worth an entry that is larger than it, such as the latest result.
            is_sparing = evicted and entry.bytes <= spare * cap
            if cap and total <= (cap - spare * cap if is_sparing else cap) and self.has_room(free):
                break
            if entry.key not in held:
                self.entry(entry.key).remove()
                total -= entry.bytes
                evicted.append(entry)
        if evicted and len(evicted) == len(entries) and not held:
            self.warnings.remove()
        if self.cap or Usage(self.root).total() is not None:
            Usage(self.root).counted(total)
        return evicted


def temporary_folder() -> str:
    """Also if it is full, as a run that stays in memory does not need it."""
    with suppress(FileNotFoundError):
        return tempfile.gettempdir()
    return os.environ.get("TMPDIR") or os.environ.get("TEMP") or "/tmp"


def _claims(run: Folder) -> Iterator[str]:
    for name in run.names():
        if re.fullmatch(r"[0-9a-f]+\.keys", name):
            yield from filter(_is_key, (run.read(name) or b"").decode("latin-1").split())
