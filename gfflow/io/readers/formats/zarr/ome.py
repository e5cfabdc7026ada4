"""The multiscale images, label images and plates of OME-Zarr.

Metadata that are slightly off the specification are read if their meaning is plain.
"""

import posixpath
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from gfflow.core.units import in_one_unit, unit_of
from gfflow.errors import InputError
from gfflow.io.axis_names import letter_of
from gfflow.io.readers.calibration import number
from gfflow.io.readers.embedded_spec import restored
from gfflow.io.readers.geometry import placed
from gfflow.io.readers.interface import StoredImage, Voxels

_TRANSFORMATIONS = ("coordinateTransformations", "coordinateTransformation", "transformations")


def _metadata(group: Any) -> Mapping[str, Any]:
    own = group.attrs.get("ome")
    return {**group.attrs, **(own if isinstance(own, dict) else {})}


def _listed(value: Any) -> list[Any]:
    """A list, also where its one entry stands alone."""
    return list(value) if isinstance(value, list | tuple) else [value] if value else []


def _pyramid(group: zarr.Group) -> Mapping[str, Any]:
    first = next(iter(_listed(_metadata(group).get("multiscales"))), None)
    return first if isinstance(first, dict) else {}


def _path(entry: Any) -> str:
    text = entry["path"] if isinstance(entry, dict) else entry
    return posixpath.normpath(str(text)).strip("/")


def name_of(group: zarr.Group) -> str | None:
    return _pyramid(group).get("name")


def levels(group: zarr.Group) -> list[str]:
    """The names of the pyramid's arrays. A group that is no image has none."""
    return list(map(_path, _listed(_pyramid(group).get("datasets"))))


def fields(group: zarr.Group) -> Iterator[str]:
    """The images of a plate, of a well, or of a file that bioformats2raw has converted.

    They are found from the metadata, since a web server lists no folders.
    """
    metadata = _metadata(group)
    for well in map(_path, _listed((metadata.get("plate") or {}).get("wells"))):
        if isinstance(member := group.get(well), zarr.Group):
            yield from (f"{well}/{name}" for name in fields(member))
    yield from map(_path, _listed((metadata.get("well") or {}).get("images")))
    if "bioformats2raw.layout" in metadata and not metadata.get("plate"):
        count = 0
        while str(count) in group:
            yield str(count)
            count += 1


def find_level(
    location: str, group: zarr.Group, name: str | None, read: Callable[[Any], Voxels]
) -> StoredImage:
    """One level, by default the finest."""
    metadata, pyramid, names = _metadata(group), _pyramid(group), levels(group)
    finest: Any = group[names[0]]
    if len(names) > 1 and getattr(last := group.get(names[-1]), "size", 0) > finest.size:
        names, finest = names[::-1], last  # they are listed from coarse to fine
    array: Any = group[name] if name else finest
    level = _listed(pyramid["datasets"])[levels(group).index(name or names[0])]
    voxels, axes = read(array), _axes(pyramid, array)
    letters = _letters(axes)
    steps = [*_transformations(level), *_transformations(pyramid)]
    scale, shift = _scale_and_shift(location, steps, letters)
    if not _transformations(level):  # before 0.4, only the shapes tell how coarse a level is
        ratios = np.divide(finest.shape, array.shape)
        whole = np.rint(ratios)
        is_whole = np.abs(np.divide(finest.shape, whole) - array.shape) < 1
        scale = scale * np.where(is_whole, whole, ratios)
    units = {a: axis.get("unit", axis.get("units")) for a, axis in zip(letters, axes, strict=True)}
    unit, factors = in_one_unit(units)
    spacing, origin = (
        {dim: value * factors.get(dim, 1) for dim, value in zip(letters, values, strict=True)}
        for values in (scale, shift)
    )
    shown = _listed((metadata.get("omero") or {}).get("channels"))
    labels = [each.get("label", each.get("name")) for each in shown if isinstance(each, dict)]
    channels = tuple(map(str, labels)) if labels and all(labels) else None
    grid = placed(spacing, origin, unit=unit, time_unit=unit_of(units.get("t")), channels=channels)
    format = f"OME-Zarr {metadata.get('version', pyramid.get('version', ''))}".strip()
    port_type = "labels" if "image-label" in metadata else None
    found = StoredImage(format, voxels, letters, grid, port_type, paths=(location,))
    found = restored(found, array.attrs, has_time_origin=True) or found
    details = {"levels": ", ".join(names)}
    if "labels" in group and (marked := _listed(_metadata(group["labels"]).get("labels"))):
        details["labels"] = ", ".join(f"labels/{label}" for label in marked)
    return replace(found, details=details, coarser=() if name else tuple(names[1:]))


def _axes(pyramid: Mapping[str, Any], array: zarr.Array) -> list[dict[str, Any]]:
    """Before 0.4 they were bare names, and before 0.3 always the same five."""
    systems = _listed(pyramid.get("coordinateSystems"))
    listed: Any = (
        pyramid.get("axes")
        or (systems and systems[0].get("axes"))
        or getattr(array.metadata, "dimension_names", None)
        or array.attrs.get("_ARRAY_DIMENSIONS")
        or {2: "yx", 3: "zyx", 5: "tczyx"}.get(array.ndim, "?" * array.ndim)
    )
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    if len(axes) != array.ndim:
        raise ValueError(f"it names {len(axes)} axes for an array of {array.ndim}")
    return axes


def _letters(axes: list[dict[str, Any]]) -> str:
    types = [str(axis.get("type")).lower() for axis in axes]
    letters = [
        {"time": "t", "channel": "c"}.get(kind) or letter_of(axis.get("name"))
        for axis, kind in zip(axes, types, strict=True)
    ]
    spatial = [k for k, kind in enumerate(types) if kind == "space"]
    if len(spatial) <= 3 and all(letters[k] == "?" for k in spatial):
        for k, letter in zip(reversed(spatial), "xyz", strict=False):
            letters[k] = letter
    return "".join(letters)


def _transformations(owner: Any) -> list[dict[str, Any]]:
    stated = (owner.get(key) for key in _TRANSFORMATIONS) if isinstance(owner, dict) else ()
    steps = _listed(next(filter(None, stated), None))
    return [
        each
        for step in steps
        for each in (_transformations(step) if step.get("type") == "sequence" else [step])
    ]


def _scale_and_shift(
    location: str, steps: list[dict[str, Any]], letters: str
) -> tuple[np.ndarray, np.ndarray]:
    scale, shift = np.ones(len(letters)), np.zeros(len(letters))
    for step in steps:
        kind = str(step.get("type", next(iter(step), ""))).lower()
        if kind == "scale" and kind in step:
            factors = _by_axis(step[kind], letters, 1.0)
            scale, shift = scale * factors, shift * factors
        elif kind == "translation" and kind in step:
            shift = shift + _by_axis(step[kind], letters, 0.0)
        elif kind != "identity":
            raise InputError(
                f'{location}: has a transformation "{kind}" that is no scale or '
                "translation in the metadata. Export it as OME-Zarr 0.4 or 0.5."
            )
    return scale, shift


def _by_axis(values: list[Any], letters: str, default: float) -> np.ndarray:
    """Some programs give numbers only for the spatial axes, or none for time and channel."""
    spatial = [k for k, letter in enumerate(letters) if letter in "zyx"]
    if len(values) not in (len(letters), len(spatial)):
        raise ValueError(f"a transformation has {len(values)} numbers for {len(letters)} axes")
    found = np.full(len(letters), default)
    places = spatial if len(values) == len(spatial) else range(len(letters))
    for k, value in zip(places, values, strict=True):
        found[k] = float(value) if k in spatial else number(value) or default
    return found
