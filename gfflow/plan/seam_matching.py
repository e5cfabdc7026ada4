"""Which objects of two neighbouring tiles are the same, judged by the voxels that both label.

Objects are compared piece by piece. A *piece* is a connected part of an object in the shared
voxels: a bent object enters them several times, and each tile may link those pieces differently.
Two pieces belong to one object if

1. they overlap on both sides of the seam, and in more than half of the smaller one; or else
2. neither has such a match, and they overlap in more than half of their union.

The second rule is for an object that hardly crosses the seam, or has a gap there. Objects that only
touch overlap in no voxel, or in a few where the tiles disagree, and so meet neither rule.
"""

import numpy as np


def same_objects(
    ours: np.ndarray, theirs: np.ndarray, our_side: tuple, their_side: tuple
) -> np.ndarray:
    """Pairs of labels, 2 × n. The sides index the voxels that lie in each tile proper."""
    from skimage.measure import label

    shared = (ours != 0) & (theirs != 0)
    side = np.zeros(ours.shape, np.int8)
    side[our_side], side[their_side] = 1, 2
    side = side[shared]
    if not side.any():
        return np.empty((2, 0), np.int64)
    our_pieces, our_sizes = _pieces(label(ours, connectivity=1), shared)
    their_pieces, their_sizes = _pieces(label(theirs, connectivity=1), shared)
    codes = our_pieces * len(their_sizes) + their_pieces
    _, first, pair, overlap = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True
    )
    a, b = our_pieces[first], their_pieces[first]
    here, there = (np.bincount(pair[side == k], minlength=len(first)) > 0 for k in (1, 2))
    crosses = here & there & (2 * overlap > np.minimum(our_sizes[a], their_sizes[b]))
    is_free = ~np.isin(a, a[crosses]) & ~np.isin(b, b[crosses])
    agrees = (here | there) & is_free & (3 * overlap > our_sizes[a] + their_sizes[b])
    chosen = first[crosses | agrees]
    return np.stack([ours[shared][chosen], theirs[shared][chosen]]).astype(np.int64)


def _pieces(pieces: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The piece of each shared voxel, and the size of each piece."""
    return pieces[shared].astype(np.int64), np.bincount(pieces.reshape(-1))
