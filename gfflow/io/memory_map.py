"""Reading a window of an uncompressed array in a file, without keeping the file in memory."""

import mmap
from math import prod

import numpy as np

from gfflow.core.grid import Region

MAP_BYTES = 8_000_000


def read_window(
    path: str, offset: int, shape: tuple[int, ...], dtype: np.dtype, window: Region, out: np.ndarray
) -> None:
    """Copy `window` of the C-ordered array at `offset` of a file into `out`.

    Mapped pages count as resident memory, so only MAP_BYTES are mapped at a time.
    """
    with open(path, "rb") as file:
        _copy(file.fileno(), offset, shape, dtype, window, out)


def _copy(
    file: int, offset: int, shape: tuple[int, ...], dtype: np.dtype, window: Region, out: np.ndarray
) -> None:
    stride = prod(shape[1:]) * dtype.itemsize
    span = window[0]
    if stride > MAP_BYTES:
        for at in range(span.start, span.stop):
            _copy(file, offset + at * stride, shape[1:], dtype, window[1:], out[at - span.start])
        return
    for start in range(span.start, span.stop, MAP_BYTES // stride):
        count = min(MAP_BYTES // stride, span.stop - start)
        first = offset + start * stride
        lead = first % mmap.ALLOCATIONGRANULARITY
        # Not closed by hand: the map goes with the last view of it, even after an interrupt.
        mapped = mmap.mmap(
            file, lead + count * stride, access=mmap.ACCESS_READ, offset=first - lead
        )
        if 8 * out[0].nbytes < stride and hasattr(mmap, "MADV_RANDOM"):
            mapped.madvise(mmap.MADV_RANDOM)  # reading ahead would fetch what is not wanted
        rows = np.ndarray((count, *shape[1:]), dtype, mapped, lead)
        out[start - span.start : start - span.start + count] = rows[:, *window[1:]]
        del rows, mapped
