"""Rows of a block as runs of its flat array, so that one kernel serves 2D and 3D.

A stencil kernel loops over `row_starts`, then over neighbours by `flat_offsets`, and innermost
along the row, where it vectorises.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np


def flat_offsets(shape: Sequence[int], offsets: np.ndarray) -> np.ndarray:
    """How far in the flat array each of `offsets` (n × d) lies from a voxel."""
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return np.asarray(offsets @ strides, np.int64)


@lru_cache(maxsize=64)
def row_starts(shape: tuple[int, ...], halo: tuple[int, ...]) -> np.ndarray:
    """The flat index of the first voxel of each row of a block, less its halo."""
    spans = [np.arange(r, n - r) for n, r in zip(shape[:-1], halo, strict=False)]
    index: Any = np.ix_(*spans, np.array(halo[-1:]))
    return np.ravel(np.ravel_multi_index(index, shape))


def neighbours(ndim: int, radius: int = 1) -> np.ndarray:
    """The offsets in a cube, less its centre. Row j and row −1 − j are opposite."""
    cube = product(range(-radius, radius + 1), repeat=ndim)
    return np.array([offset for offset in cube if any(offset)])


def face_neighbours(ndim: int) -> np.ndarray:
    """The offsets one step back along each axis, then one step on."""
    return np.concatenate([-np.eye(ndim, dtype=int), np.eye(ndim, dtype=int)])


def flat(field: np.ndarray, ndim: int) -> np.ndarray:
    """A vector or tensor block as components × voxels."""
    return field.reshape(int(np.prod(field.shape[:-ndim])), -1)
