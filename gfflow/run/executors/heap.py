"""Two settings for glibc's allocator. With any other, they do nothing."""

import ctypes
import os
from contextlib import suppress
from functools import cache

import numpy as np

_LARGEST = 2**25
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def _call(function: str, *arguments: int) -> None:
    with suppress(AttributeError, OSError, TypeError):
        getattr(ctypes.CDLL(None), function)(*arguments)


@cache
def reuse_tiles() -> None:
    """Have a tile's temporaries come from the heap, and not as fresh pages each time.

    The page faults can double the time of a stage. glibc maps every allocation larger than any
    that it has seen freed, up to 32 MiB, so it is shown one. Dask turns that learning off in its
    workers, through the environment; there we set what it would have learnt.
    """
    np.empty(_LARGEST - 2**16, np.uint8)
    if "MALLOC_TRIM_THRESHOLD_" in os.environ:
        _call("mallopt", _M_MMAP_THRESHOLD, _LARGEST)
        _call("mallopt", _M_TRIM_THRESHOLD, 2 * _LARGEST)


def release() -> None:
    """Give freed memory back, since the next stage's budget counts on it."""
    _call("malloc_trim", 0)
