"""Rows of a block as runs of its flat array, so that one kernel serves 2D and 3D.

A stencil kernel loops over `row_starts`, then over neighbours by `flat_offsets`, and innermost
along the row, where it vectorises.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np


def flat_strides(shape: Sequence[int]) -> np.ndarray:
    """How far in the flat array one step along each axis leads."""
    return np.cumprod([1, *shape[:0:-1]])[::-1].copy()


def flat_offsets(shape: Sequence[int], offsets: np.ndarray) -> np.ndarray:
    """How far in the flat array each of `offsets` (n × d) lies from a voxel."""
    return np.asarray(offsets @ flat_strides(shape), np.int64)


@lru_cache(maxsize=64)
def row_starts(shape: tuple[int, ...], halo: tuple[int, ...]) -> np.ndarray:
    """The flat index of the first voxel of each row of a block, less its halo."""
    spans = [np.arange(r, n - r) for n, r in zip(shape[:-1], halo, strict=False)]
    index: Any = np.ix_(*spans, np.array(halo[-1:]))
    return np.ravel(np.ravel_multi_index(index, shape))


def contiguous(block: np.ndarray) -> np.ndarray:
    """`block` in one piece of memory, and read-only: one signature, and so one compilation."""
    block = np.ascontiguousarray(block).view()
    block.flags.writeable = False
    return block


def rows_in_place(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A flat view that holds all rows of a block with any strides, and where each starts in it.

    A part of a larger array is not copied. The view then also has what lies between its rows.
    The rows of a vector's components follow each other in the starts.
    """
    size = block.itemsize
    is_regular = block.flags.aligned and all(s >= 0 and s % size == 0 for s in block.strides)
    if block.strides[-1] != size or not is_regular:
        block = block.copy()
    starts = _starts(block.shape[:-1], tuple(step // size for step in block.strides[:-1]))
    span = starts[-1] + block.shape[-1]
    return np.lib.stride_tricks.as_strided(block, (span,), (size,), writeable=False), starts


@lru_cache(maxsize=16)
def _starts(shape: tuple[int, ...], steps: tuple[int, ...]) -> np.ndarray:
    starts = np.zeros(1, np.int64)
    for length, step in zip(shape, steps, strict=True):
        starts = np.add.outer(starts, step * np.arange(length)).ravel()
    return starts


def neighbours(ndim: int, radius: int = 1) -> np.ndarray:
    """The offsets in a cube, less its centre. Row j and row −1 − j are opposite."""
    cube = product(range(-radius, radius + 1), repeat=ndim)
    return np.array([offset for offset in cube if any(offset)])


def adjacent(ndim: int, connectivity: int) -> np.ndarray:
    """The offsets of a voxel's neighbours, in array order."""
    cube = neighbours(ndim)
    return cube[np.abs(cube).sum(axis=1) <= connectivity]


def face_neighbours(ndim: int) -> np.ndarray:
    """The offsets one step back along each axis, then one step on."""
    return np.concatenate([-np.eye(ndim, dtype=int), np.eye(ndim, dtype=int)])


def flat(field: np.ndarray, ndim: int) -> np.ndarray:
    """A vector or tensor block as components × voxels."""
    return field.reshape(int(np.prod(field.shape[:-ndim])), -1)
