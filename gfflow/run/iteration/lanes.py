"""Working through a list on several threads that only hand out tasks, and may wait for them."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


class Stopped(Exception):
    """Another lane has failed, or the user has interrupted the run."""


class Lanes:
    """After a failure the others get `patience` seconds to stop; with None, all they need."""

    def __init__(self, count: int, patience: float | None = None) -> None:
        self.count, self.patience = count, patience
        self._errors: list[BaseException] = []

    def check(self) -> None:
        """Call this wherever the work can be left off."""
        if self._errors:
            raise Stopped

    def run(self, work: Callable[[int, T], None], items: Iterable[T]) -> None:
        """Call `work(lane, item)` for each item, in the lane that is free first."""
        if self.count == 1:
            for item in items:
                work(0, item)
            return
        pending, ended = deque(items), threading.Semaphore(0)

        def drive(lane: int) -> None:
            try:
                while not self._errors and (taken := _first_of(pending)):
                    work(lane, *taken)
            except BaseException as error:
                self._errors.append(error)
            finally:
                ended.release()

        threads = [
            threading.Thread(target=drive, args=[lane], name="gfflow-lane", daemon=True)
            for lane in range(self.count)
        ]
        try:
            for thread in threads:
                thread.start()
            for _ in threads:
                if ended.acquire() and self._errors:
                    raise self._errors[0]
        except BaseException as error:
            self._errors.append(error)
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(self.patience and self.patience / self.count)
            raise


def _first_of(pending: deque[T]) -> tuple[T, ...]:
    try:
        return (pending.popleft(),)
    except IndexError:
        return ()
