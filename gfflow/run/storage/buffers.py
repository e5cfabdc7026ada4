"""Memory for blocks that is used again by the next task.

The allocator maps a large array afresh every time, and the system then clears each of its pages.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

LEAST_BYTES = 2**22
"""The allocator reuses smaller arrays by itself."""
MOST_WASTE = 1.2
"""A buffer may be this much larger than asked for, which is within the memory model's slack."""

_lock = threading.Lock()
_free: list[np.ndarray] = []
_stages = 0


@contextmanager
def reused() -> Iterator[None]:
    """Around the tasks of a stage. At its end all buffers are let go."""
    global _stages
    with _lock:
        _stages += 1
    try:
        yield
    finally:
        with _lock:
            _stages -= 1
            _free.clear()


class Loan:
    """Owns the buffers that it takes until its `with` ends. No view of them may outlive that."""

    def __init__(self) -> None:
        self._taken: list[np.ndarray] = []

    def __enter__(self) -> "Loan":
        return self

    def __exit__(self, *error: Any) -> None:
        with _lock:
            if _stages:
                _free.extend(self._taken)
        self._taken = []

    def take(self, size: int) -> np.ndarray:
        """So many bytes, with any content."""
        if size < LEAST_BYTES:
            return np.empty(size, np.uint8)
        with _lock:
            fitting = [n for n, free in enumerate(_free) if size <= free.size <= MOST_WASTE * size]
            if not fitting:  # so that no more is ever held than was in use at one time
                _free.clear()
            self._taken.append(_free.pop(fitting[0]) if fitting else np.empty(size, np.uint8))
        return self._taken[-1][:size]
