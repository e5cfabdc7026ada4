"""The cluster of `--scheduler local`: one-thread workers on this machine."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from multiprocessing import resource_tracker
from typing import Any

import dask

from gfflow.errors import InputError

UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}
"""For its dashboard, Dask would wake every process 150 times a second, on the workers' cores."""
SHARED_PACKAGES = {"gfflow", "gfflow_nodes", "numcodecs", "zarr"}
"""What this process has imported of these, workers will need too. They are safe to fork."""
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def start(workers: int) -> Any:
    """Gives its client. The plan, not Dask, keeps the workers within the budget."""
    if multiprocessing.current_process().daemon:
        raise InputError(
            'scheduler: "local" starts processes, which a worker of Dask or multiprocessing may '
            'not do. Leave it out, or give "threads".'
        )
    with ExitStack() as if_interrupted:
        with _interrupts_held():
            method = "forkserver" if _can_fork() else "spawn"
            from distributed import Client

            with dask.config.set(UNWATCHED | {"distributed.worker.multiprocessing-method": method}):
                client = Client(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=0,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",  # any free port
                    silence_logs=logging.CRITICAL,  # a task's error reaches the user through us
                    set_as_default=False,
                    env=dict(os.environ),
                )
            if_interrupted.callback(client.close)
        if_interrupted.pop_all()
    return client


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C until the block ends. Processes started inside never get it.

    A terminal sends it to workers too. They would die with tracebacks, and a cluster that is
    interrupted as it starts waits for them for ever. So the run closes them itself.
    """
    caught: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(before := signal.getsignal(number)):
                    signal.signal(number, lambda number, frame: caught.append(number))
                    stack.callback(signal.signal, number, before)
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # which unblocks the signal as it starts
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if caught:
        signal.raise_signal(caught[0])


def _can_fork() -> bool:
    """A worker can be given new variables, but would keep those that are gone from here."""
    variables = _fork_server() if sys.platform == "linux" else None
    return variables is not None and variables <= os.environ.keys()


@cache
def _fork_server() -> set[str] | None:
    """Start a process that imports what workers need, once for all of them: they are its forks.

    Gives the names of its environment's variables, or None if it cannot start.
    """
    from multiprocessing import forkserver

    loaded = [name for name in list(sys.modules) if name.split(".")[0] in SHARED_PACKAGES]
    modules = [name for name in loaded if not name.endswith("__main__")]
    forkserver.set_forkserver_preload([*modules, f"{__package__}.preload"])
    try:
        # Before Python 3.13, it would not look for modules where this process does.
        path = {"PYTHONPATH": os.pathsep.join(sys.path)}
        with _environment(ONE_THREAD | dict(os.environ) | path):
            forkserver.ensure_running()
    except OSError:  # as when the temporary folder's path is too long for a socket
        return None
    return set(os.environ)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
