"""Zarr 2 and 3, on disk or by URL: arrays, groups, and datasets that xarray or gfflow wrote."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import zarr

from gfflow.errors import GfflowError, InputError
from gfflow.io.files.folder import Folder
from gfflow.io.readers.array_attributes import NO_IMAGES, find_named
from gfflow.io.readers.errors import choose, size_text
from gfflow.io.readers.formats.zarr import ome
from gfflow.io.readers.formats.zarr.separators import with_either_separator
from gfflow.io.readers.formats.zarr.voxels import ZarrVoxels, open_node, refuse_pickles
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.remote.faults import StoreError
from gfflow.io.xarray.coordinates import Coordinate

DEPTH = 5

VoxelsOf = Callable[[zarr.Array], Voxels]


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    folder = Folder.at(path)

    @lru_cache
    def read(name: str) -> Voxels:
        return ZarrVoxels(folder / name if name else folder)

    with _reached(folder):
        node = open_node(folder)
        if isinstance(node, zarr.Array) and (owner := _owner(folder)):
            return find(*owner, options)
        root = node.path
        found = find_in(path, node, part, options, lambda a: read(a.path[len(root) :].strip("/")))
    return replace(found, paths=(folder.url,))


def find_held(node: Any, options: ReadOptions, indexed: VoxelsOf) -> StoredImage:
    """A Zarr array or group that the caller has open."""
    root = (
        getattr(node.store, "root", None)
        if isinstance(node.store, zarr.storage.LocalStore)
        else None
    )
    if root is not None:
        return find(os.path.join(root, node.path), None, options)

    def read(array: zarr.Array) -> Voxels:
        refuse_pickles("The array", array)
        voxels = indexed(with_either_separator(array))
        voxels.chunks, voxels.cost = array.chunks, 5.0
        voxels.workspace = 8 * int(np.prod(array.chunks)) * array.dtype.itemsize
        return voxels

    return replace(find_in("The array", node, None, options, read), paths=())


@contextmanager
def _reached(folder: Folder) -> Iterator[None]:
    """A store that cannot be reached is not corrupt."""
    try:
        yield
    except StoreError as error:
        raise InputError(str(error)) from None
    except (GfflowError, MemoryError, ValueError, TypeError, LookupError):
        raise
    except Exception as error:
        if folder.is_local:
            raise
        raise InputError(
            f"{folder.url}: cannot be read ({error}). Check the URL, and the endpoint and "
            "credentials in the environment."
        ) from None


def _owner(folder: Folder) -> tuple[str, str] | None:
    """The group that an array lies in, which holds its coordinates or scale, and its name there."""
    parent, name = os.path.split(folder.url)
    with suppress(OSError, InputError):
        if not parent.endswith(":") and isinstance(open_node(Folder(parent)), zarr.Group):
            return parent, name
    return None


def find_in(
    location: str, node: Any, part: str | None, options: ReadOptions, read: VoxelsOf
) -> StoredImage:
    if isinstance(node, zarr.Array):
        if part:
            raise InputError(f'{location}: is one array, with no "{part}" in it. Leave that out.')
        return _in_array(location, node, None, options, read)
    part = (part or "").strip("/") or None
    if part and {".", ".."} & set(part.split("/")):
        raise InputError(f'{location}: "{part}" is no name within it. Leave out the dots.')
    if ome.is_image(node) and (not part or part not in node):
        if part in (None, ome.name_of(node)):
            return ome.find_level(location, node, None, read)
        part = f"labels/{part}"
    member = node.get(part) if part else None
    if member is None:
        part = _chosen(location, node, "", part)
    elif isinstance(member, zarr.Group) and not ome.is_image(member):
        part = _chosen(location, member, f"{part}/", None)
    member, (above, _, name) = node[str(part)], str(part).rpartition("/")
    location, group = f"{location}::{part}", node.get(above) if above else node
    if isinstance(member, zarr.Group):
        found = ome.find_level(location, member, None, read)
        return replace(found, coarser=tuple(f"{part}/{level}" for level in found.coarser))
    if group is not None and name in ome.levels(group):
        return ome.find_level(location, group, name, read)
    return _in_array(location, member, group, options, read)


def _chosen(location: str, group: zarr.Group, prefix: str, wanted: str | None) -> str:
    """The path of an image in `group`, which lies at `prefix` in the store."""
    if fields := [prefix + name for name in ome.fields(group)]:
        choices = dict.fromkeys(fields, "OME-Zarr image")
        return choose(location, "images", choices, wanted, are_scenes=True)
    return choose(location, "images", dict(sorted(_images(group, prefix, DEPTH))), wanted)


def _images(group: zarr.Group, prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    for name, member in group.members():
        if isinstance(member, zarr.Array):
            if member.ndim >= 2 and member.attrs.get("kind") not in NO_IMAGES:
                yield prefix + name, f"{size_text(member.shape)}  {member.dtype.name}"
        elif ome.is_image(member):
            yield prefix + name, "OME-Zarr image"
        elif depth and member.attrs.get("kind") not in NO_IMAGES:
            yield from _images(member, f"{prefix}{name}/", depth - 1)


def _in_array(
    location: str, array: zarr.Array, group: Any, options: ReadOptions, read: VoxelsOf
) -> StoredImage:
    attrs: dict[str, Any] = dict(array.attrs)
    names = getattr(array.metadata, "dimension_names", None) or attrs.get("_ARRAY_DIMENSIONS")
    version = array.metadata.zarr_format
    if version == 2 and names and "scale_factor" in attrs and array.fill_value is not None:
        attrs["_FillValue"] = array.fill_value  # where xarray keeps it in this version
    voxels, coordinates = read(array), {}
    if names and group is not None:
        lengths = {name: (n,) for name, n in zip(names, array.shape, strict=True) if name}
        for name, shape in ({"z": (), "y": (), "x": ()} | lengths).items():
            line = group.get(name)
            if isinstance(line, zarr.Array) and line.shape == shape:
                refuse_pickles(location, line)
                coordinates[name] = Coordinate(np.asarray(line[...]), dict(line.attrs))
    return find_named(location, f"Zarr {version}", voxels, attrs, names, coordinates, options)
