"""Which format an HDF5 file is, by the groups that it holds."""

from dataclasses import replace

from gfflow.io.readers.formats import hdf5
from gfflow.io.readers.formats.hdf5_formats import bigdataviewer, imaris, minc
from gfflow.io.readers.interface import ReadOptions, StoredImage


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    name, layouts = (part or "").strip("/"), (imaris, bigdataviewer, minc)
    with hdf5.open_file(path) as file:
        if layout := next((each for each in layouts if each.holds(file, name)), None):
            found = layout.find_in(path, file, name or None, options)
        else:
            found = hdf5.find_in(path, file, part, options)
    return replace(found, paths=tuple(dict.fromkeys((path, *found.paths))))  # it may be a link
