"""The voxels of another library's array, which may be computed by Dask and may be masked."""

import sys
from collections.abc import Iterable
from functools import partial
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files.changes import dask_sources
from gfflow.io.pieces import assembled, pieces
from gfflow.io.readers.interface import Voxels
from gfflow.io.source import HASHED_VOXELS, HashedInPieces, Map, hashed

NAME = "The array"


def is_instance(given: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return isinstance(given, getattr(sys.modules.get(module), name, ()))


def is_masked_array(given: Any) -> bool:
    return is_instance(given, "numpy.ma", "MaskedArray")


def unmasked(block: Any, name: str, fills: bool) -> np.ndarray:
    """A plain array. A masked voxel is refused, or with `fills` becomes NaN."""
    if is_masked_array(block) and block.mask.any():
        if not fills:
            raise InputError(f"{name} has masked values. Fill them, or give nan= their value.")
        block = block.astype(np.result_type(block.dtype, "f4")).filled(np.nan)
    return np.asarray(block)


def _compute(array: Any) -> Any:
    """In the calling thread, which is one of the engine's, unless a cluster holds the chunks."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not (futures := distributed.futures_of(array)):
        return array.compute(scheduler="synchronous")
    try:
        distributed.get_worker()
    except ValueError:
        return (futures[0].client or distributed.get_client()).compute(array).result()
    with distributed.worker_client() as client:
        return client.compute(array).result()


class Sliced(Voxels):
    """Anything that gives an array when it is sliced. `name` and `fills` are for `unmasked`."""

    def __init__(self, array: Any, name: str = NAME, fills: bool = False) -> None:
        self.array, self.name, self.fills = array, name, fills
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        if hasattr(array, "chunksize"):  # Dask
            self.chunks = tuple(max(1, edge) for edge in array.chunksize)
        if fills and self.dtype.kind in "biu" and self._has_masked_voxel():
            self.dtype = np.result_type(self.dtype, "f4")

    def _has_masked_voxel(self) -> bool:
        """An array is read for this only if Dask or its first voxel shows that it has a mask."""
        has_mask = is_masked_array(getattr(self.array, "_meta", None))
        if not (has_mask or is_masked_array(self.block(boxes.whole([1] * len(self.shape))))):
            return False
        return any(np.ma.is_masked(self.block(window)) for window in self.windows())

    def windows(self) -> list[Region]:
        """All of the array, in pieces of whole chunks."""
        return pieces(boxes.whole(self.shape), self.chunks, HASHED_VOXELS)

    def block(self, window: Region) -> Any:
        """The voxels of `window`, with their mask if they have one."""
        block = self.array[window]
        if type(block) is np.ndarray:
            return block
        block = block.data if is_instance(block, "xarray", "Variable") else block
        return _compute(block) if is_instance(block, "dask.array", "Array") else block

    def read(self, window: Region) -> np.ndarray:
        block = self.block(window)
        if self.fills and self.dtype.kind != "f" and is_masked_array(block) and block.mask.any():
            raise InputError(
                f"{self.name} has masked values, though its first chunk has no mask. Convert it "
                'with .astype("float32"), so that nan= can fill them.'
            )
        return unmasked(block, self.name, self.fills)

    def fingerprint(self) -> str:
        windows = self.windows()
        return f"{hashed(self.read, windows)[:32]} {self.dtype.str} {windows[0]}"


class Computed(HashedInPieces, Sliced):
    """A Dask array. Its name does not follow the files behind it, so its values are hashed."""

    cost, is_computed = 200.0, True

    def __init__(self, array: Any, fills: bool) -> None:
        if np.isnan(array.shape).any():
            raise InputError(f"{NAME} has chunks of unknown size. Call .compute_chunk_sizes().")
        super().__init__(array, NAME, fills)
        piece = max(prod(array.chunksize), min(array.size, HASHED_VOXELS))
        self.workspace = 3 * piece * self.dtype.itemsize

    def windows(self) -> list[Region]:
        """The chunks may differ in size, as those of a slice do."""
        edges = [[0, *accumulate(sizes)] for sizes in self.array.chunks]
        count = HASHED_VOXELS // prod(self.chunks or ())
        return [
            tuple(slice(at[span.start], at[span.stop]) for at, span in zip(edges, box, strict=True))
            for box in pieces(boxes.whole(self.array.numblocks), None, count)
        ]

    def read(self, window: Region) -> np.ndarray:
        return assembled(super().read, window, self.dtype, self.chunks, HASHED_VOXELS)

    def fingerprint_on(self, map: Map) -> str:
        read = partial(Sliced.read, self)
        parts = map(partial(hashed, read), [[window] for window in self.windows()])
        return digest([*parts], self.dtype.str, self.array.chunks)

    def places(self) -> Iterable[str]:
        """Those of the images from `gfflow.open` that it is computed from."""
        opened = filter(None, map(dask_sources.get, getattr(self.array.dask, "layers", ())))
        return [place for source in opened for place in source.places()]
