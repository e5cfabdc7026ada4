"""HDF5 datasets, through h5py."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import h5py
import numpy as np

from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files.hdf5_files import open_hdf5
from gfflow.io.files.stamps import fingerprint_files
from gfflow.io.readers.array_attributes import NO_IMAGES, find_named
from gfflow.io.readers.errors import choose, size_text
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Raw, companion
from gfflow.io.xarray.coordinates import Coordinate


class _DatasetVoxels(Voxels):
    """The file is opened for each read, so that it stays unlocked in between."""

    def __init__(self, dataset: h5py.Dataset, paths: tuple[str, ...]) -> None:
        self.path, self.name, self.paths = paths[0], dataset.name, paths
        self.shape, self.dtype, self.chunks = dataset.shape, dataset.dtype, dataset.chunks
        self.cost = self.dtype.itemsize * (6.0 if dataset.compression else 1.0)
        self.workspace = 3 * prod(self.chunks or ()) * self.dtype.itemsize

    def read(self, window: Region) -> np.ndarray:
        with open_file(self.path) as file:
            return file[self.name][window]

    def fingerprint(self) -> str:
        return fingerprint_files(self.paths, self.name)


def open_file(path: str) -> h5py.File:
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401 (registers Blosc, LZ4, Zstandard and more)
    return open_hdf5(path)


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with open_file(path) as file:
        start = file.get(part) if part else file
        if not isinstance(start, h5py.Dataset):
            choices = _images(start or file)
            start = file[choose(path, "images", choices, None if start else part)]
        found = _described(f"{path}::{start.name[1:]}", start, on_disk(start), options)
    return replace(found, paths=tuple(dict.fromkeys((path, *found.paths))))  # it may be a link


def find_held(dataset: Any, options: ReadOptions, indexed: Callable[[Any], Voxels]) -> StoredImage:
    """A dataset that the caller has open."""
    if not dataset:
        raise InputError("The dataset's file is closed. Keep it open, or give PATH::DATASET.")
    file = dataset.file
    if file.driver == "sec2" and file.mode == "r":
        return _described(file.filename, dataset, on_disk(dataset), options)
    voxels = indexed(dataset)  # in memory, or perhaps not yet written out
    voxels.chunks, voxels.cost = dataset.chunks, 10.0
    paths = (os.path.abspath(file.filename),) if file.driver == "sec2" else ()
    return _described("The dataset", dataset, (voxels, paths), options)


def _images(group: h5py.Group) -> dict[str, str]:
    images = {}

    def visit(name: str, node: Any) -> None:
        port_type = str(node.parent.attrs.get("kind", node.attrs.get("kind")))
        if isinstance(node, h5py.Dataset) and node.ndim >= 2 and port_type not in NO_IMAGES:
            images[node.name[1:]] = f"{size_text(node.shape)}  {node.dtype.name}"

    group.visititems(visit)
    return images


def on_disk(dataset: h5py.Dataset) -> tuple[Voxels, tuple[str, ...]]:
    """The voxels, and all the files that hold them."""
    path = os.path.abspath(dataset.file.filename)
    names = [name for name, _, _ in dataset.external or ()]
    if dataset.is_virtual:  # HDF5 would read fill values where a file is missing
        names += [each.file_name for each in dataset.virtual_sources() if each.file_name != "."]
    paths = tuple(dict.fromkeys([path, *(companion(path, name) for name in names)]))
    filters = dataset.id.get_create_plist()
    for number in range(filters.get_nfilters()):
        if not h5py.h5z.filter_avail(code := filters.get_filter(number)[0]):
            raise InputError(f'{path}: needs the HDF5 filter {code}: pip install "gfflow[hdf5]"')
    offset = dataset.id.get_offset() if dataset.chunks is None and not names else None
    is_usual = dataset.dtype.kind in "iuf" and dataset.id.get_type() == h5py.h5t.py_create(
        dataset.dtype
    )
    if offset is not None and is_usual and dataset.id.get_storage_size():
        return Raw(path, offset, dataset.shape, dataset.dtype), paths
    return _DatasetVoxels(dataset, paths), paths


def _plain(attrs: Any) -> dict[str, Any]:
    plain = {}
    for key in attrs:
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            value = attrs[key]
            plain[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return plain


def _described(
    place: str, dataset: h5py.Dataset, held: tuple[Voxels, tuple[str, ...]], options: ReadOptions
) -> StoredImage:
    names, coordinates = [], {}
    for length, dim in zip(dataset.shape or (), dataset.dims, strict=False):
        scale = dim[0] if len(dim) else None
        names.append(dim.label or (scale.name.rpartition("/")[2] if scale else ""))
        is_bare = scale and "not a netCDF variable" in str(scale.attrs.get("NAME"))
        if scale and scale.shape == (length,) and not is_bare:
            values = scale.asstr()[...] if h5py.check_string_dtype(scale.dtype) else scale[...]
            coordinates[names[-1]] = Coordinate(values, _plain(scale.attrs))
    found = find_named(place, "HDF5", held[0], _plain(dataset.attrs), names, coordinates, options)
    return replace(found, paths=held[1])
