"""Medians and other ranks of large windows, from the set of ranks that a sliding window holds.

A step takes one cross-section out and puts one in, so the cost grows with the window's face and
not with its volume.
"""

from itertools import product

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels.rows import flat_offsets, row_starts

_GROUP = 6
"""Ranks are also counted in groups of 2^6, over which the search strides."""


def select(block: np.ndarray, footprint: np.ndarray, rank: int) -> np.ndarray:
    """The value of this rank around each voxel of a block, less its halo."""
    window = footprint.shape
    out = np.empty([n - w + 1 for n, w in zip(block.shape, window, strict=True)], block.dtype)
    halo = tuple(w // 2 for w in window)
    steps = np.diff(footprint.astype(np.int8), prepend=0, append=0)
    # The whole window; and, for a step along the row, the voxels that leave and those that enter.
    parts = [np.argwhere(part) - halo for part in (footprint, steps > 0, steps < 0)]
    # Ranked a piece at a time, so that the ranks in a window lie close together.
    edges = [*(max(2 * w, 128 if block.ndim == 2 else 24) for w in window[:-1]), 256]
    for corner in product(*map(range, [0] * block.ndim, out.shape, edges)):
        target = out[tuple(slice(at, at + e) for at, e in zip(corner, edges, strict=True))]
        spans = zip(corner, target.shape, window, strict=True)
        piece = block[tuple(slice(at, at + n + w - 1) for at, n, w in spans)] + 0  # −0.0 becomes 0
        order = np.argsort(piece, axis=None)
        ranks = np.empty(piece.size, np.uint32)
        ranks[order] = np.arange(piece.size, dtype=np.uint32)
        starts = row_starts(piece.shape, halo)
        whole, leaving, entering = (flat_offsets(piece.shape, part) for part in parts)
        found = np.empty((len(starts), target.shape[-1]), np.uint32)
        _slide(ranks, starts, whole, leaving, entering, rank, found)
        target[...] = piece.reshape(-1)[order[found]].reshape(target.shape)
    return out


@kernel
def _slide(
    ranks: np.ndarray,
    starts: np.ndarray,
    whole: np.ndarray,
    leaving: np.ndarray,
    entering: np.ndarray,
    wanted: int,
    out: np.ndarray,
) -> None:
    held = np.zeros(len(ranks), np.int8)
    groups = np.zeros((len(ranks) >> _GROUP) + 1, np.int32)
    length = out.shape[1]
    group = below = 0  # `below` counts the ranks held in the groups before `group`
    for row in range(len(starts)):
        for x in range(length):
            # A row starts by taking in the whole window, and ends by letting all of it go.
            for offset in entering if x else whole:
                rank = ranks[np.uint64(starts[row] + max(x - 1, 0) + offset)]
                held[rank] = 1
                groups[np.uint64(rank >> _GROUP)] += 1
                below += rank >> _GROUP < group
            while below > wanted:
                group -= 1
                below -= groups[group]
            while below + groups[group] <= wanted:
                below += groups[group]
                group += 1
            found, seen = group << _GROUP, below
            while seen + held[found] <= wanted:
                seen += held[found]
                found += 1
            out[row, x] = found
            for offset in leaving if x < length - 1 else whole:
                rank = ranks[np.uint64(starts[row] + x + offset)]
                held[rank] = 0
                groups[np.uint64(rank >> _GROUP)] -= 1
                below -= rank >> _GROUP < group
