"""NumPy's .npy files. Only the header is parsed, so no pickle is ever loaded."""

import numpy as np
from numpy.lib import format as npy

from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Raw
from gfflow.io.source import fingerprint_files


class _Reversed(Voxels):
    """An array in Fortran order."""

    def __init__(self, stored: Raw) -> None:
        self.read_like(stored)
        self.stored, self.shape = stored, stored.shape[::-1]

    def read(self, window: Region) -> np.ndarray:
        return self.stored.read(window[::-1]).T

    def fingerprint(self) -> str:
        return fingerprint_files((), self.stored.fingerprint(), "reversed")


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with open(path, "rb") as file:
        is_first = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, is_fortran, dtype = read(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled Python objects, which are never loaded. Save an array of "
            "numbers."
        )
    stored = Raw(path, offset, shape[::-1] if is_fortran else shape, dtype)
    return StoredImage("NumPy", _Reversed(stored) if is_fortran else stored, paths=(path,))
