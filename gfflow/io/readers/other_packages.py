"""Formats that another package reads: through the entry point "gfflow.readers", or bioio.

The name of an entry point is a suffix, and its value a function of a path. That gives an array, a
mapping from IDs to arrays, or None if the file is not of its format. See docs/formats.md.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from math import prod
from typing import Any

import numpy as np

from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files.stamps import change_stamp, fingerprint_files
from gfflow.io.pieces import assembled
from gfflow.io.readers.array_attributes import find_named
from gfflow.io.readers.calibration import calibrated, step_of, timed, with_stains
from gfflow.io.readers.errors import choose, choose_scene
from gfflow.io.readers.interface import ReadOptions, StoredImage
from gfflow.io.readers.reshaped import squeezed
from gfflow.io.readers.sliced import Sliced
from gfflow.io.xarray.coordinates import Coordinate

GROUP = "gfflow.readers"


class _Borrowed(Sliced):
    """What `opener` gives for a path. Each process opens it anew, so it need not pickle."""

    def __init__(
        self,
        opener: Callable[[], Any],
        array: Any,
        paths: tuple[str, ...],
        identity: Any,
        options: ReadOptions,
    ) -> None:
        self.opener, self.paths, self.identity = opener, paths, identity
        self.stamp = change_stamp(paths[0])
        super().__init__(_bare(array), paths[0], options.nan is not None)
        piece = max(prod(self.chunks or ()), min(prod(self.shape), 10**6))
        self.cost, self.workspace = 20.0, 3 * piece * self.dtype.itemsize

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"stamp": None, "array": None}

    def read(self, window: Region) -> np.ndarray:
        if self.stamp != (stamp := change_stamp(self.paths[0])):
            self.array, self.stamp = _bare(self.opener()), stamp
        return assembled(super().read, window, self.dtype, self.chunks, 10**6)

    def fingerprint(self) -> str:
        return fingerprint_files(self.paths, self.identity)


def _bare(array: Any) -> Any:
    """The data of a DataArray, without loading them."""
    if not hasattr(array, "variable"):
        return array
    return array.variable if array.chunks is None else array.data


@cache
def _entries() -> dict[str, EntryPoint]:
    return {entry.name.lower().lstrip("."): entry for entry in entry_points(group=GROUP)}


def entry_for(path: str) -> EntryPoint | None:
    """The reader whose suffix is the longest that fits."""
    fitting = [suffix for suffix in _entries() if path.lower().endswith(f".{suffix}")]
    return _entries()[max(fitting, key=len)] if fitting else None


def _by_entry(value: str, path: str, key: str | None) -> Any:
    given = EntryPoint("", value, GROUP).load()(path)
    return given if key is None else {str(name): given[name] for name in given}[key]


def find_by_entry(path: str, part: str | None, options: ReadOptions) -> StoredImage | None:
    if (entry := entry_for(path)) is None:
        return None
    try:
        reader = entry.load()
    except Exception as error:
        raise InputError(
            f"{path}: its reader {entry.value} cannot be loaded ({error}). Mend or uninstall it."
        ) from None
    if (array := reader(path)) is None:
        return None
    key = None
    if isinstance(array, Mapping):
        arrays = {str(name): each for name, each in array.items()}
        array = arrays[key := choose(path, "images", dict.fromkeys(arrays, ""), part, True)]
    elif part and part != options.series:
        raise InputError(f'{path}: holds one image, with no "{part}" in it. Leave that out.')
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        raise InputError(
            f"{path}: its reader {entry.value} gave no array. Report that to its maker."
        )
    attrs, names = dict(getattr(array, "attrs", {})), list(map(str, getattr(array, "dims", ())))
    paths = tuple(dict.fromkeys([path, *map(os.path.abspath, attrs.get("paths", ()))]))
    identity = entry.value, entry.dist and entry.dist.version, key
    voxels = _Borrowed(partial(_by_entry, entry.value, path, key), array, paths, identity, options)
    coordinates = {
        str(name): Coordinate(line.values, dict(line.attrs))
        for name, line in getattr(array, "coords", {}).items()
    }
    format = f"{entry.name} ({entry.module})"
    return replace(
        find_named(path, format, voxels, attrs, names, coordinates, options), paths=paths
    )


def _bioio_image(path: str, scene: int) -> Any:
    import bioio

    image = bioio.BioImage(path)
    image.set_scene(scene)
    return image.dask_data


def find_by_bioio(path: str, part: str | None, options: ReadOptions) -> StoredImage | None:
    """None if bioio is not installed, or has no plugin for the file."""
    try:
        import bioio
        from bioio_base.exceptions import UnsupportedFileFormatError
    except ImportError:
        return None
    try:
        image = bioio.BioImage(path)
    except UnsupportedFileFormatError:
        return None
    scenes = {k: (str(name), "") for k, name in enumerate(image.scenes)}
    image.set_scene(scene := choose_scene(path, "scenes", scenes, part))
    plugin = type(image.reader).__module__.partition(".")[0]
    identity = plugin, getattr(bioio, "__version__", ""), scene
    opener = partial(_bioio_image, path, scene)
    voxels = _Borrowed(opener, image.dask_data, (path,), identity, options)
    axes = "".join(dim.lower() if dim in "TCZYXS" else "?" for dim in image.dims.order)
    found = squeezed(StoredImage(f"bioio ({plugin})", voxels, axes, paths=(path,)))
    sizes = image.physical_pixel_sizes
    found = calibrated(found, {dim: step_of(getattr(sizes, dim.upper())) for dim in "xyz"}, options)
    names = [name for name in map(str, image.channel_names) if not name.startswith("Channel:")]
    interval: Any = getattr(image, "time_interval", None)
    seconds = interval.total_seconds() if hasattr(interval, "total_seconds") else None
    return timed(with_stains(found, names), {}, seconds)
