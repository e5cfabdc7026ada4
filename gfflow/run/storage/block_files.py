"""The file of a block on disk: its voxels, their checksums, and what makes it a Zarr shard.

    voxels      uncompressed, in C order, little-endian
    checksums   for each SEGMENT of those bytes, its 64-bit XXH3
    index       two 64-bit numbers: the offset of the voxels (0), and their length

To Zarr this is a shard of one chunk, and the checksums lie in space that the shard does not use. A
read checks only the segments that it touches, so a halo still costs little more than its own bytes.
Each checksum is seeded with the block's name and the segment's number, so bytes that are whole but
in the wrong place fail too.
"""

import mmap
import os
import struct
import time
from functools import lru_cache
from math import prod
from typing import BinaryIO

import numpy as np
from xxhash import xxh3_64_intdigest

from gfflow.core.grid import Region
from gfflow.io.files.memory_map import SEGMENT, copy_window

SETTLED_NANOSECONDS = 50_000_000
"""A file that was written more recently could be written again within one tick of its clock."""

_LITTLE = {"name": "bytes", "configuration": {"endian": "little"}}


class Mismatch(ValueError):
    """The file is not as it was written."""


def codecs(shape: tuple[int, ...]) -> list[dict[str, object]]:
    """What Zarr's metadata say of a block of this shape."""
    shard = {"chunk_shape": shape, "codecs": [_LITTLE], "index_codecs": [_LITTLE]}
    return [{"name": "sharding_indexed", "configuration": shard | {"index_location": "end"}}]


def file_bytes(voxel_bytes: int) -> int:
    return voxel_bytes + 8 * -(-voxel_bytes // SEGMENT) + 16


def _seed(name: str) -> int:
    return xxh3_64_intdigest(name.encode()) >> 1


def seal(content: np.ndarray, voxel_bytes: int, name: str) -> None:
    """Fill in what follows the voxels in `content`, which has the bytes of the whole file."""
    voxels, seed = content.data[:voxel_bytes], _seed(name)
    starts = enumerate(range(0, voxel_bytes, SEGMENT))
    sums = [xxh3_64_intdigest(voxels[at : at + SEGMENT], seed + n) for n, at in starts]
    struct.pack_into(f"<{len(sums) + 2}Q", content.data, voxel_bytes, *sums, 0, voxel_bytes)


@lru_cache(2**13)
def _checked(reader: str, path: str, stamp: tuple[int, ...], segments: int) -> bytearray:
    """For each segment, whether `reader` has found it sound since the file was last written."""
    return bytearray(segments)


class _Checker:
    def __init__(self, file: BinaryIO, voxel_bytes: int, name: str, reader: str | None) -> None:
        stat, count = os.fstat(file.fileno()), -(-voxel_bytes // SEGMENT)
        file.seek(voxel_bytes)
        if stat.st_size != file_bytes(voxel_bytes) or len(sums := file.read(8 * count)) < 8 * count:
            raise Mismatch(name)
        self.sums = struct.unpack(f"<{count}Q", sums)
        self.voxel_bytes, self.name, self.seed = voxel_bytes, name, _seed(name)
        self.done = bytearray(count)
        if reader and time.time_ns() - stat.st_mtime_ns > SETTLED_NANOSECONDS:
            stamp = stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns
            self.done = _checked(reader, file.name, stamp, count)

    def __call__(self, mapped: mmap.mmap | bytes, offset: int, start: int, stop: int) -> None:
        """Check bytes `start` to `stop` of the file, of which `mapped` has those from `offset`."""
        end = -(-stop // SEGMENT)
        if (first := self.done.find(0, start // SEGMENT, end)) < 0:
            return
        view, done = memoryview(mapped)[: self.voxel_bytes - offset], self.done
        for n in range(first, end):
            if not done[n]:
                at = n * SEGMENT - offset
                if xxh3_64_intdigest(view[at : at + SEGMENT], self.seed + n) != self.sums[n]:
                    raise Mismatch(self.name)
                done[n] = 1


def read(
    path: str, name: str, reader: str, shape: tuple[int, ...], window: Region, out: np.ndarray
) -> None:
    """Copy `window` of a block into `out`. One `reader` checks each segment once."""
    dtype = out.dtype.newbyteorder("<")
    with open(path, "rb", buffering=0) as file:
        check = _Checker(file, prod(shape) * dtype.itemsize, name, reader)
        copy_window(file.fileno(), 0, shape, dtype, window, out, check)


def check(path: str, name: str, voxel_bytes: int) -> None:
    """Check all of a block. It is not mapped, as a bad sector would then end the process."""
    with open(path, "rb", buffering=0) as file:
        checker = _Checker(file, voxel_bytes, name, None)
        file.seek(0)
        for start in range(0, voxel_bytes, 16 * SEGMENT):
            content = file.read(16 * SEGMENT)
            checker(content, start, start, min(start + 16 * SEGMENT, voxel_bytes))
