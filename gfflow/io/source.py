"""What the engine needs of an image that it reads."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.io.paging import as_whole

HASHED_BYTES = 256_000_000


class Source(ABC):
    """An array that is read a window at a time.

    A source is small when pickled (it holds paths, not voxels or open files), and may be read from
    several threads at once unless it is `sequential`.
    """

    spec: Spec
    """In native byte order, with axes in the order t, c, z, y, x."""
    chunks: tuple[int, ...] | None = None
    """By axis of the grid, the pieces that are decoded whole, however little of one is needed."""
    sequential: bool = False
    """Reading is cheap only from front to back. One thread then copies it to the store, once."""
    cost: float = 0.0
    """The rough time to decode a voxel, in ns. Expensive sources are stored, not read again."""
    workspace: int = 0
    """The bytes that a read takes beside its result."""
    notes: tuple[str, ...] = ()
    """What the user should know about how this was read."""
    paths: tuple[str, ...] = ()
    """The files, folders or URLs behind it, which no output may replace."""
    filled: "Source | None" = None
    """In a stored copy of an input, the mask of the voxels that were NaN in the original."""
    opening: Any = None
    """The `changes.Opening` of a source that `open_source` has found in files."""

    @abstractmethod
    def read(self, region: Region) -> np.ndarray:
        """All components of the voxels in `region`, which has a slice for each axis of the grid."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest that changes with the voxels that `read` gives. It reveals nothing else."""


class ArraySource(Source):
    """An array in memory, whose axes are already in order."""

    def __init__(self, array: np.ndarray, spec: Spec) -> None:
        self.array, self.spec = array, spec

    def read(self, region: Region) -> np.ndarray:
        return self.array[boxes.last_axes(region)].astype(self.spec.dtype, copy=False)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        rows = [1] * (len(self.spec.grid.shape) - 2) + [1024, 2**14]
        for region in boxes.tiles(boxes.whole(self.spec.grid.shape), rows[-self.array.ndim :]):
            digest.update(np.ascontiguousarray(self.read(region)).data)
        return digest.hexdigest()[:32]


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


def change_stamp(path: str) -> tuple[int, int, int]:
    """Every write to a file moves this, so it tells whether what was read of it still holds."""
    stat = os.stat(path)
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def fingerprint_files(paths: Iterable[Path], *how: Any) -> str:
    """A digest of some files, in order, and of `how` they are read.

    Up to HASHED_BYTES in all it follows their content. Beyond that, reading them would cost as
    much as a stage, so it follows size, inode and both change times, which every write moves.
    """
    stats = [(path, path.stat()) for path in paths]
    digest = hashlib.sha256(repr(how).encode())
    small = sum(stat.st_size for _, stat in stats) <= HASHED_BYTES
    for path, stat in stats:
        if small:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        else:
            marks = stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns
            digest.update(repr(marks).encode())
    return digest.hexdigest()[:32]
