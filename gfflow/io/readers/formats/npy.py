"""NumPy's .npy files. Only the header is parsed, so no pickle is ever loaded."""

from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.lib import format as npy

from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.readers.compressed_stream import CompressedStream
from gfflow.io.readers.interface import Derived, ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Raw


class _Reversed(Derived):
    """An array in Fortran order."""

    def __init__(self, stored: Raw) -> None:
        super().__init__(stored, "reversed")
        self.shape = stored.shape[::-1]

    def read(self, window: Region) -> np.ndarray:
        return self.stored.read(window[::-1]).T


@dataclass(frozen=True)
class NpyHeader:
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    length: int


def header_of(file: IO[bytes]) -> NpyHeader:
    is_first = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    return NpyHeader(*read(file), file.tell())


def array_at(
    path: str, header: NpyHeader, start: int, stream: CompressedStream | None = None
) -> Voxels:
    if header.dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled Python objects, which are never loaded. Save an array of "
            "numbers."
        )
    shape = header.shape[::-1] if header.is_fortran else header.shape
    stored = Raw(path, start + header.length, shape, header.dtype, stream)
    return _Reversed(stored) if header.is_fortran else stored


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with open(path, "rb") as file:
        return StoredImage("NumPy", array_at(path, header_of(file), 0), paths=(path,))
