"""Stored voxels with the axes that a format folds into one, pads or splits up."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import isqrt, prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.files.stamps import fingerprint_files
from gfflow.io.pieces import pieces
from gfflow.io.readers.interface import Derived, StoredImage, Voxels

PIECE_VOXELS = 2_000_000


class Unfolded(Derived):
    """With `axis` split in two, of which the first and slower is `count` long."""

    def __init__(self, stored: Voxels, axis: int, count: int) -> None:
        super().__init__(stored)
        self.axis, self.length = axis, stored.shape[axis] // count
        self.shape = (*stored.shape[:axis], count, self.length, *stored.shape[axis + 1 :])
        if chunks := stored.chunks:
            self.chunks = (*chunks[:axis], 1, min(chunks[axis], self.length), *chunks[axis + 1 :])

    def read(self, window: Region) -> np.ndarray:
        outer, inner = window[self.axis : self.axis + 2]
        shape = boxes.shape_of(window)

        def run(first: int, last: int) -> np.ndarray:
            span = slice(first * self.length + inner.start, last * self.length + inner.stop)
            return self.stored.read((*window[: self.axis], span, *window[self.axis + 2 :]))

        if inner.stop - inner.start == self.length or outer.stop - outer.start == 1:
            return run(outer.start, outer.stop - 1).reshape(shape)
        out = np.empty(shape, self.dtype)
        for target, at in zip(
            np.moveaxis(out, self.axis, 0), range(outer.start, outer.stop), strict=True
        ):
            target[...] = run(at, at)
        return out


class Narrowed(Derived):
    """By axis, `kept` has an index, which drops the axis, or the range of its first voxels."""

    def __init__(self, stored: Voxels, kept: Mapping[int, int | range]) -> None:
        self.kept = [kept.get(axis, range(n)) for axis, n in enumerate(stored.shape)]
        super().__init__(stored, self.kept)
        self.shape = tuple(len(span) for span in self.kept if isinstance(span, range))
        if stored.chunks:
            pairs = zip(stored.chunks, self.kept, strict=True)
            self.chunks = tuple(min(n, len(span)) for n, span in pairs if isinstance(span, range))

    def read(self, window: Region) -> np.ndarray:
        spans = iter(window)
        box = tuple(next(spans) if isinstance(at, range) else slice(at, at + 1) for at in self.kept)
        return self.stored.read(box).reshape(boxes.shape_of(window))


class Gathered(Voxels):
    """Arrays of one shape from the same `files`, along new first axes of the lengths `lead`.

    `how` tells them from any others in those files.
    """

    def __init__(
        self, layers: Sequence[Voxels], lead: Sequence[int], files: Sequence[str], how: Any
    ) -> None:
        first = layers[0]
        if len({layer.shape for layer in layers}) > 1:
            raise ValueError("its channels or time points differ in size")
        self.read_like(first)
        self.layers, self.lead, self.files, self.how = layers, tuple(lead), files, how
        self.shape, self.surplus = (*lead, *first.shape), 0
        self.dtype = np.result_type(*{layer.dtype for layer in layers})
        self.chunks = first.chunks and (1,) * len(lead) + first.chunks
        if len(layers) > 1:
            piece = max(PIECE_VOXELS, prod(first.chunks or ()))
            self.workspace += min(piece, prod(first.shape)) * self.dtype.itemsize

    def read(self, window: Region) -> np.ndarray:
        outer, inner = window[: len(self.lead)], window[len(self.lead) :]
        indices = list(product(*(range(span.start, span.stop) for span in outer)))
        layers = [self.layers[int(np.ravel_multi_index(at, self.lead))] for at in indices]
        if len(layers) == 1:
            block = layers[0].read(inner).astype(self.dtype, copy=False)
            return block.reshape(boxes.shape_of(window))
        out = np.empty((len(layers), *boxes.shape_of(inner)), self.dtype)
        for layer, target in zip(layers, out, strict=True):
            for piece in pieces(inner, layer.chunks, PIECE_VOXELS):
                target[boxes.within(piece, inner)] = layer.read(piece)
        return out.reshape(boxes.shape_of(window))

    def wrapped(self) -> Sequence[Voxels]:
        return self.layers

    def fingerprint(self) -> str:
        return fingerprint_files(self.files, self.how, self.shape)


def squeezed(found: StoredImage) -> StoredImage:
    """Without the axes of length 1 that a format always has, but for y and x."""
    pairs = list(enumerate(zip(str(found.axes), found.voxels.shape, strict=True)))
    dropped = {k: 0 for k, (letter, n) in pairs if n == 1 and letter not in "yx"}
    axes = "".join(letter for k, (letter, _) in pairs if k not in dropped)
    return replace(found, voxels=Narrowed(found.voxels, dropped), axes=axes) if dropped else found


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
