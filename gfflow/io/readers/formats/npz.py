"""NumPy's .npz: .npy files in a zip file, which are read where they lie."""

import struct
import zipfile
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gfflow.errors import InputError
from gfflow.io.readers.compressed_stream import CompressedStream
from gfflow.io.readers.errors import choose, size_text
from gfflow.io.readers.formats.npy import array_at, header_of
from gfflow.io.readers.interface import ReadOptions, StoredImage


@dataclass
class _Inflater:
    """Inflates a member of a zip file, whose checksum is in the directory and not in the stream."""

    stream: Any
    expected: int
    checksum: int = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def copy(self) -> "_Inflater":
        return replace(self, stream=self.stream.copy())

    def decompress(self, packed: bytes, count: int) -> bytes:
        data = self.stream.decompress(packed, count)
        self.checksum = zlib.crc32(data, self.checksum)
        if self.stream.eof and self.checksum != self.expected:
            raise zlib.error("incorrect data check")
        return data


class _Member(CompressedStream):
    def __init__(self, path: str, start: int, size: int, checksum: int) -> None:
        super().__init__(path, start)
        self.size, self.checksum = size, checksum

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.start, self.size, self.checksum)

    def _decoder(self) -> Any:
        return _Inflater(zlib.decompressobj(-zlib.MAX_WBITS), self.checksum)

    def length(self, claimed: int) -> int:
        return self.size


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    headers, members = {}, {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if (name := member.filename.removesuffix(".npy")) != member.filename:
                with archive.open(member) as file:
                    headers[name], members[name] = header_of(file), member
    choices = {
        name: f"{size_text(header.shape)}  {header.dtype.name}"
        for name, header in headers.items()
        if len(header.shape) >= 2 or name == part
    }
    name = choose(path, "arrays", choices, part)
    member = members[name]
    with open(path, "rb") as file:
        file.seek(member.header_offset + 26)  # the lengths of its name and of its extra fields
        start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    if member.compress_type == zipfile.ZIP_STORED:
        voxels = array_at(path, headers[name], start)
        if headers[name].length + np.prod(voxels.shape) * voxels.dtype.itemsize > member.file_size:
            raise ValueError(f'"{name}" is shorter than its header says')
    elif member.compress_type == zipfile.ZIP_DEFLATED:
        stream = _Member(path, start, member.file_size, member.CRC)
        voxels = array_at(path, headers[name], 0, stream)
    else:
        raise InputError(f"{path}: its compression is not NumPy's. Save it with numpy.savez.")
    return StoredImage("NumPy archive", voxels, paths=(path,))
