"""Arrays that the caller holds: NumPy, xarray, Dask, Zarr and h5py."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.axis_names import letter_of
from gfflow.io.readers import sliced
from gfflow.io.readers.interface import COLOURS, ReadOptions, StoredImage, Voxels, described
from gfflow.io.readers.ordered_source import OrderedSource
from gfflow.io.source import ArraySource, HashedInPieces, Map, Source


class _InMemory(OrderedSource, ArraySource):
    """An ArraySource, so that a cluster's workers get it through the store."""

    def fingerprint_on(self, map: Map) -> str:
        return ArraySource.fingerprint(self)


class _Sourced(HashedInPieces, Voxels):
    """The voxels of a Source, to be described anew."""

    def __init__(self, source: Source) -> None:
        spec = source.spec
        self.source, self.shape, self.dtype = source, spec.shape, spec.dtype
        self.chunks = source.chunks and spec.components + source.chunks
        self.sequential, self.cost = source.sequential, source.cost
        self.workspace = source.workspace

    def read(self, window: Region) -> np.ndarray:
        rank = len(self.source.spec.components)
        return self.source.read(window[rank:])[window[:rank]]

    def fingerprint_on(self, map: Map) -> str:
        return self.source.fingerprint_on(map)


def open_array(given: Any, options: ReadOptions, port_type: str | None) -> Source:
    if isinstance(given, Source):  # the options have been applied to it
        return _again(given, given.spec, ReadOptions(), port_type)
    if sliced.is_instance(given, "xarray", "Dataset"):
        if len(given.data_vars) != 1:
            raise InputError(
                f"The Dataset has the variables {', '.join(map(str, given.data_vars)) or 'none'}. "
                'Pick one, as dataset["NAME"].'
            )
        (given,) = given.data_vars.values()
    if sliced.is_instance(given, "xarray", "DataArray"):
        given, spec = _labelled(given, options, port_type)
        return _wrap(given, spec, replace(options, axes=None), port_type)
    if sliced.is_instance(given, "zarr", "Array") or sliced.is_instance(given, "zarr", "Group"):
        from gfflow.io.readers.formats.zarr import store

        return OrderedSource(sliced.NAME, store.find_held(given, options), options, port_type)
    if sliced.is_instance(given, "h5py", "Dataset"):
        from gfflow.io.readers.formats import hdf5

        return OrderedSource(sliced.NAME, hdf5.find_held(given, options), options, port_type)
    return _wrap(given, None, options, port_type)


def _labelled(array: Any, options: ReadOptions, port_type: str | None) -> tuple[Any, Spec]:
    from gfflow.io.xarray.conversion import in_order, spec_of

    if array.dtype.kind not in "biuf":
        raise InputError(f"{sliced.NAME} holds {array.dtype.name} values. Give it real numbers.")
    last = options.axes or str(array.dims[-1] if array.ndim else "").lower()
    is_colour = "s" in (options.axes or "") or letter_of(last) == "s" or last[-1:] == "c"
    array = in_order(array, port_type, options.axes and options.axes.replace("s", "c"))
    spec = spec_of(array, port_type if port_type in ("vector", "tensor") else None)
    if is_colour and not spec.grid.channels and (count := spec.grid.sizes.get("c")) in (3, 4):
        spec = replace(spec, grid=replace(spec.grid, channels=COLOURS[:count]))
    # xarray reads a file that it has opened without Dask only as far as it is sliced.
    is_on_disk = array.chunks is None and not getattr(array.variable, "_in_memory", True)
    return array.variable if is_on_disk else array.data, spec


def _wrap(array: Any, spec: Spec | None, options: ReadOptions, port_type: str | None) -> Source:
    voxels: Voxels
    fills, opener = options.nan is not None, OrderedSource
    if sliced.is_instance(array, "dask.array", "Array"):
        from gfflow.io.xarray.lazy_array import source_behind

        if source := source_behind(array):
            return _again(source, spec or source.spec, options, port_type)
        voxels = sliced.Computed(array, fills)
    elif sliced.is_instance(array, "xarray", "Variable"):
        voxels = sliced.Sliced(array, sliced.NAME, fills)
        voxels.cost = 20.0
    else:
        voxels, opener = sliced.Sliced(_as_numpy(array, fills)), _InMemory
        voxels.caller_array = voxels.array
    found = described("array", voxels, spec) if spec else StoredImage("array", voxels)
    return opener(sliced.NAME, found, options, port_type)


def _as_numpy(given: Any, fills: bool) -> np.ndarray:
    try:
        array = np.asanyarray(_with_masks(given))
    except (ValueError, TypeError) as error:
        raise InputError(f"The input is no array of numbers: {error}") from None
    if array.dtype.kind in "OUS" and not isinstance(given, np.ndarray):
        raise InputError(
            f"The input is a {type(given).__name__}. Give a path, or a NumPy, xarray, Dask, Zarr "
            "or h5py array."
        )
    return sliced.unmasked(array, sliced.NAME, fills)


def _with_masks(given: Any) -> Any:
    """`given`, as one masked array if its items or slices are masked. NumPy would drop that."""
    if isinstance(given, np.ndarray):
        return given
    if isinstance(given, list | tuple):
        if not given or np.isscalar(given[0]):
            return given
        items = [_with_masks(item) for item in given]
        return np.ma.stack(items) if any(map(sliced.is_masked_array, items)) else items
    given = given.data if sliced.is_instance(given, "xarray", "DataArray") else given
    if sliced.is_instance(given, "dask.array", "Array"):
        return given.compute()
    first = None
    with suppress(Exception):  # not every array can be sliced
        first = given[(slice(0, 1),) * len(given.shape)]
    return given[boxes.whole(given.shape)] if sliced.is_masked_array(first) else given


def _again(source: Source, spec: Spec, options: ReadOptions, port_type: str | None) -> Source:
    """`source` itself, unless `spec`, `options` or `port_type` say something new of it."""
    if spec == source.spec and port_type in (None, spec.port_type) and options == ReadOptions():
        return source
    found = described("array", _Sourced(source), spec)
    found = replace(found, paths=source.paths, notes=source.notes)
    opener = _InMemory if isinstance(source, ArraySource) else OrderedSource
    return opener(getattr(source, "name", sliced.NAME), found, options, port_type)
