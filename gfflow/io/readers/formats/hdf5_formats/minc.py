"""MINC 2. Its integers have a scale for each slice, and its axes come in any order."""

from dataclasses import replace
from math import prod
from typing import Any

import h5py
import numpy as np

from gfflow.core.grid import Grid, Region
from gfflow.core.units import in_one_unit, unit_of
from gfflow.errors import InputError
from gfflow.io.readers.formats.hdf5 import on_disk
from gfflow.io.readers.formats.hdf5_formats.attributes import text_of
from gfflow.io.readers.geometry import RAS_TO_LPS, oriented, placed
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Scaled
from gfflow.io.xarray.coordinates import origin_and_step

_IMAGE = "minc-2.0/image/0/image"
_SPACES = ("xspace", "yspace", "zspace")
_OTHERS = {"time": "t", "vector_dimension": "c"}


class _ScaledBySlice(Scaled):
    """`slopes` and `intercepts` have the voxels' axes, some of them with the length 1."""

    def __init__(self, stored: Voxels, slopes: np.ndarray, intercepts: np.ndarray) -> None:
        super().__init__(stored, 1.0, 0.0)
        self.lines = slopes, intercepts

    def _scaled(self, window: Region) -> np.ndarray:
        slopes, intercepts = (np.broadcast_to(each, self.shape)[window] for each in self.lines)
        values = self.stored.read(window) * slopes
        values += intercepts
        return values


def holds(file: h5py.File, part: str) -> bool:
    return _IMAGE in file and part in ("", _IMAGE)


def find_in(path: str, file: h5py.File, part: str | None, options: ReadOptions) -> StoredImage:
    image = file[_IMAGE]
    names = text_of(image, "dimorder").split(",")[: image.ndim]
    if len(names) != image.ndim:
        raise ValueError("its image does not name all its dimensions")
    # As in NIfTI, x is the fastest axis, and the direction says where it points.
    spatial = [name for name in reversed(names) if name in _SPACES]
    letters = dict(zip(spatial, "xyz", strict=False)) | _OTHERS
    axes = "".join(letters.get(name, "?") for name in names)
    voxels, paths = on_disk(image)
    lengths = dict(zip(names, image.shape, strict=True))
    grid, notes = _geometry(path, file["minc-2.0/dimensions"], spatial, lengths, options)
    voxels = _real_values(voxels, image, names)
    return StoredImage("MINC 2", voxels, axes, grid, paths=paths, notes=notes)


def _real_values(stored: Voxels, image: h5py.Dataset, names: list[str]) -> Voxels:
    """The valid range of integers stands for the range from image-min to image-max."""
    if stored.dtype.kind not in "iu" or "image-max" not in image.parent:
        return stored
    limits = np.iinfo(stored.dtype)
    least, most = sorted(map(float, image.attrs.get("valid_range", (limits.min, limits.max))))
    low, high = (_by_slice(image.parent[f"image-{end}"], names) for end in ("min", "max"))
    np.broadcast_shapes(low.shape, high.shape, stored.shape)  # raises unless they fit
    slopes = (high - low) / ((most - least) or 1.0)
    intercepts = low - least * slopes
    if (slopes == 1).all() and not intercepts.any():  # as in label images
        return stored
    return _ScaledBySlice(stored, slopes, intercepts)


def _by_slice(values: h5py.Dataset, names: list[str]) -> np.ndarray:
    array = np.asarray(values[()], float)
    if prod(array.shape) == 1:
        return array.reshape((1,) * len(names))
    own = (text_of(values, "dimorder") or ",".join(names)).split(",")[: array.ndim]
    array = array.transpose(np.argsort([names.index(name) for name in own]))
    return np.expand_dims(array, [k for k, name in enumerate(names) if name not in own])


def _line(dimension: Any, length: int) -> tuple[float, float] | None:
    """The start and the step, or None if the positions are uneven."""
    if text_of(dimension, "spacing").startswith("irregular") and dimension.shape == (length,):
        positions = np.asarray(dimension[()], float)
        sign = -1.0 if positions[0] > positions[-1] else 1.0
        line = origin_and_step(sign * positions)
        return line and (sign * line[0], sign * line[1])
    start, step = (dimension.attrs.get(name, 0.0) for name in ("start", "step"))
    return float(np.ravel(start)[0]), float(np.ravel(step)[0]) or 1.0


def _geometry(
    path: str, group: h5py.Group, spatial: list[str], lengths: dict[str, int], options: ReadOptions
) -> tuple[Grid, tuple[str, ...]]:
    pairs = list(zip("xyz", spatial, strict=False))
    unit, factors = in_one_unit({dim: text_of(group[name], "units") for dim, name in pairs})
    grid, vectors, position = placed({}, unit=unit or "mm"), [], np.zeros(3)
    for dim, name in pairs:
        line = _line(group[name], lengths[name])
        if line is None and options.spacing is None:
            raise InputError(
                f'{path}: its slices along "{name}" are not evenly spaced. Resample it, or give '
                "the steps to assume with --spacing."
            )
        start, step = line or (float(group[name][0]), 1.0)
        cosines = group[name].attrs.get("direction_cosines", np.eye(3)[_SPACES.index(name)])
        along = factors[dim] * RAS_TO_LPS * cosines
        vectors.append(step * along)
        position += start * along
    if len(vectors) > 1:
        grid = oriented(grid, vectors, position)
    if "time" not in lengths or not {"step", "spacing"} & set(group["time"].attrs):
        return grid, ()
    if not (line := _line(group["time"], lengths["time"])):
        return grid, ("The time points are uneven. They are numbered 0, 1, 2, … instead.",)
    time_unit = unit_of(text_of(group["time"], "units"))
    return replace(grid, time_origin=line[0], time_step=abs(line[1]), time_unit=time_unit), ()
