"""Arithmetic on boxes of voxels: tiling, growing and mirroring."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from gfflow.core.grid import Region

_MOST_COPIES = 32
"""Of an axis in a mirrored box. More are filled by one array of indices, and not by slices."""


def whole(shape: Sequence[int]) -> Region:
    """The box that covers `shape`."""
    return tuple(slice(0, n) for n in shape)


def shape_of(box: Region) -> tuple[int, ...]:
    """The lengths of a box's edges."""
    return tuple(s.stop - s.start for s in box)


def counts(shape: Sequence[int], size: Sequence[int]) -> tuple[int, ...]:
    """How many pieces of `size` cover `shape`, along each axis."""
    return tuple(-(-n // s) for n, s in zip(shape, size, strict=True))


def tiles(box: Region, size: Sequence[int]) -> Iterator[Region]:
    """The pieces of `box`, in array order; those at its far edges may be smaller than `size`."""
    spans = [
        [slice(at, min(at + n, s.stop)) for at in range(s.start, s.stop, n)]
        for s, n in zip(box, size, strict=True)
    ]
    return product(*spans)


def grow(box: Region, margin: Sequence[int]) -> Region:
    """`box` with `margin` more on both sides, even beyond the image."""
    return tuple(slice(s.start - m, s.stop + m) for s, m in zip(box, margin, strict=True))


def overlap(a: Region, b: Region) -> Region:
    """What two boxes that meet have in common."""
    return tuple(
        slice(max(s.start, t.start), min(s.stop, t.stop)) for s, t in zip(a, b, strict=True)
    )


def snap(box: Region, size: Sequence[int]) -> Region:
    """The smallest box around `box` whose corners are multiples of `size`."""
    return tuple(
        slice(s.start // n * n, -(-s.stop // n) * n) for s, n in zip(box, size, strict=True)
    )


def last_axes(box: Iterable[slice]) -> tuple:
    """The index of `box` in the last axes of an array."""
    return (..., *box)


def within(box: Region, outer: Region) -> tuple:
    """The index of `box` in an array whose last axes hold `outer`."""
    pairs = zip(box, outer, strict=True)
    return (..., *(slice(s.start - o.start, s.stop - o.start) for s, o in pairs))


def reflect(index: np.ndarray, length: int) -> np.ndarray:
    """The voxels seen at `index` when an axis is mirrored about its half samples."""
    folded = index % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)


def reflected(box: Region, shape: Sequence[int]) -> tuple[list[np.ndarray], Region]:
    """Along each axis, the voxels of an image that `box` shows; and the box around those."""
    seen = [reflect(np.arange(s.start, s.stop), n) for s, n in zip(box, shape, strict=True)]
    return seen, tuple(slice(int(index.min()), int(index.max()) + 1) for index in seen)


def at_index(index: Sequence[int], size: Sequence[int], shape: Sequence[int]) -> Region:
    """The piece with this `index`, of those of `size` that cover `shape`."""
    spans = zip(index, size, shape, strict=True)
    return tuple(slice(at * edge, min((at + 1) * edge, n)) for at, edge, n in spans)


def index_of(box: Region, size: Sequence[int]) -> tuple[int, ...]:
    """That of the piece of `size` in which `box` starts."""
    return tuple(span.start // edge for span, edge in zip(box, size, strict=True))


def mirrored(
    array: np.ndarray,
    held: Region,
    box: Region,
    shape: Sequence[int],
    dtype: np.dtype,
    strided: bool = False,
) -> np.ndarray:
    """A contiguous `box` of an image of `shape`, mirrored where it leaves the image.

    The last axes of `array` hold the part `held` of the image, which covers all of `box` that is
    inside and all that the mirror shows. With `strided`, the result may be any view of `array`.
    """
    inside = overlap(box, whole(shape))
    if inside == box:
        part = array[within(box, held)]
        return part if strided and part.dtype == dtype else np.ascontiguousarray(part, dtype)
    lead = array.ndim - len(box)
    out = np.empty(array.shape[:lead] + shape_of(box), dtype)
    filled = list(within(inside, box)[1:])
    out[..., *filled] = array[within(inside, held)]
    for axis in reversed(range(len(box))):
        for span, seen in _mirror_images(box[axis], shape[axis]):
            source, target = filled.copy(), filled.copy()
            source[axis], target[axis] = seen, span
            out[..., *target] = out[..., *source]
        filled[axis] = slice(None)
    return out


def _mirror_images(span: slice, length: int) -> Iterator[tuple[slice, slice | np.ndarray]]:
    """The parts of `span` beyond an axis, each with what it shows. Both count from its start."""
    first = span.start
    if span.stop - first > _MOST_COPIES * length:
        yield slice(None), reflect(np.arange(first, span.stop), length) - first
        return
    for copy in range(first // length, -(-span.stop // length)):
        start, stop = max(first, copy * length), min(span.stop, (copy + 1) * length)
        if copy % 2:
            top = (copy + 1) * length - 1 - start - first
            end = top - (stop - start)
            yield slice(start - first, stop - first), slice(top, end if end >= 0 else None, -1)
        elif copy:
            at = start - copy * length - first
            yield slice(start - first, stop - first), slice(at, at + stop - start)
