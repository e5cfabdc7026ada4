"""This process's memory: its peak, and two settings that only glibc's allocator has."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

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


def peak_memory() -> int:
    """The most resident memory that this process has had, in bytes."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = psutil.Process().memory_info()
    return int(getattr(memory, "peak_wset", memory.rss))
