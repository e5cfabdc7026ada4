"""Filters that give only the part of a block that has all its neighbours.

They work on the last axes, one for each entry of `h` or of the radii, and so also on a stack.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gfflow_nodes._shared.filtering.stencils import correlate_axis


def trim(block: np.ndarray, radii: Sequence[int]) -> np.ndarray:
    """A view without `radii` voxels at both ends."""
    return block[..., *(slice(r, -r or None) for r in radii)]


def smooth(block: np.ndarray, weights: Sequence[np.ndarray], out: Any = None) -> np.ndarray:
    """Smooth along each axis, with `weights` and `out` as `correlate_axis` takes them."""
    for axis, line in enumerate(weights, block.ndim - len(weights)):
        block = correlate_axis(block, axis, line, out=out if axis == block.ndim - 1 else None)
    return block


def box_weights(radii: Sequence[int]) -> list[np.ndarray]:
    """For `smooth`: the weights of the mean over a box."""
    return [np.full(radius, 1 / (2 * radius + 1)) for radius in radii]


def shifted(block: np.ndarray, ndim: int, axis: int, by: int) -> np.ndarray:
    """The view of `block` less a halo of 1, moved `by` −1, 0 or 1 along `axis`."""
    moves = [by * (k == axis) for k in range(ndim)]
    return block[..., *(slice(1 + move, move - 1 or None) for move in moves)]


def central(block: np.ndarray, h: Sequence[float]) -> np.ndarray:
    """The gradient by central differences, with its components first. The halo is 1."""
    out = np.empty((len(h), *trim(block, [1] * len(h)).shape), block.dtype)
    for axis, edge in enumerate(h):
        np.subtract(shifted(block, len(h), axis, 1), shifted(block, len(h), axis, -1), out[axis])
        out[axis] *= 0.5 / edge
    return out
