"""The median of a small box, by a selection network that is compiled for its size.

The values stay in registers. Four results that follow each other along one axis are made at once.
They share the sorting of the box's cross-sections, and each two share all sections but one.
"""

from functools import cache, reduce
from math import prod
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gfflow import kernel
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import flat_offsets
from gfflow_nodes.filters.median.network import merge, sort

_MOST_VOXELS = 49
_TOGETHER = 4


def suits(block: np.ndarray, window: np.ndarray, rank: int) -> bool:
    """Whether this is the median of a small box, in a block with room for a step of the kernel."""
    is_median = 1 < window.size <= _MOST_VOXELS and window.all() and rank == window.size // 2
    if not is_median or block.dtype.char not in "fdbBhH" or max(window.shape[:-1]) == 1:
        return False
    inner = np.subtract(block.shape, window.shape) + 1
    return inner[_axis(window.shape)] >= _TOGETHER and inner[-1] >= simd.lanes_of(block.itemsize)


def _axis(window: tuple[int, ...]) -> int:
    return next(axis for axis, edge in enumerate(window) if edge > 1)


def median(block: np.ndarray, window: tuple[int, ...]) -> np.ndarray:
    """The median around each voxel of a block, with its halo left undefined."""
    axis = _axis(window)
    layers = block.reshape(prod(block.shape[: axis + 1]), -1)
    section = flat_offsets(block.shape[axis + 1 :], np.argwhere(np.ones(window[axis + 1 :])))
    across = np.arange(window[axis] + _TOGETHER - 1) * layers.shape[1]
    centre = int(flat_offsets(block.shape, np.array(window) // 2))
    out = np.empty_like(block)
    # As tuples, their lengths are part of the kernel's signature.
    _run(layers, tuple(across.tolist()), tuple(section.tolist()), out.reshape(-1)[centre:])
    return out


@kernel
def _run(layers: np.ndarray, across: Any, section: Any, out: np.ndarray) -> None:
    count, pitch = layers.shape
    width, lanes = pitch - section[-1], simd.lanes(layers)
    for first in range(0, count - len(across) + _TOGETHER, _TOGETHER):
        row = min(first, count - len(across)) * pitch
        for x in range(0, width, lanes):
            _store_medians(layers, row + min(x, width - lanes), across, section, out)


@intrinsic
def _medians(typing: Any, layers: Any, at: Any, across: Any, section: Any, out: Any) -> Any:
    """Store, at `at` + across[k], the median of the box that starts there, for the first four k."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts = [builder.add(values[1], step) for step in cgutils.unpack_tuple(builder, values[2])]
        offsets, edge = cgutils.unpack_tuple(builder, values[3]), len(starts) - _TOGETHER + 1

        def address(argument: int, index: Any) -> Any:
            numba_types = signature.args[argument], types.intp
            return simd.address_of(context, builder, numba_types, (values[argument], index))

        def order(a: Any, b: Any) -> list[Any]:
            # Two comparisons, so that each becomes one instruction. What is not used is dropped.
            pairs = (b, a), (a, b)
            return [builder.select(simd.emit_above(builder, layers.dtype, *p), a, b) for p in pairs]

        @cache
        def run(first: int, count: int) -> list[Any]:
            if count == 1:
                places = (address(0, builder.add(starts[first], step)) for step in offsets)
                return sort(order, [builder.load(place, align=1) for place in places])
            split = 1 if count == 2 else count - 2
            return merge(order, run(first, split), run(first + split, count - split))

        rank = edge * len(offsets) // 2
        for k in range(_TOGETHER):
            shared, own = run(k | 1, edge - 1), run(k + edge - 1 if k % 2 else k, 1)
            # The rank + 1 least values are the first j of `own` and the rest from `shared`.
            tops = [shared[rank], *(order(a, shared[rank - j])[1] for j, a in enumerate(own, 1))]
            middle = reduce(lambda a, b: order(a, b)[0], tops)
            builder.store(middle, address(4, starts[k]), align=1)
        return context.get_dummy_value()

    return types.none(layers, at, across, section, out), emit


_store_medians: Any = _medians
