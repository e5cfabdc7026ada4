"""Slices at uneven steps, or shifted by a tilt, on an even and upright grid."""

from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.readers.interface import Derived, Voxels

_SNAP = 1e-3


class Resampled(Derived):
    """Linear interpolation, or else the nearest voxel. A slice is padded with its minimum.

    Slice k of `stored`, along `axis`, lies at the new index `depths[k]`, and its first pixel at the
    new row and column `shifts[k]`.
    """

    def __init__(
        self,
        stored: Voxels,
        axis: int,
        depths: np.ndarray,
        shifts: np.ndarray,
        is_linear: bool = True,
    ) -> None:
        self.axis, self.depths, self.is_linear = axis, depths, is_linear
        self.shifts = shifts if is_linear else shifts.round()
        super().__init__(stored, (depths.tolist(), self.shifts.tolist(), is_linear))
        rows, columns, *colours = stored.shape[axis + 1 :]
        more = np.ceil(shifts.max(axis=0)).astype(int).tolist()
        self.plane = (rows + more[0], columns + more[1], *colours)
        self.shape = (*stored.shape[:axis], int(depths[-1] + 0.02) + 1, *self.plane)
        self.dtype = np.result_type(stored.dtype, "float32") if is_linear else stored.dtype
        self.chunks = (1,) * (axis + 1) + self.plane
        self.cost = stored.cost + 15
        self.workspace = stored.workspace + 6 * prod(self.plane) * self.dtype.itemsize

    def read(self, window: Region) -> np.ndarray:
        out = np.empty(boxes.shape_of(window), self.dtype)
        span, inside = window[self.axis], window[self.axis + 1 :]
        places = np.interp(range(span.start, span.stop), self.depths, range(len(self.depths)))
        for time in boxes.tiles(window[: self.axis], (1,) * self.axis):
            index = tuple(t.start - w.start for t, w in zip(time, window, strict=False))
            held: dict[int, np.ndarray] = {}
            for target, location in zip(out[index], places, strict=True):
                is_between = self.is_linear and abs(location - round(location)) > _SNAP
                wanted = [int(location), int(location) + 1] if is_between else [round(location)]
                held = {k: held[k] if k in held else self._shifted(time, k)[inside] for k in wanted}
                target[...] = held[wanted[0]]
                if is_between:
                    target += (held[wanted[1]] - target) * float(location % 1)
        return out

    def _shifted(self, time: Region, number: int) -> np.ndarray:
        whole = boxes.whole(self.stored.shape[self.axis + 1 :])
        pixels = self.stored.read((*time, slice(number, number + 1), *whole))
        pixels = pixels.reshape(boxes.shape_of(whole))
        plane = np.full(self.plane, pixels.min(), self.dtype)
        row, column = np.floor(self.shifts[number]).astype(int)
        plane[row : row + pixels.shape[0], column : column + pixels.shape[1]] = pixels
        for axis, part in enumerate(self.shifts[number] % 1):
            if part:  # what rolls in from the far edge is padding
                plane += (np.roll(plane, 1, axis) - plane) * float(part)
        return plane
