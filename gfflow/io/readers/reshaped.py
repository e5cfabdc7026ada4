"""Stored voxels with the axes that a format leaves out, or folds into one."""

from dataclasses import replace
from math import isqrt

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.readers.interface import StoredImage, Voxels


class Padded(Voxels):
    """With `count` more first axes, of length 1."""

    def __init__(self, stored: Voxels, count: int) -> None:
        self.read_like(stored)
        self.stored, self.count = stored, count
        self.shape = (1,) * count + stored.shape
        self.chunks = stored.chunks and (1,) * count + stored.chunks

    def read(self, window: Region) -> np.ndarray:
        return self.stored.read(window[self.count :])[(None,) * self.count]

    def fingerprint(self) -> str:
        return self.stored.fingerprint()


class Unfolded(Voxels):
    """With `axis` split in two, of which the first and slower is `count` long."""

    def __init__(self, stored: Voxels, axis: int, count: int) -> None:
        self.read_like(stored)
        self.stored, self.axis, self.length = stored, axis, stored.shape[axis] // count
        self.shape = (*stored.shape[:axis], count, self.length, *stored.shape[axis + 1 :])
        if chunks := stored.chunks:
            self.chunks = (*chunks[:axis], 1, min(chunks[axis], self.length), *chunks[axis + 1 :])

    def read(self, window: Region) -> np.ndarray:
        outer, inner = window[self.axis : self.axis + 2]
        shape = boxes.shape_of(window)

        def run(first: int, last: int) -> np.ndarray:
            span = slice(first * self.length + inner.start, last * self.length + inner.stop)
            return self.stored.read((*window[: self.axis], span, *window[self.axis + 2 :]))

        if inner.stop - inner.start == self.length:
            return run(outer.start, outer.stop - 1).reshape(shape)
        out = np.empty(shape, self.dtype)
        for target, at in zip(
            np.moveaxis(out, self.axis, 0), range(outer.start, outer.stop), strict=True
        ):
            target[...] = run(at, at)
        return out

    def fingerprint(self) -> str:
        return self.stored.fingerprint()


def as_field(found: StoredImage, rank: int) -> StoredImage:
    """`found` with the component axes of a vector or tensor, if it has them in another guise."""
    axes = found.axes or ""
    if "v" not in axes and (at := max(map(axes.find, "cs"))) >= 0:
        note = "The channels are taken as the field's components, in the order z, y, x."
        axes = f"{axes[:at]}v{axes[at + 1 :]}"
        found = replace(found, axes=axes, notes=(*found.notes, note))
    at = axes.find("v")
    if rank == 2 and "w" not in axes and at >= 0 and found.voxels.shape[at] in (4, 9):
        voxels = Unfolded(found.voxels, at, isqrt(found.voxels.shape[at]))
        return replace(found, voxels=voxels, axes=axes.replace("v", "vw"))
    return found
