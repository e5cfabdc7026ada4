"""Labels as runs of equal voxels, so that the cost does not depend on how large the numbers are."""

import numpy as np


def runs(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first flat index, the length and the label of each run. A run ends with its row."""
    flat = labels.reshape(-1)
    opens = np.empty(len(flat), bool)
    np.not_equal(flat[1:], flat[:-1], out=opens[1:])
    opens[:: labels.shape[-1]] = True
    starts = np.flatnonzero(opens)
    return starts, np.diff(starts, append=len(flat)), flat[starts]


def positions_in(ordered: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The position of each of `labels` in the sorted array `ordered`, or -1 if it is not there."""
    if not len(ordered):
        return np.full(len(labels), -1)
    found = np.searchsorted(ordered, labels).clip(max=len(ordered) - 1)
    return np.where(ordered[found] == labels, found, -1)
