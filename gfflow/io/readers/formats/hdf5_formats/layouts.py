"""Which format an HDF5 file is, by the groups that it holds."""

from dataclasses import replace

from gfflow.io.readers.formats import hdf5
from gfflow.io.readers.formats.hdf5_formats import bigdataviewer, imaris, minc
from gfflow.io.readers.interface import ReadOptions, StoredImage


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    name = (part or "").strip("/")
    with hdf5.open_file(path) as file:
        for layout in (imaris, bigdataviewer, minc):
            if layout.holds(file, name):
                found = layout.find_in(path, file, name or None, options)
                return replace(found, paths=tuple(dict.fromkeys((path, *found.paths))))
    return hdf5.find(path, part, options)
