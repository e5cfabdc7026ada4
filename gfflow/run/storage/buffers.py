"""Memory for blocks that is used again by the next task.

The allocator maps a large array afresh every time, and the system then clears each of its pages.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

LEAST_BYTES = 2**22
"""The allocator reuses smaller arrays by itself."""
MOST_WASTE = 1.2
"""A buffer may be this much larger than asked for, which is within the memory model's slack."""

_lock = threading.Lock()
_kept: list[np.ndarray] = []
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
            _kept.clear()


def take(size: int) -> np.ndarray:
    """So many bytes, with any content. They are free again once no view of them is left."""
    if size < LEAST_BYTES or not _stages:
        return np.empty(size, np.uint8)
    with _lock:
        free = unused(_kept)
        for n in free:
            if size <= _kept[n].size <= MOST_WASTE * size:
                return _kept[n][:size]
        for n in reversed(free):  # so that no more is ever held than was in use at one time
            del _kept[n]
        _kept.append(np.empty(size, np.uint8))
        return _kept[-1][:size]


def unused(arrays: list[np.ndarray]) -> list[int]:
    """The indices of those `arrays` that nothing but the list refers to, not even a view."""
    alone = _references([np.empty(0)], 0)
    return [n for n in range(len(arrays)) if _references(arrays, n) == alone]


def _references(arrays: list[np.ndarray], index: int) -> int:
    return sys.getrefcount(arrays[index])
