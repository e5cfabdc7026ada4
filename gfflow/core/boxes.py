"""Arithmetic on boxes of voxels: tiling, growing and mirroring."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from gfflow.core.grid import Region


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
        span, length = box[axis], shape[axis]
        for start, stop in ((span.start, 0), (length, span.stop)):
            if start < stop:
                source: list = filled.copy()
                target = filled.copy()
                source[axis] = _seen(start, stop, length, span.start)
                target[axis] = slice(start - span.start, stop - span.start)
                out[..., *target] = out[..., *source]
        filled[axis] = slice(None)
    return out


def _seen(start: int, stop: int, length: int, first: int) -> slice | np.ndarray:
    """The index of what the mirror shows from `start` to `stop`, counted from `first`."""
    if start < -length or stop > 2 * length:
        return reflect(np.arange(start, stop), length) - first
    mirror = -1 if start < 0 else 2 * length - 1
    end = mirror - stop - first
    return slice(mirror - start - first, end if end >= 0 else None, -1)
