"""What the engine needs of an image that it reads."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.io.paging import as_whole
from gfflow.io.pieces import pieces

HASHED_VOXELS = 1_000_000
"""Voxels are hashed about this many at a time."""
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Gives a function's result for each item, in order. It may run the function in other processes."""


class Readable(ABC):
    """What a `Source` has in common with the `Voxels` of a reader. Either may wrap others."""

    chunks: tuple[int, ...] | None = None
    """By axis of a region, the pieces that are decoded whole, however little of one is needed."""
    sequential: bool = False
    """Reading is cheap only from front to back. One thread then copies it to the store, once."""
    cost: float = 0.0
    """The rough time to decode a voxel, in ns. Expensive sources are stored, not read again."""
    workspace: int = 0
    """The bytes that a read takes beside its result."""
    caller_array: np.ndarray | None = None
    """The caller's array in memory, in the layer that reads it."""
    is_computed: bool = False
    """Whether this layer is a Dask array."""

    @abstractmethod
    def read(self, region: Region, /) -> np.ndarray:
        """The voxels in `region`. The caller does not change them."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest that changes with the voxels that `read` gives. It reveals nothing else."""

    def fingerprint_on(self, map: Map) -> str:
        """The same digest. The pieces of a Dask array are computed and hashed through `map`."""
        return self.fingerprint()

    def wrapped(self) -> Sequence["Readable"]:
        """What it reads from: by default, every attribute that is a `Readable`."""
        values = [*vars(self).values()]  # another thread may add one
        return [each for each in values if Readable in type(each).__mro__]  # isinstance is slow

    def all_layers(self) -> Iterator["Readable"]:
        """Itself, and all that it wraps, from the outside in."""
        yield self
        for each in self.wrapped():
            yield from each.all_layers()

    def places(self) -> Iterable[str]:
        """The files, folders or URLs in which a write may change its voxels, as far as it knows."""
        return [place for each in self.wrapped() for place in each.places()]


class HashedInPieces(Readable):
    """A Dask array or a wrapper. It defines `fingerprint_on`, and `fingerprint` follows."""

    @abstractmethod
    def fingerprint_on(self, map: Map) -> str: ...

    def fingerprint(self) -> str:
        return self.fingerprint_on(map)


class Source(Readable):
    """An array that is read a window at a time.

    A region has a slice for each axis of the grid, and `read` gives all components in it. A source
    is small when pickled (it holds paths, not voxels or open files), and may be read from several
    threads at once unless it is `sequential`.
    """

    spec: Spec
    """In native byte order, with axes in the order t, c, z, y, x."""
    notes: tuple[str, ...] = ()
    """What the user should know about how this was read."""
    paths: tuple[str, ...] = ()
    """The files, folders or URLs behind it, which no output may replace."""
    filled: "Source | None" = None
    """In a stored copy of an input, the mask of the voxels that were NaN in the original."""
    opening: Any = None
    """The `changes.Opening` of a source that `open_source` has found in files."""

    def places(self) -> Iterable[str]:
        return super().places() or self.paths


class ArraySource(Source):
    """An array in memory, whose axes are already in order."""

    def __init__(self, array: np.ndarray, spec: Spec) -> None:
        self.caller_array, self.spec = array, spec

    @property
    def array(self) -> np.ndarray:
        """The array itself; or all voxels, of a subclass that wraps another source."""
        held = self.caller_array
        return self.read(boxes.whole(self.spec.grid.shape)) if held is None else held

    @array.setter
    def array(self, array: np.ndarray) -> None:
        self.caller_array = array

    def read(self, region: Region) -> np.ndarray:
        return self.array[boxes.last_axes(region)].astype(self.spec.dtype, copy=False)

    def fingerprint(self) -> str:
        """Of the voxels as they are read, whatever their layout in memory."""
        regions = pieces(boxes.whole(self.spec.grid.shape), None, HASHED_VOXELS)
        return hashed(self.read, regions)[:32]


def hashed(read: Callable[[Region], np.ndarray], regions: Iterable[Region]) -> str:
    """The SHA-256 of the voxels in `regions`."""
    total = hashlib.sha256()
    for region in regions:
        total.update(np.ascontiguousarray(read(region)).data)
    return total.hexdigest()


@dataclass(frozen=True)
class Values:
    """A scalar, table or mesh: one item for each of `spec.grid.batch_indices()`."""

    spec: Spec
    stored: list[Any]
    """The items. A table or mesh among them may be `Pages`, which are read only when used."""

    @cached_property
    def items(self) -> list[Any]:
        """The items, each in one piece."""
        return [as_whole(item) for item in self.stored]

    def loaded(self) -> "Values":
        """The same values, with no more need of the store."""
        return Values(self.spec, self.items)
