"""The limit on how many calls of an op run at once on one machine, as for its GPU.

Threads wait on a semaphore. Processes, such as the workers of a cluster, each take one of
`concurrency` lock files, which the system frees when a process dies.
"""

import getpass
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from gfflow.core.digest import digest
from gfflow.errors import warn
from gfflow.run.storage.cache import temporary_folder

POLL_SECONDS = 0.005

_semaphores: dict[tuple[str, int], threading.Semaphore] = {}


@contextmanager
def one_of(count: int, name: str) -> Iterator[None]:
    """Wait until fewer than `count` calls of the op `name` are running."""
    with _semaphores.setdefault((name, count), threading.Semaphore(count)):
        lock = _free_lock(count, name)
        try:
            yield
        finally:
            if lock:
                lock.release()


def _free_lock(count: int, name: str) -> BaseFileLock | None:
    user = ""
    with suppress(KeyError, OSError):  # a container may have no name for its user
        user = getpass.getuser()
    folder = Path(temporary_folder(), f"gfflow-calls-{digest(user)[:8]}")
    try:
        folder.mkdir(0o700, exist_ok=True)
        while True:
            for slot in range(count):
                with suppress(Timeout):
                    lock = FileLock(folder / f"{digest(name, slot)}.lock")
                    lock.acquire(timeout=0)
                    return lock
            time.sleep(POLL_SECONDS)
    except (OSError, NotImplementedError) as error:
        warn(
            f'The concurrency of "{name}" holds for each process alone, as no file can be locked '
            f"in {folder} ({type(error).__name__}). Set TMPDIR to a local folder."
        )
        return None
