"""One gzip stream whose pieces are compressed in parallel.

It is a single member, since some readers stop at the end of the first. Each piece ends on a byte
boundary without a final block, so the pieces can simply be joined.
"""

import os
import shutil
import struct
import tempfile
import zlib
from functools import partial

from gfflow.core.grid import Region
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.voxel_stream import VoxelStream

_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\4\xff"  # no name and no date
_FINAL_BLOCK = b"\3\0"
_SAMPLE_BYTES = 2**15
_CRC_POLYNOMIAL = 0xEDB88320


def write_gzip(
    job: WriteJob, stream: VoxelStream, *, before: bytes = b"", inside: bytes = b""
) -> None:
    """Write `before` as it is, then `inside` and the voxels compressed."""
    folder, regions = tempfile.mkdtemp(dir=job.scratch), list(stream.regions())
    done = job.map(partial(_write_piece, stream, folder), enumerate(regions), len(regions))
    crc, length = zlib.crc32(inside), len(inside)
    for _, piece_crc, piece_length in sorted(done):
        crc, length = _advanced(crc, piece_length) ^ piece_crc, length + piece_length
    head = before + _GZIP_HEADER + _deflated(memoryview(inside))
    tail = _FINAL_BLOCK + struct.pack("<II", crc, length % 2**32)
    pieces = [os.path.join(folder, str(number)) for number in range(len(regions))]
    job.context.map(partial(_join, head, pieces, tail), [job.path], 1, "")


def _deflated(data: memoryview) -> bytes:
    # Searching noise for repeats takes most of the time and finds none.
    sample = data[len(data) // 2 :][:_SAMPLE_BYTES]
    is_noisy = len(zlib.compress(sample, 1)) > 0.6 * len(sample)
    strategy = zlib.Z_RLE if is_noisy else zlib.Z_DEFAULT_STRATEGY
    deflate = zlib.compressobj(1, wbits=-15, strategy=strategy)
    return deflate.compress(data) + deflate.flush(zlib.Z_SYNC_FLUSH)


def _write_piece(
    stream: VoxelStream, folder: str, piece: tuple[int, Region]
) -> tuple[int, int, int]:
    number, region = piece
    data = stream.read(region).reshape(-1).view("u1").data
    with open(os.path.join(folder, str(number)), "wb") as file:
        file.write(_deflated(data))
    return number, zlib.crc32(data), len(data)


def _join(head: bytes, pieces: list[str], tail: bytes, path: str) -> None:
    with open(path, "wb") as file:
        file.write(head)
        for name in pieces:
            with open(name, "rb") as piece:
                shutil.copyfileobj(piece, file)
        file.write(tail)


def _advanced(crc: int, length: int) -> int:
    """What a CRC adds to that of the `length` bytes after it: crc · x^(8 length), modulo P."""
    power = 1 << 23  # x⁸; the highest bit is x⁰
    while length:
        crc = _product(crc, power) if length & 1 else crc
        power, length = _product(power, power), length >> 1
    return crc


def _product(a: int, b: int) -> int:
    total = 0
    for bit in reversed(range(32)):
        total ^= b * (a >> bit & 1)
        b = b >> 1 ^ _CRC_POLYNOMIAL * (b & 1)
    return total
