"""Voxels that follow one another in a file, plain or in one compressed stream."""

import os
import re
from collections.abc import Iterable
from math import prod
from pathlib import Path

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files import memory_map
from gfflow.io.files.stamps import fingerprint_files
from gfflow.io.pieces import assembled
from gfflow.io.readers.compressed_stream import CompressedStream
from gfflow.io.readers.errors import damaged
from gfflow.io.readers.interface import Derived, Voxels

PIECE_VOXELS = 500_000


class Raw(Voxels):
    """A C-ordered array at `offset` of a file, or of what a `CompressedStream` of it gives."""

    def __init__(
        self,
        path: str,
        offset: int,
        shape: tuple[int, ...],
        dtype: np.dtype,
        stream: CompressedStream | None = None,
    ) -> None:
        self.path, self.offset, self.stream = path, int(offset), stream
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        size = prod(self.shape) * self.dtype.itemsize
        if offset < 0 or min(self.shape, default=0) < 0:
            raise damaged(path, "its header gives a negative size, or more than the file holds")
        self.end = self.offset + size
        held = stream.length(self.end) if stream else os.path.getsize(path)
        if held < self.end:
            raise damaged(path, f"its header needs {self.end} bytes, but it holds {held}")
        self.surplus = held - self.end
        self.workspace = min(size, memory_map.MAP_BYTES)
        if stream:
            self.sequential, self.cost = True, stream.cost * self.dtype.itemsize
            self.workspace += stream.workspace

    def read(self, window: Region) -> np.ndarray:
        out = np.empty(boxes.shape_of(window), self.dtype)
        if self.stream:
            with self.stream.held():
                self._inflate(self.stream, self.offset, self.shape, window, out)
        else:
            memory_map.read_window(self.path, self.offset, self.shape, self.dtype, window, out)
        return out

    def _inflate(
        self,
        stream: CompressedStream,
        offset: int,
        shape: tuple[int, ...],
        window: Region,
        out: np.ndarray,
    ) -> None:
        stride, span = prod(shape[1:]) * self.dtype.itemsize, window[0]
        step = max(1, memory_map.MAP_BYTES // stride)
        for start in range(span.start, span.stop, step):
            first, at = offset + start * stride, start - span.start
            if stride > memory_map.MAP_BYTES:
                self._inflate(stream, first, shape[1:], window[1:], out[at])
                continue
            rows = np.empty((min(step, span.stop - start), *shape[1:]), self.dtype)
            stream.read_into(first, rows, is_last=first + rows.nbytes == self.end)
            out[at : at + len(rows)] = rows[:, *window[1:]]

    def fingerprint(self) -> str:
        layout = self.offset, self.shape, self.dtype.str, self.stream and self.stream.start
        return fingerprint_files([self.path], layout)


class Scaled(Derived):
    """slope × stored + intercept, in floats. A stored value among `missing` gives NaN."""

    def __init__(
        self, stored: Voxels, slope: float, intercept: float, missing: tuple[float, ...] = ()
    ) -> None:
        super().__init__(stored, (slope, intercept, missing))
        self.slope, self.intercept, self.missing = slope, intercept, missing
        self.dtype = np.result_type(stored.dtype, "float32")
        piece = max(PIECE_VOXELS, prod(self.chunks or ()))
        self.workspace += min(piece, prod(self.shape)) * (9 + stored.dtype.itemsize)

    def read(self, window: Region) -> np.ndarray:
        return assembled(self._scaled, window, self.dtype, self.chunks, PIECE_VOXELS)

    def _scaled(self, window: Region) -> np.ndarray:
        stored = self.stored.read(window)
        values = np.multiply(stored, self.slope, dtype="float64")
        values += self.intercept
        for value in self.missing:
            values[stored == value] = np.nan
        return values


class Parsed(Voxels):
    """Numbers written as text from `offset` of a file on. They are held whole."""

    cost = 100.0

    def __init__(self, path: str, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.path, self.offset, self.shape = path, offset, shape
        self.dtype, self.chunks = np.dtype(dtype).newbyteorder("="), shape
        self.sequential, self.workspace = True, 8 * prod(shape) + 2 * os.path.getsize(path)
        self._values().reshape(shape)

    def _values(self) -> np.ndarray:
        text = Path(self.path).read_bytes()[self.offset :].replace(b",", b" ")
        values = np.fromstring(text, "float64" if self.dtype.kind == "f" else "int64", sep=" ")
        if len(values) != (count := prod(self.shape)):
            raise damaged(self.path, f"its header needs {count} values, it holds {len(values)}")
        return values

    def read(self, window: Region) -> np.ndarray:
        return self._values().reshape(self.shape)[window].astype(self.dtype)

    def fingerprint(self) -> str:
        return fingerprint_files([self.path], self.offset, self.shape, self.dtype.str)


def companion(header: str, name: str) -> str:
    """The path of a data file that a header names."""
    path = os.path.abspath(os.path.join(os.path.dirname(header), name))
    if not os.path.isfile(path):
        raise InputError(f"{header}: its data file {name} is missing. Put it beside the header.")
    return path


def listed_files(field: str, lines: list[str]) -> Iterable[str]:
    """The data files of NRRD and MetaImage: a name, "LIST" then `lines`, or "s%d.raw 1 9 1"."""
    if re.fullmatch(r"LIST( +\d+D?)?", field):
        return [line.strip() for line in lines if line.strip()]
    if match := re.fullmatch(r"(.*%\d{0,2}d.*?) +(-?\d+) +(-?\d+) +(-?\d+)( +\d+)?", field):
        first, last, step = map(int, match.groups()[1:4])
        return (match[1] % k for k in range(first, last + (1 if step > 0 else -1), step))
    return [field]
