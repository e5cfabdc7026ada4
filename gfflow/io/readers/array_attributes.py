"""What the attributes, dimension names and coordinates of a Zarr or HDF5 array say of it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core.grid import SPACE, Region
from gfflow.core.spec import VALUE_TYPES, Spec
from gfflow.core.units import unit_of
from gfflow.errors import InputError
from gfflow.io import spec_text
from gfflow.io.axis_names import letters_of
from gfflow.io.readers.calibration import UNEVEN_TIMES
from gfflow.io.readers.geometry import placed
from gfflow.io.readers.interface import Derived, ReadOptions, StoredImage, Voxels, described
from gfflow.io.readers.raw import Scaled
from gfflow.io.xarray.coordinates import Coordinate, origin_and_step

NO_IMAGES = (*VALUE_TYPES, "column")
"""The kinds of the other arrays in a dataset that gfflow wrote."""


class _Flipped(Derived):
    """Voxels whose coordinates fall along `axes`, turned so that they rise."""

    def __init__(self, stored: Voxels, axes: tuple[int, ...]) -> None:
        super().__init__(stored, axes)
        self.axes = axes

    def read(self, window: Region) -> np.ndarray:
        mirrored = tuple(
            slice(n - span.stop, n - span.start) if axis in self.axes else span
            for axis, (span, n) in enumerate(zip(window, self.shape, strict=True))
        )
        return np.flip(self.stored.read(mirrored), self.axes)


def find_named(
    place: str,
    format: str,
    voxels: Voxels,
    attrs: Mapping[str, Any],
    names: Sequence[str] | None,
    coordinates: Mapping[str, Coordinate],
    options: ReadOptions,
) -> StoredImage:
    """`names` are those of the dimensions, and `coordinates` go by them."""
    if any(names or ()):
        voxels = _unpacked(voxels, attrs)
    axes = letters_of(names or ()) or _tagged_axes(attrs, len(voxels.shape))
    spec = spec_text.from_attrs(attrs, voxels.shape, voxels.dtype, place)
    port_type = _port_type(spec.port_type if spec else attrs.get("kind"), attrs, voxels.dtype)
    if spec and _still_holds(spec, axes, names or (), coordinates):
        spec = spec if spec.components else replace(spec, port_type=port_type)
        return described(format, voxels, spec)
    found = StoredImage(format, voxels, axes, port_type=None if port_type == "image" else port_type)
    if names and axes and "?" not in axes and set(names) & set(coordinates):
        return _by_coordinates(place, found, names, coordinates, attrs, options)
    if "scale_factor" in attrs and not any(names or ()):
        found = replace(found, notes=('The attribute "scale_factor" is not applied.',))
    if spec_text.KEY in attrs:
        note = "The array was reshaped after gfflow wrote it, so its place is lost."
        found = replace(found, notes=(note,))
    sizes = np.ravel(attrs.get("element_size_um", ()))  # as Fiji, ilastik and PlantSeg write it
    if len(sizes) in (2, 3):
        grid = placed(dict(zip("xyz", map(float, sizes[::-1]), strict=False)), unit="um")
        return replace(found, grid=grid)
    return found


def _port_type(stated: Any, attrs: Mapping[str, Any], dtype: np.dtype) -> str:
    """Arithmetic keeps attributes, so they count only if the dtype bears them out."""
    if dtype.kind == "b" or (dtype.kind in "iu" and str(attrs.get("dtype")) == "bool"):
        return "mask"
    return "labels" if str(stated) == "labels" and dtype.kind in "iu" else "image"


def _unpacked(voxels: Voxels, attrs: Mapping[str, Any]) -> Voxels:
    """Undo the packing of the CF conventions, which xarray and netCDF follow."""
    slope = float(np.ravel(attrs.get("scale_factor", 1))[0])
    intercept = float(np.ravel(attrs.get("add_offset", 0))[0])
    marks = [np.ravel(attrs[key]) for key in ("_FillValue", "missing_value") if key in attrs]
    missing = tuple(float(m[0]) for m in marks if m.dtype.kind in "iuf" and np.isfinite(m[0]))
    if (slope, intercept, missing) == (1, 0, ()):
        return voxels
    return Scaled(voxels, slope, intercept, missing)


def _tagged_axes(attrs: Mapping[str, Any], rank: int) -> str | None:
    """From ilastik's "axistags", or an attribute "axes" such as "zyx"."""
    try:
        tags = attrs.get("axistags")
        names = [axis["key"] for axis in json.loads(tags)["axes"]] if tags else attrs["axes"]
        return letters_of(names) if len(names) == rank else None
    except (ValueError, TypeError, LookupError):
        return None


def _still_holds(
    spec: Spec, axes: str | None, names: Sequence[str], coordinates: Mapping[str, Coordinate]
) -> bool:
    """Whether no other program has since transposed, moved or flipped the array."""
    grid = spec.grid
    if axes not in (None, "vw"[: len(spec.components)] + "".join(grid.dims)):
        return False
    lines = dict(zip(SPACE, zip(grid.origin, grid.spacing, strict=True), strict=True))
    lines["t"] = grid.time_origin, grid.time_step
    for letter, name in zip(axes or "", names, strict=False):
        if name not in coordinates:
            continue
        values = coordinates[name].values
        if letter == "c" and grid.channels and tuple(map(str, values)) != grid.channels:
            return False
        if letter in lines and values.dtype.kind in "iuf":
            start, step = lines[letter]
            if np.abs(values - start - step * np.arange(len(values))).max() > 1e-3 * step:
                return False
    return True


def _by_coordinates(
    place: str,
    found: StoredImage,
    names: Sequence[str],
    coordinates: Mapping[str, Coordinate],
    attrs: Mapping[str, Any],
    options: ReadOptions,
) -> StoredImage:
    axes = str(found.axes)
    by_letter = {letter: coordinates[letter] for letter in SPACE if letter in coordinates}
    by_letter = {dim: c for dim, c in by_letter.items() if c.values.ndim == 0 and dim not in axes}
    by_letter |= {a: coordinates[n] for a, n in zip(axes, names, strict=True) if n in coordinates}
    steps, starts, units, flipped, notes = {}, {}, {}, [], []
    for dim, (values, tags) in by_letter.items():
        if dim not in "tzyx" or values.dtype.kind not in "iuf":
            continue
        if values.size > 1 and values[0] > values[-1]:
            values = values[::-1]
            flipped.append(axes.index(dim))
            notes.append(f"The coordinates along {dim} fall, so the image is flipped to match.")
        hint = tags.get("spacing")
        line = origin_and_step(values, float(hint) if isinstance(hint, float) and hint else None)
        if line is None and dim == "t":
            notes.append(UNEVEN_TIMES)
            continue
        if line is None and options.spacing is None:
            raise InputError(
                f'{place}: its coordinates along "{dim}" are not evenly spaced. Interpolate it '
                "onto an even grid, or give the steps to assume with --spacing."
            )
        starts[dim], steps[dim] = line or (float(values[0]), 1.0)
        unit, since, _ = str(tags.get("units", tags.get("unit")) or "").partition(" since ")
        units[dim] = unit_of(unit)
        if since:  # a date
            starts[dim] = 0.0
    time_unit = units.pop("t", None)
    if len(stated := sorted(set(filter(None, units.values())))) > 1:
        raise InputError(f"{place}: its coordinates mix {' and '.join(stated)}. Use one unit.")
    grid = placed(steps, starts, unit=next(iter(stated), None), time_unit=time_unit)
    vectors = [by_letter[dim].attrs.get("direction") for dim in SPACE if dim in by_letter]
    if len(vectors) == 3 and all(vector is not None for vector in vectors):
        direction: Any = tuple(map(tuple, np.array(vectors, float).reshape(3, 3).tolist()))
        grid = replace(grid, direction=direction)
    colours = by_letter.get("c", Coordinate(np.zeros(0), {})).values
    if colours.dtype.kind in "OUT":
        grid = replace(grid, channels=tuple(map(str, colours)))
    voxels = _Flipped(found.voxels, tuple(flipped)) if flipped else found.voxels
    rank = sum(letter in "vw" for letter in axes)
    port_type = (found.port_type, "vector", "tensor")[rank]
    staggered = rank == 1 and bool(attrs.get("staggered"))
    return StoredImage(found.format, voxels, axes, grid, port_type, staggered, notes=tuple(notes))
