"""A Zarr store in one zip file, at its root or in a folder of it."""

import os
import posixpath
import zipfile
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import zarr

from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files.folder import ZARR_ROOTS
from gfflow.io.files.stamps import change_stamp, fingerprint_files
from gfflow.io.readers.formats.zarr.separators import with_either_separator
from gfflow.io.readers.formats.zarr.store import find_in
from gfflow.io.readers.formats.zarr.voxels import BATCH_BYTES, read_in_batches, refuse_pickles
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels


@lru_cache(maxsize=2)
def _store(path: str, stamp: tuple[int, ...], process: int) -> zarr.storage.ZipStore:
    """It stays open, as its directory may be long. A forked process must not share the file."""
    return zarr.storage.ZipStore(path, mode="r")


def _node(path: str, name: str) -> Any:
    store = _store(path, change_stamp(path), os.getpid())
    return zarr.open(store, mode="r", path=name, use_consolidated=False)


class _Zipped(Voxels):
    def __init__(self, path: str, array: zarr.Array) -> None:
        refuse_pickles(path, array)
        self.path, self.name = path, array.path
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, array.chunks
        self.cost = 4.0 * self.dtype.itemsize
        size = prod(array.chunks) * self.dtype.itemsize
        self.workspace = 4 * max(size, min(array.nbytes, BATCH_BYTES))

    def read(self, window: Region) -> np.ndarray:
        return read_in_batches(with_either_separator(_node(self.path, self.name)), window)

    def fingerprint(self) -> str:
        return fingerprint_files([self.path], self.name)


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with zipfile.ZipFile(path) as archive:
        members = map(posixpath.split, archive.namelist())
        folders = {folder for folder, name in members if name in ZARR_ROOTS}
    root = posixpath.commonpath(folders) if folders else None
    if root not in folders:
        held = "several Zarr stores" if folders else "no Zarr store"
        raise InputError(f"{path}: is a zip file that holds {held}. Unpack it first.")
    found = find_in(path, _node(path, str(root)), part, options, lambda a: _Zipped(path, a))
    return replace(found, format=f"{found.format}, zipped", paths=(path,))
