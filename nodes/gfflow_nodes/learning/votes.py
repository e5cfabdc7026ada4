"""The forest's kernel, which computes the features of 8 × 8 voxels and lets the trees vote on them.

Neighbours mostly take the same way through a tree. So a split is applied to all 64 at once, and a
word of 64 bits says which of them have reached it. A split that none reaches is never visited.
Nothing here checks bounds: `model.py` has done that.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gfflow import kernel
from gfflow_nodes._shared.kernels.simd import WIDTH
from gfflow_nodes.learning.feature_kernel import GROUP, RUNS, FeaturePlanes, fill_group


def _group_at(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address and the type of 64 elements, for the arguments `array, index`."""
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, values[0]).data
    vector = ir.VectorType(context.get_value_type(array.dtype), GROUP)
    address = builder.gep(data, [context.cast(builder, values[1], index, types.intp)])
    return builder.bitcast(address, vector.as_pointer()), vector


@intrinsic
def _compare(typing: Any, array: Any, index: Any, threshold: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, vector = _group_at(context, builder, signature, values)
        empty, zeros = ir.Constant(vector, ir.Undefined), ir.VectorType(ir.IntType(32), GROUP)(None)
        first = builder.insert_element(empty, values[2], ir.IntType(32)(0))
        limit = builder.shuffle_vector(first, empty, zeros)
        bits = builder.fcmp_ordered(">", builder.load(address, align=1), limit)
        return builder.bitcast(bits, ir.IntType(GROUP))

    return types.uint64(array, index, array.dtype), emit


@intrinsic
def _count(typing: Any, array: Any, index: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, vector = _group_at(context, builder, signature, values)
        ones = builder.zext(builder.bitcast(values[2], ir.VectorType(ir.IntType(1), GROUP)), vector)
        builder.store(builder.add(builder.load(address, align=1), ones), address, align=1)
        return context.get_dummy_value()

    return types.none(array, index, types.uint64), emit


_above: Any = _compare
"""`_above(array, i, threshold)`: bit k says whether `array[i + k] > threshold`."""
_add_bits: Any = _count
"""`_add_bits(array, i, word)`: add bit k of the word to `array[i + k]`."""


@kernel
def vote(planes: FeaturePlanes, row_count: int, forest: tuple, out: np.ndarray) -> None:
    """Fill `out[class, z, y, x]` with the number of trees that vote for each class.

    A row of `splits` is its feature's row, and where voxels go that are not above its threshold and
    that are. Such a target, like each of `roots`, is a split; or else, counted from the number of
    splits on, the leaves of one tree and class.
    """
    (splits, thresholds, roots), strides = forest, planes.strides
    classes, depth, height, width = out.shape
    count, trees, lines = np.uint64(len(splits)), len(roots), depth * height
    features, starts = np.empty(row_count * GROUP, np.float32), np.empty(RUNS, np.int64)
    reached = np.zeros(len(splits) + trees * classes, np.uint64)
    queue, votes = np.empty(len(splits) + 1, np.uint32), np.empty(GROUP, np.uint16)
    above = np.empty(len(splits), np.uint64)
    corner, slice_stride, line_stride = strides.sum(), strides[0], strides[len(strides) - 2]
    flat, line_starts = out.reshape(classes, lines, width), np.empty(RUNS, np.int64)
    for first in range(0, lines, RUNS):
        for run in range(RUNS):
            z, y = divmod(min(first + run, lines - 1), height)
            line_starts[run] = corner + z * slice_stride + y * line_stride
        for x in range(0, width, WIDTH):
            for run in range(RUNS):
                starts[run] = line_starts[run] + x
            fill_group(planes, starts, features)
            head = tail = np.uint64(0)
            for root in roots:
                reached[root] = ~np.uint64(0)
                queue[tail] = root
                tail += np.uint64(root < count)
            # All trees go down one level at a time. No step of these two loops branches or waits
            # for another's comparison, so the CPU works on several at once.
            while head < tail:
                level = range(head, tail)
                head = tail
                for at in level:
                    split = queue[at]
                    above[at] = _above(features, splits[split, 0] * GROUP, thresholds[split])
                for at in level:
                    split = queue[at]
                    here, left, right = reached[split], splits[split, 1], splits[split, 2]
                    low, high = here & ~above[at], here & above[at]
                    reached[split] = 0
                    reached[left] |= low
                    reached[right] |= high
                    queue[tail] = left
                    tail += np.uint64((low != 0) & (left < count))
                    queue[tail] = right
                    tail += np.uint64((high != 0) & (right < count))
            for number in range(classes):
                for lane in range(GROUP):
                    votes[lane] = 0
                for tree in range(trees):
                    leaves = count + np.uint64(tree * classes + number)
                    _add_bits(votes, 0, reached[leaves])
                    reached[leaves] = 0
                for run in range(min(RUNS, lines - first)):
                    for lane in range(min(WIDTH, width - x)):
                        flat[number, first + run, x + lane] = votes[run * WIDTH + lane]
