"""Locks and signs of life, on disks with and without `flock`, and behind a URL.

NFS without its lock daemon, Lustre and SMB may refuse `flock`, or grant it on each machine apart.
So a process that uses a folder locks the file `alive` in it if it can, and in any case writes the
time to a file again and again: on disk to `heartbeat`, with its machine and its number there, and
behind a URL to `alive`.
"""

import errno
import hashlib
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from typing import Any

import psutil
from filelock import FileLock, Timeout

from gfflow.io.files.folder import Folder

HEARTBEAT_SECONDS = 30
SILENCE_SECONDS = 600
"""A process on another machine that has been silent for this long is taken for dead."""
STALE_SECONDS = 10
"""Without `flock`, a lock that has been held for this long is taken for that of a dead process."""

_own: set[str] = set()
"""The folders that this process is using, whether or not its heartbeats have arrived."""


def can_lock(path: str) -> bool:
    """Whether the file system locks the file `path`, which is made if need be."""
    if sys.platform == "win32":
        return True
    import fcntl

    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)  # another process has it
    finally:
        os.close(descriptor)
    return True


def exclusive(path: str, timeout: float = -1) -> AbstractContextManager[Any]:
    """A lock that is held for moments. It raises TimeoutError after a `timeout` that is not -1."""
    return FileLock(path, timeout=timeout) if can_lock(path) else _by_folder(path, timeout)


@contextmanager
def _by_folder(path: str, timeout: float) -> Iterator[None]:
    """Making a folder is atomic on every file system."""
    folder, started = f"{path}.held", time.monotonic()
    seen: tuple[int, float] | None = None
    while True:
        with suppress(FileExistsError):
            os.mkdir(folder)
            break
        now = time.monotonic()
        if 0 <= timeout < now - started:
            raise Timeout(path)
        # By our own clock, since that of the file server may differ.
        with suppress(FileNotFoundError):
            made = os.stat(folder).st_mtime_ns
            seen = seen if seen and seen[0] == made else (made, now)
            if now - seen[1] > STALE_SECONDS:
                Folder(folder).remove()
        time.sleep(0.02)
    try:
        yield
    finally:
        Folder(folder).remove()


@cache
def _machine() -> str:
    """Equal for processes that can see each other. Containers may share a host's name."""
    names = [socket.gethostname()]
    with suppress(OSError):
        names.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(repr(names).encode()).hexdigest()[:16]


class SignOfLife:
    """Shows that a folder is in use, until `end` or the end of the process."""

    def __init__(self, folder: Folder, seconds: float = HEARTBEAT_SECONDS) -> None:
        self.folder, self._lock = folder, None
        self._ended, self._writing = threading.Event(), threading.RLock()
        self._beat()
        if folder.is_local and can_lock(path := f"{folder.url}/alive"):
            self._lock = FileLock(path, thread_local=False)
            self._lock.acquire()
        _own.add(folder.url)
        name = "gfflow-heartbeat"
        threading.Thread(target=self._go_on, args=[seconds], name=name, daemon=True).start()

    def _beat(self) -> None:
        if not self.folder.is_local:
            self.folder.write("alive", str(time.time()).encode())
            return
        os.makedirs(self.folder.url, exist_ok=True)
        # Written over the last, which has the same length, so that a full disk does not stop it.
        descriptor = os.open(f"{self.folder.url}/heartbeat", os.O_WRONLY | os.O_CREAT, 0o666)
        with open(descriptor, "wb") as file:
            file.write(f"{time.time():.3f} {_machine()} {os.getpid()}".encode())

    def _go_on(self, seconds: float) -> None:
        while not self._ended.wait(seconds):
            # Whatever the store raises now, it may be back for the next beat.
            with self._writing, suppress(Exception):
                if not self._ended.is_set():
                    self._beat()

    def end(self) -> None:
        with self._writing:
            self._ended.set()
        _own.discard(self.folder.url)
        if self.folder.is_local:
            with suppress(OSError):
                os.truncate(f"{self.folder.url}/heartbeat", 0)
        if self._lock:
            self._lock.release()


def is_in_use(folder: Folder, silence: float = SILENCE_SECONDS) -> bool:
    """Whether a process has a `SignOfLife` in `folder`."""
    if folder.url in _own:
        return True
    if not folder.is_local:
        return _is_recent(folder.read("alive"), silence)
    has_locks = False
    try:
        if has_locks := can_lock(f"{folder.url}/alive"):
            with FileLock(f"{folder.url}/alive", timeout=0):
                pass
    except Timeout:
        return True
    except FileNotFoundError:
        return False
    beat, machine, process = [*(folder.read("heartbeat") or b"").split(), b"", b"", b""][:3]
    if machine != _machine().encode():
        return _is_recent(beat, silence)
    if has_locks or not process.isdigit():
        return False
    try:  # a process that started after the last beat has only been given the same number
        found = psutil.Process(int(process))
        is_same = _is_recent(beat, time.time() - found.create_time() + 2)
        return is_same and found.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _is_recent(beat: bytes | None, seconds: float) -> bool:
    with suppress(ValueError):
        return time.time() - float(beat or 0) < seconds
    return False
