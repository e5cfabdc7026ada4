"""Cutting a window into pieces of a bounded size, in the order in which files store voxels."""

from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region


def slab(shape: Sequence[int], voxels: int, unit: Sequence[int] | None = None) -> tuple[int, ...]:
    """The largest box of at most `voxels` that is whole along the last axes, in whole `unit`s."""
    size = list(map(min, unit or [1] * len(shape), shape))
    for axis in reversed(range(len(shape))):
        size[axis] = min(size[axis] * max(voxels // prod(size), 1), shape[axis])
        if size[axis] < shape[axis]:
            break
    return tuple(size)


def pieces(window: Region, chunks: Sequence[int] | None, voxels: int) -> list[Region]:
    """`window` in C order, in parts of about `voxels` or of one chunk. No chunk lies in two."""
    outer = boxes.snap(window, chunks or (1,) * len(window))
    size = slab(boxes.shape_of(outer), voxels, chunks)
    return [boxes.overlap(tile, window) for tile in boxes.tiles(outer, size)]


def assembled(
    read: Callable[[Region], np.ndarray],
    window: Region,
    dtype: np.dtype,
    chunks: Sequence[int] | None,
    voxels: int,
) -> np.ndarray:
    """All of `window`, for which `read` is asked for one of its `pieces` at a time."""
    out = np.empty(boxes.shape_of(window), dtype)
    for part in pieces(window, chunks, voxels):
        out[boxes.within(part, window)] = read(part)
    return out
