"""Keeping Ctrl-C away from a local cluster."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker


@contextmanager
def interrupts_held() -> Iterator[None]:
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
