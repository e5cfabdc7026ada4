"""Telling cheaply whether files and stores have been written to."""

import hashlib
import os
import platform
from collections.abc import Iterator, Sequence
from contextlib import suppress
from time import monotonic, time
from typing import Any

from gfflow.core.paths import is_desktop_file, is_url
from gfflow.errors import GfflowError
from gfflow.io.files.folder import ZARR_ROOTS, Folder

FEW_FILES = 64
"""Up to this many files are looked at after every read."""
PATIENCE = 50
"""More are looked at so seldom that it takes one part in this many of the time."""
RECENT_SECONDS = 60
"""A memory map can write to a file for about this long before the file's times move again."""
_URL_MARKS = (
    "size",
    "ETag",
    "etag",
    "md5Hash",
    "LastModified",
    "last_modified",
    "mtime",
    "created",
)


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
        return hashlib.sha256(repr(marks).encode()).hexdigest()[:32]

    def _marks(self, path: str) -> Iterator[Any]:
        if is_url(path):
            yield from self._remote_marks(Folder.at(path))
        elif not os.path.isdir(path):
            yield self._file_mark(path)
        elif self.headers_only:
            yield [self._file_mark(os.path.join(path, name)) for name in (*ZARR_ROOTS, ".zattrs")]
        else:
            walk = os.walk(path, followlinks=True)
            files = [os.path.join(at, n) for at, _, names in walk for n in names]
            files = [file for file in files if not is_desktop_file(file)]
            yield from ((file, self._file_mark(file)) for file in sorted(files))

    def _file_mark(self, path: str) -> Any:
        try:
            stat = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        self.is_recent |= time() - stat.st_mtime < RECENT_SECONDS
        return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns

    def _remote_marks(self, folder: Folder) -> Iterator[Any]:
        if folder.remote.is_web:  # which can be neither listed nor cached
            return
        if self.headers_only:
            yield folder.read("zarr.json") or folder.read(".zarray")
            return
        for name, info in sorted(folder.remote.files().items()):
            if not is_desktop_file(name):
                yield name, [info.get(key) for key in _URL_MARKS]
