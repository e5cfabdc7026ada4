"""Arrays that the caller holds: NumPy, xarray, Dask, Zarr and h5py."""

import hashlib
import sys
from collections.abc import Iterable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.axis_names import letter_of
from gfflow.io.pieces import pieces
from gfflow.io.readers.interface import COLOURS, ReadOptions, StoredImage, Voxels, described
from gfflow.io.readers.ordered_source import OrderedSource
from gfflow.io.source import ArraySource, Source

NAME = "The array"
HASHED_VOXELS = 1_000_000


class _InMemory(OrderedSource, ArraySource):
    """An ArraySource, so that a cluster's workers get it through the store."""

    @property
    def array(self) -> np.ndarray:  # type: ignore[override]
        return self.read(boxes.whole(self.spec.grid.shape))

    def fingerprint(self) -> str:
        """Of the voxels as they are read, whatever their layout in memory."""
        regions = pieces(boxes.whole(self.spec.grid.shape), None, HASHED_VOXELS)
        return _digest(map(self.read, regions))


class _Indexed(Voxels):
    """Anything that gives an array when it is sliced."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, tuple(array.shape), np.dtype(array.dtype)

    def read(self, window: Region) -> np.ndarray:
        return np.asarray(self.array[window])

    def fingerprint(self) -> str:
        windows = pieces(boxes.whole(self.shape), self.chunks, HASHED_VOXELS)
        return f"{_digest(map(self.read, windows))} {self.dtype.str} {windows[0]}"


def _digest(blocks: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(np.ascontiguousarray(block).data)
    return digest.hexdigest()[:32]


class _Computed(_Indexed):
    """A Dask array. Its name does not follow the files behind it, so its values are hashed."""

    cost = 200.0

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise InputError(f"{NAME} has chunks of unknown size. Call .compute_chunk_sizes().")
        super().__init__(array)
        self.chunks = tuple(max(1, edge) for edge in array.chunksize)
        self.workspace = 3 * max(prod(self.chunks), min(array.size, 10**6)) * self.dtype.itemsize

    def read(self, window: Region) -> np.ndarray:
        out = np.empty(boxes.shape_of(window), self.dtype)
        for part in pieces(window, self.chunks, 10**6):
            out[boxes.within(part, window)] = _compute(self.array[part])
        return out


def _compute(array: Any) -> np.ndarray:
    """In the calling thread, which is one of the engine's, unless a cluster holds the chunks."""
    import dask

    distributed = sys.modules.get("distributed")
    if distributed is None or not (futures := distributed.futures_of(array)):
        return np.asarray(array.compute(scheduler=dask.get))
    try:
        distributed.get_worker()
    except ValueError:
        return np.asarray((futures[0].client or distributed.get_client()).compute(array).result())
    with distributed.worker_client() as client:
        return np.asarray(client.compute(array).result())


class _Sourced(Voxels):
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

    def fingerprint(self) -> str:
        return self.source.fingerprint()


def open_array(given: Any, options: ReadOptions, port_type: str | None) -> Source:
    if isinstance(given, Source):  # the options have been applied to it
        return _again(given, given.spec, ReadOptions(), port_type)
    if is_instance(given, "xarray", "Dataset"):
        if len(given.data_vars) != 1:
            raise InputError(
                f"The Dataset has the variables {', '.join(map(str, given.data_vars)) or 'none'}. "
                'Pick one, as dataset["NAME"].'
            )
        (given,) = given.data_vars.values()
    if is_instance(given, "xarray", "DataArray"):
        given, spec = _labelled(given, options, port_type)
        return _wrap(given, spec, replace(options, axes=None), port_type)
    if is_instance(given, "zarr", "Array") or is_instance(given, "zarr", "Group"):
        from gfflow.io.readers.formats.zarr import store

        return OrderedSource(NAME, store.find_held(given, options, _Indexed), options, port_type)
    if is_instance(given, "h5py", "Dataset"):
        from gfflow.io.readers.formats import hdf5

        return OrderedSource(NAME, hdf5.find_held(given, options, _Indexed), options, port_type)
    return _wrap(given, None, options, port_type)


def is_instance(given: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return isinstance(given, getattr(sys.modules.get(module), name, ()))


def _labelled(array: Any, options: ReadOptions, port_type: str | None) -> tuple[Any, Spec]:
    from gfflow.io.xarray.conversion import in_order, spec_of

    if array.dtype.kind not in "biuf":
        raise InputError(f"{NAME} holds {array.dtype.name} values. Give it real numbers.")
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
    if is_instance(array, "dask.array", "Array"):
        from gfflow.io.xarray.lazy_array import source_behind

        array, voxels = source_behind(array) or array, _Computed(array)
    elif is_instance(array, "xarray", "Variable"):
        voxels = _Indexed(array)
        voxels.cost = 20.0
    else:
        array = _as_numpy(array, options)
        voxels = _Indexed(array)
    if isinstance(array, Source):
        return _again(array, spec or array.spec, options, port_type)
    found = described("array", voxels, spec) if spec else StoredImage("array", voxels)
    if isinstance(array, np.ndarray):
        return _InMemory(NAME, found, options, port_type)
    return OrderedSource(NAME, found, options, port_type)


def _as_numpy(given: Any, options: ReadOptions) -> np.ndarray:
    if is_instance(given, "numpy.ma", "MaskedArray") and given.mask.any():
        if options.nan is None:
            raise InputError(f"{NAME} has masked values. Fill them, or give nan= their value.")
        given = given.astype(np.result_type(given.dtype, "f4")).filled(np.nan)
    try:
        array = np.asarray(given)
    except (ValueError, TypeError) as error:
        raise InputError(f"The input is no array of numbers: {error}") from None
    if array.dtype.kind in "OUS" and not isinstance(given, np.ndarray):
        raise InputError(
            f"The input is a {type(given).__name__}. Give a path, or a NumPy, xarray, Dask, Zarr "
            "or h5py array."
        )
    return array


def _again(source: Source, spec: Spec, options: ReadOptions, port_type: str | None) -> Source:
    """`source` itself, unless `spec`, `options` or `kind` say something new of it."""
    if spec == source.spec and port_type in (None, spec.port_type) and options == ReadOptions():
        return source
    found = described("array", _Sourced(source), spec)
    found = replace(found, paths=source.paths, notes=source.notes)
    opener = _InMemory if isinstance(source, ArraySource) else OrderedSource
    return opener(getattr(source, "name", NAME), found, options, port_type)
