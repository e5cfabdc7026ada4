"""Label images as runs of one label along a row, and finding labels by their numbers.

No array here is longer than a block, so numbers may be as large and sparse as they like.
"""

from typing import Any, NamedTuple

import numpy as np

from gfflow import kernel


def label_runs(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index at which each run of one label along a row starts, and its length."""
    flat, opens = labels.reshape(-1), np.empty(labels.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=opens[1:-1])
    opens[:: labels.shape[-1] or 1] = True
    bounds = np.flatnonzero(opens)
    return bounds[:-1], np.diff(bounds)


class Runs(NamedTuple):
    """The runs of a block that are not background."""

    starts: np.ndarray
    lengths: np.ndarray
    slots: np.ndarray


def object_runs(labels: np.ndarray) -> tuple[np.ndarray, Runs]:
    """The `names` of a block's objects in order, and their runs. Run i has `names[slots[i]]`."""
    starts, lengths = label_runs(labels)
    own = labels.reshape(-1)[starts]
    starts, lengths, own = (column[own != 0] for column in (starts, lengths, own))
    names, slots = np.unique(own, return_inverse=True)
    return names, Runs(starts, lengths, slots)


LabelCounts = tuple[np.ndarray, np.ndarray]
"""Keys in order, such as labels, and a count for each."""


def summed(*parts: LabelCounts) -> LabelCounts:
    """One count for each key, from any number of them."""
    keys, counts = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = label_runs(keys)[0]
    return keys[starts], np.add.reduceat(counts[order], starts)


def find(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of `wanted` are among the sorted `keys`, and the index there of each that is."""
    if not len(keys):
        return np.zeros(len(wanted), bool), np.zeros(0, np.intp)
    # NumPy would search int64 among uint64 as floats, but it compares them exactly.
    are_integers = keys.dtype.kind in "iu" and wanted.dtype.kind in "iu"
    at = np.searchsorted(keys, wanted.astype(keys.dtype) if are_integers else wanted)
    found = keys.take(at, mode="clip") == wanted
    return found, at[found]


def replaced(labels: np.ndarray, keys: np.ndarray, values: np.ndarray, fill: Any = 0) -> np.ndarray:
    """A block with each label among the sorted `keys` set to its value; 0 and others to `fill`."""
    bits = f"u{values.itemsize}"
    if len(keys) and 0 <= keys[0] <= keys[-1] < min(labels.size, np.iinfo(labels.dtype).max):
        table = np.full(int(keys[-1]) + 2, fill, values.dtype)
        table[keys], table[0] = values, fill
        out = np.empty(labels.size, values.dtype)
        _look_up(as_words(labels.reshape(-1)), table.view(bits), out.view(bits))
        return out.reshape(labels.shape)
    starts, lengths = label_runs(labels)
    own = labels.reshape(-1)[starts]
    runs = np.flatnonzero(own)
    found, at = find(keys, own[runs])
    runs, out = runs[found], np.full(labels.size, fill, values.dtype)
    _fill_runs(starts[runs], lengths[runs], values[at].view(bits), out.view(bits))
    return out.reshape(labels.shape)


@kernel
def _look_up(labels: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """The last entry of the table serves all labels beyond it."""
    last = np.uint64(len(table) - 1)
    for i in range(len(labels)):
        out[i] = table[min(np.uint64(labels[i]), last)]


@kernel
def _fill_runs(
    starts: np.ndarray, lengths: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    for run in range(len(starts)):
        value = values[run]
        for i in range(np.uint64(starts[run]), np.uint64(starts[run] + lengths[run])):
            out[i] = value


def as_words(labels: np.ndarray) -> np.ndarray:
    """Read-only labels as uint32 or uint64, so that a kernel is compiled for two dtypes at most."""
    size = labels.dtype.itemsize
    words = labels.view(f"u{size}").astype(f"u{max(size, 4)}", copy=False)
    words.flags.writeable = False
    return words


def label_dtype(labels: Any) -> np.dtype:
    """A rule for the dtype of labels that are passed on."""
    return np.dtype(labels.dtype if labels.dtype.kind in "iu" else np.int32)
