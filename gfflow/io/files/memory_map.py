"""Reading a window of an uncompressed array in a file, without keeping the file in memory."""

import mmap
import os
from collections.abc import Callable, Iterator
from math import prod

import numpy as np

from gfflow.core.grid import Region

MAP_BYTES = 8_000_000
SEGMENT = 2**16
"""Maps start and end at multiples of this, which every system allows."""

Check = Callable[[mmap.mmap, int, int, int], None]
"""Is given a map, its offset in the file, and the start and stop there of the bytes copied."""


def read_window(
    path: str, offset: int, shape: tuple[int, ...], dtype: np.dtype, window: Region, out: np.ndarray
) -> None:
    """Copy `window` of the C-ordered array at `offset` of a file into `out`.

    Mapped pages count as resident memory, so only MAP_BYTES are mapped at a time.
    """
    with open(path, "rb") as file:
        copy_window(file.fileno(), offset, shape, dtype, window, out)


def copy_window(
    file: int,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    window: Region,
    out: np.ndarray,
    check: Check | None = None,
) -> None:
    """`read_window` for an open file."""
    stride = prod(shape[1:]) * dtype.itemsize
    span = window[0]
    if stride > MAP_BYTES:
        for at in range(span.start, span.stop):
            into = out[at - span.start]
            copy_window(file, offset + at * stride, shape[1:], dtype, window[1:], into, check)
        return
    for start in range(span.start, span.stop, MAP_BYTES // stride):
        count = min(MAP_BYTES // stride, span.stop - start)
        first = offset + start * stride
        lead, stop = first % SEGMENT, first + count * stride
        stop = max(stop, min(stop + -stop % SEGMENT, os.fstat(file).st_size))
        # Not closed by hand: the map goes with the last view of it, even after an interrupt.
        mapped = mmap.mmap(file, stop - first + lead, access=mmap.ACCESS_READ, offset=first - lead)
        if 8 * out[0].nbytes < stride and hasattr(mmap, "MADV_RANDOM"):
            mapped.madvise(mmap.MADV_RANDOM)  # reading ahead would fetch what is not wanted
        rows = np.ndarray((count, *shape[1:]), dtype, mapped, lead)
        out[start - span.start : start - span.start + count] = rows[:, *window[1:]]
        if check:  # after the copy, which brings the pages in without holding Python's lock
            for run in _runs(first, rows.strides, (slice(0, count), *window[1:])):
                check(mapped, first - lead, *run)
        del rows, mapped


def _runs(offset: int, strides: tuple[int, ...], window: Region) -> Iterator[tuple[int, int]]:
    """The ranges of bytes that a window lies in. Gaps of less than a segment are not left out."""
    pairs = list(zip(window, strides, strict=True))
    start = sum(span.start * stride for span, stride in pairs)
    stop = sum((span.stop - 1) * stride for span, stride in pairs) + strides[-1]
    row = stop - start - (window[0].stop - 1 - window[0].start) * strides[0]
    if strides[0] - row < SEGMENT and (len(strides) < 2 or strides[1] <= SEGMENT):
        yield offset + start, offset + stop
        return
    inner = list(_runs(offset, strides[1:], window[1:]))
    for shift in range(window[0].start * strides[0], window[0].stop * strides[0], strides[0]):
        for start, stop in inner:
            yield start + shift, stop + shift
