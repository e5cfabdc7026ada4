"""Medians of large windows, from the set of ranks that a window holds as it slides along a row.

A step takes one cross-section out and puts one in, so the cost grows with the window's face and
not with its volume.
"""

from itertools import product

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.rows import flat_offsets, row_starts

_GROUP = 6
"""Ranks are also counted in groups of 2^6, over which the search for the middle strides."""


def medians(block: np.ndarray, window: tuple[int, ...]) -> np.ndarray:
    """The median around each voxel of a block, less its halo."""
    out = np.empty([n - w + 1 for n, w in zip(block.shape, window, strict=True)], block.dtype)
    halo = tuple(w // 2 for w in window)
    section = np.array([*np.ndindex((*window[:-1], 1))]) - halo
    # Ranked a piece at a time, so that the ranks in a window lie close together.
    edges = [*(max(2 * w, 128 if block.ndim == 2 else 24) for w in window[:-1]), 256]
    for corner in product(*map(range, [0] * block.ndim, out.shape, edges)):
        target = out[tuple(slice(at, at + e) for at, e in zip(corner, edges, strict=True))]
        spans = zip(corner, target.shape, window, strict=True)
        piece = block[tuple(slice(at, at + n + w - 1) for at, n, w in spans)] + 0  # −0.0 becomes 0
        order = np.argsort(piece, axis=None)
        ranks = np.empty(piece.size, np.uint32)
        ranks[order] = np.arange(piece.size, dtype=np.uint32)
        starts, offsets = row_starts(piece.shape, halo), flat_offsets(piece.shape, section)
        middles = np.empty((len(starts), target.shape[-1]), np.uint32)
        _slide(ranks, starts, offsets, window[-1], middles)
        target[...] = piece.reshape(-1)[order[middles]].reshape(target.shape)
    return out


@kernel
def _slide(
    ranks: np.ndarray, starts: np.ndarray, offsets: np.ndarray, width: int, out: np.ndarray
) -> None:
    held = np.zeros(len(ranks), np.int8)
    groups = np.zeros((len(ranks) >> _GROUP) + 1, np.int32)
    half, length = len(offsets) * width // 2, out.shape[1]
    group = below = 0  # `below` counts the ranks held in the groups before `group`
    for row in range(len(starts)):
        for x in range(-width + 1, length + width):
            for change in (-1, 1):
                place = x + width - 1 if change > 0 else x - 1
                if 0 <= place < length + width - 1:
                    for offset in offsets:
                        rank = ranks[np.uint64(starts[row] + place + offset)]
                        held[rank] = change > 0
                        groups[np.uint64(rank >> _GROUP)] += change
                        below += change * (rank >> _GROUP < group)
            if 0 <= x < length:
                while below > half:
                    group -= 1
                    below -= groups[group]
                while below + groups[group] <= half:
                    below += groups[group]
                    group += 1
                found, seen = group << _GROUP, below
                while seen + held[found] <= half:
                    seen += held[found]
                    found += 1
                out[row, x] = found
