"""Medians and other ranks by a fixed sequence of minima and maxima, on many voxels at once.

The window's cross-section is sorted once for each place along the last axis. Sorted runs of 2, 4,
… sections are then merged from shifted copies of each other, so that neighbours share all of that
work. Whatever cannot reach the wanted rank is left out. A window that is not a box is one section.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gfflow import kernel
from gfflow_nodes._shared.kernels.rows import flat_offsets

_LANES = 256
"""Voxels at a time, so that the rows in use stay in the first-level cache."""
_PITCH = _LANES + 16

NetworkWire = tuple[int, int]
"""The number of a value, and how many places further along the last axis it is taken."""
Comparison = tuple[int, int, NetworkWire, NetworkWire]
"""The values that the lesser and the greater of two wires become."""


Comparator = Callable[[Any, Any], list[Any]]
"""Gives the lesser and the greater of two wires."""


def merge(order: Comparator, a: list[Any], b: list[Any]) -> list[Any]:
    """Batcher's odd-even merge, for sorted lists of any lengths."""
    if not (a and b):
        return a or b
    if len(a) == len(b) == 1:
        return order(a[0], b[0])
    evens, odds = merge(order, a[::2], b[::2]), merge(order, a[1::2], b[1::2])
    pairs = [order(*pair) for pair in zip(odds, evens[1:], strict=False)]
    middle = [wire for pair in pairs for wire in pair]
    return [evens[0], *middle, *odds[len(pairs) :], *evens[len(pairs) + 1 :]]


def sort(order: Comparator, wires: list[Any]) -> list[Any]:
    half = len(wires) // 2
    return merge(order, sort(order, wires[:half]), sort(order, wires[half:])) if half else wires


class _Builder:
    def __init__(self, inputs: int) -> None:
        self.count = inputs
        self.steps: list[Comparison] = []

    def order(self, a: NetworkWire, b: NetworkWire) -> list[NetworkWire]:
        self.count += 2
        self.steps.append((self.count - 2, self.count - 1, a, b))
        return [(self.count - 2, 0), (self.count - 1, 0)]


class _SortingProgram(NamedTuple):
    steps: np.ndarray
    """For each step, where in the scratch its lesser, greater, a and b start; −1 if not needed."""
    rows: int
    result: int


@lru_cache(maxsize=16)
def _program(section: int, width: int, rank: int) -> _SortingProgram:
    builder = _Builder(section)

    @cache
    def run(length: int) -> list[NetworkWire]:
        if length == 1:
            return sort(builder.order, [(number, 0) for number in range(section)])
        first = 1 << ((length - 1).bit_length() - 1)
        later = [(value, shift + first) for value, shift in run(length - first)]
        return merge(builder.order, run(first), later)

    result, _ = run(width)[rank]

    # Backwards, a value takes a row at its last use, and frees it at the step that makes it.
    rows = {result: section} | {number: number for number in range(section)}
    free: list[int] = []
    steps = []
    count = len(rows)
    for lesser, greater, *wires in reversed(builder.steps):
        if lesser not in rows and greater not in rows:
            continue
        for value, _ in wires:
            if value not in rows:
                if not free:
                    free, count = [count], count + 1
                rows[value] = free.pop()
        made = [rows[value] * _PITCH if value in rows else -1 for value in (lesser, greater)]
        steps.append([*made, *(rows[value] * _PITCH + shift for value, shift in wires)])
        free += [rows.pop(value) for value in (lesser, greater) if value in rows]
    table = np.array(steps[::-1], np.int64).reshape(-1, 4)
    return _SortingProgram(table, count, section * _PITCH if steps else 0)


def select(block: np.ndarray, footprint: np.ndarray, rank: int) -> np.ndarray:
    """The value of this rank around each voxel of a block, with its halo left undefined."""
    window = footprint.shape
    shared = window[-1] if footprint.all() and window[-1] <= _LANES // 4 else 1
    section = np.argwhere(footprint[..., : window[-1] // shared])
    program = _program(len(section), shared, rank)
    offsets = flat_offsets(block.shape, section)
    centre = int(flat_offsets(block.shape, np.array(window) // 2))
    # Aligned to a cache line, as a store across two takes twice as long.
    scratch = np.zeros((program.rows + 2) * _PITCH, block.dtype)
    scratch = scratch[-scratch.ctypes.data % 64 // block.itemsize :]
    out = np.empty_like(block)
    inner = out.reshape(-1)[centre : block.size - centre]
    _run(block.reshape(-1), offsets, program.steps, program.result, shared - 1, scratch, inner)
    return out


@kernel
def _run(
    block: np.ndarray,
    offsets: np.ndarray,
    steps: np.ndarray,
    result: int,
    overlap: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    for start in range(0, len(out), _LANES - overlap):
        done = out[start : start + _LANES - overlap]
        for row in range(len(offsets)):
            source, target = block[start + offsets[row] :], scratch[row * _PITCH :]
            for j in range(len(done) + overlap):
                target[j] = source[j]
        length = np.uint64((len(done) + overlap + 31) // 32 * 32)
        for step in range(len(steps)):
            lesser, greater = np.uint64(steps[step, 0]), np.uint64(steps[step, 1])
            a, b = np.uint64(steps[step, 2]), np.uint64(steps[step, 3])
            if steps[step, 1] < 0:
                for i in range(length):
                    x, y = scratch[a + i], scratch[b + i]
                    scratch[lesser + i] = x if x < y else y
            elif steps[step, 0] < 0:
                for i in range(length):
                    x, y = scratch[a + i], scratch[b + i]
                    scratch[greater + i] = x if x > y else y
            else:
                for i in range(length):
                    x, y = scratch[a + i], scratch[b + i]
                    scratch[lesser + i] = x if x < y else y
                    scratch[greater + i] = x if x > y else y
        middle = scratch[result:]
        for j in range(len(done)):
            done[j] = middle[j]
