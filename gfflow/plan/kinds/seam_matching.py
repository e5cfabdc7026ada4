"""Which objects of two neighbouring tiles are the same, judged by the voxels that both label.

Objects are compared piece by piece. A *piece* is a connected part of an object in the shared
voxels: a bent object enters them several times, and each tile may link those pieces differently.
Two pieces belong to one object if they overlap in more than half of their union, and not only in
the halos of both tiles. So a piece has at most one match. Objects that only touch overlap in no
voxel, or in a few where the tiles disagree, and stay apart.
"""

import numpy as np


def same_objects(ours: np.ndarray, theirs: np.ndarray, in_tiles: np.ndarray) -> np.ndarray:
    """Pairs of labels, 2 × n. `in_tiles` marks the voxels that lie in either tile proper."""
    from skimage.measure import label

    shared = (ours != 0) & (theirs != 0)
    if not (trusted := in_tiles[shared]).any():
        return np.empty((2, 0), np.int64)
    our_pieces, our_sizes = _pieces(label(ours, connectivity=1), shared)
    their_pieces, their_sizes = _pieces(label(theirs, connectivity=1), shared)
    codes = our_pieces * len(their_sizes) + their_pieces
    pairs, first, overlap = np.unique(codes, return_index=True, return_counts=True)
    union = our_sizes[our_pieces[first]] + their_sizes[their_pieces[first]] - overlap
    chosen = first[(2 * overlap > union) & np.isin(pairs, codes[trusted])]
    return np.stack([ours[shared][chosen], theirs[shared][chosen]]).astype(np.int64)


def _pieces(pieces: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The piece of each shared voxel, and the size of each piece."""
    return pieces[shared].astype(np.int64), np.bincount(pieces.reshape(-1))
