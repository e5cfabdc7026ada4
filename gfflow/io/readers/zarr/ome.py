"""The multiscale images and label images of OME-Zarr 0.4 and 0.5."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from gfflow.core.units import in_one_unit, unit_of
from gfflow.errors import InputError
from gfflow.io.axis_names import letters_of
from gfflow.io.readers.embedded_spec import restored
from gfflow.io.readers.geometry import placed
from gfflow.io.readers.interface import StoredImage, Voxels


def _metadata(group: zarr.Group) -> Any:
    return group.attrs.get("ome", group.attrs)


def is_image(group: zarr.Group) -> bool:
    return bool(levels(group))


def name_of(group: zarr.Group) -> str | None:
    return _metadata(group)["multiscales"][0].get("name")


def levels(group: zarr.Group) -> list[str]:
    """The names of the pyramid's arrays, finest first."""
    pyramids = _metadata(group).get("multiscales")
    is_listed = isinstance(pyramids, list) and pyramids
    return [level["path"] for level in pyramids[0].get("datasets", ())] if is_listed else []


def find_level(
    location: str, group: zarr.Group, name: str | None, read: Callable[[Any], Voxels]
) -> StoredImage:
    """One level, by default the finest."""
    metadata, names = _metadata(group), levels(group)
    pyramid = metadata["multiscales"][0]
    level = pyramid["datasets"][names.index(name) if name else 0]
    array = group[level["path"]]
    voxels = read(array)
    listed = pyramid.get("axes", "tczyx")  # before 0.4 they were bare names, or fixed
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    if len(axes) != len(voxels.shape):
        raise ValueError(f"it names {len(axes)} axes for an array of {len(voxels.shape)}")
    letters = "".join(
        {"time": "t", "channel": "c"}.get(axis.get("type", "")) or letters_of([axis["name"]]) or "?"
        for axis in axes
    )
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    key = "coordinateTransformations"
    for step in (*level.get(key, ()), *pyramid.get(key, ())):
        if step["type"] == "scale" and "scale" in step:
            scale, shift = scale * step["scale"], shift * step["scale"]
        elif step["type"] == "translation" and "translation" in step:
            shift = shift + step["translation"]
        elif step["type"] != "identity":
            raise InputError(
                f'{location}: has a transformation "{step["type"]}" that is no scale or '
                "translation in the metadata. Export it as OME-Zarr 0.4 or 0.5."
            )
    units = {letter: axis.get("unit") for letter, axis in zip(letters, axes, strict=True)}
    unit, factors = in_one_unit(units)
    spacing, origin = (
        {dim: value * factors.get(dim, 1) for dim, value in zip(letters, values, strict=True)}
        for values in (scale, shift)
    )
    labels = [channel.get("label") for channel in metadata.get("omero", {}).get("channels", ())]
    channels = tuple(map(str, labels)) if labels and all(labels) else None
    grid = placed(spacing, origin, unit=unit, time_unit=unit_of(units.get("t")), channels=channels)
    version = metadata.get("version", pyramid.get("version", ""))
    port_type = "labels" if "image-label" in metadata else None
    found = StoredImage(
        f"OME-Zarr {version}".strip(), voxels, letters, grid, port_type, paths=(location,)
    )
    found = restored(found, array.attrs, has_time_origin=True) or found
    details = {"levels": ", ".join(names)}
    if "labels" in group and (marked := _metadata(group["labels"]).get("labels")):  # type: ignore[arg-type]
        details["labels"] = ", ".join(f"labels/{label}" for label in marked)
    return replace(found, details=details)
