"""Telling whether files and stores have been written to: by their times, or by their content."""

import hashlib
import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from time import monotonic, time
from typing import Any

from gfflow.core.digest import digest
from gfflow.core.paths import is_desktop_file, is_url
from gfflow.errors import GfflowError
from gfflow.io.files.folder import ZARR_ROOTS, Folder

FEW_FILES = 64
"""Up to this many files are looked at after every read."""
PATIENCE = 50
"""More are looked at so seldom that it takes one part in this many of the time."""
RECENT_SECONDS = 60
"""A memory map can write to a file for about this long before the file's times move again."""
HASHED_BYTES = 256_000_000
URL_MARKS = ("ETag", "etag", "md5Hash", "LastModified", "last_modified", "mtime", "created")
"""What the listing of a store may tell of an object's version."""


def change_stamp(path: str) -> tuple[int, int, int]:
    """Every write to a file moves this, so it tells whether what was read of it still holds."""
    stat = os.stat(path)
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def files_below(folder: str) -> list[str]:
    """At any depth and in order, without those that a file browser leaves behind."""
    walk = os.walk(folder, followlinks=True)
    files = (os.path.join(at, name) for at, _, names in walk for name in names)
    return sorted(file for file in files if not is_desktop_file(file))


def fingerprint_files(paths: Iterable[str], *how: Any) -> str:
    """A digest of some files, in order, and of `how` they are read.

    Up to HASHED_BYTES in all it follows their content. Beyond that, reading them would cost as
    much as a stage, so it follows size, inode and both change times, which every write moves.
    """
    stats = [(path, os.stat(path)) for path in paths]
    total = hashlib.sha256(repr(how).encode())
    small = sum(stat.st_size for _, stat in stats) <= HASHED_BYTES
    for path, stat in stats:
        if small:
            with open(path, "rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        else:
            marks = stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns
            total.update(repr(marks).encode())
    return total.hexdigest()[:32]


class Stamp:
    """The state of some files, folders and URLs at the time when it is made.

    With `headers_only`, a folder counts by its Zarr metadata alone. Times of files are compared
    only on the machine that took them, as a worker may have a copy under the same path.
    """

    def __init__(self, paths: Sequence[str], headers_only: bool = False) -> None:
        self.paths, self.headers_only, self.host = paths, headers_only, platform.node()
        self.is_cheap, self.is_recent, self._pause, self._due = False, False, 0.0, 0.0
        self.digest: str | None = None
        """None if the store does not tell."""
        with suppress(OSError, GfflowError, NotImplementedError):
            self.digest = self._look()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _due=monotonic() + state["_pause"])  # each task gets a new copy

    def has_moved(self, *, if_due: bool = False) -> bool:
        """Whether anything was written since. With `if_due`, a costly look may be put off."""
        if self.digest is None or self.host != platform.node():
            return False
        if if_due and not self.is_cheap and monotonic() < self._due:
            return False
        return self._look() != self.digest

    def _look(self) -> str:
        started = monotonic()
        self._due = started + max(self._pause, 1.0)  # so that other threads do not look as well
        marks = [mark for path in self.paths for mark in self._marks(path)]
        self._pause = PATIENCE * (monotonic() - started)
        self._due = started + self._pause
        if self.digest is None:
            self.is_cheap = len(marks) <= FEW_FILES and not any(map(is_url, self.paths))
        return digest(marks)

    def _marks(self, path: str) -> Iterator[Any]:
        if is_url(path):
            yield from self._remote_marks(Folder.at(path))
        elif not os.path.isdir(path):
            yield self._file_mark(path)
        elif self.headers_only:
            yield [self._file_mark(os.path.join(path, name)) for name in (*ZARR_ROOTS, ".zattrs")]
        else:
            yield from ((file, self._file_mark(file)) for file in files_below(path))

    def _file_mark(self, path: str) -> Any:
        try:
            mark = change_stamp(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        self.is_recent |= time() - mark[1] / 1e9 < RECENT_SECONDS
        return mark

    def _remote_marks(self, folder: Folder) -> Iterator[Any]:
        if folder.remote.is_web:  # which can be neither listed nor cached
            return
        if self.headers_only:
            yield folder.read("zarr.json") or folder.read(".zarray")
            return
        for name, info in sorted(folder.remote.files().items()):
            if not is_desktop_file(name):
                yield name, [info.get(key) for key in ("size", *URL_MARKS)]
