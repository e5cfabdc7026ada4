"""PNG, a band of rows at a time, which no library offers."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import BinaryIO

import numpy as np

from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.voxel_stream import VoxelStream

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {1: 0, 3: 2, 4: 6}
"""By the number of channels."""
_SUBTRACT_LEFT = 1
"""The filter of every row."""


def refusal(spec: Spec) -> str | None:
    grid = spec.grid
    channels = grid.sizes.get("c", 1)
    is_picture = channels in (1, 3) or (channels == 4 and grid.is_rgb)
    if len(grid.axes) < 3 and grid.sizes.get("t", 1) == 1 and is_picture:
        return None
    sizes = ", ".join(f"{dim}={n}" for dim, n in grid.sizes.items())
    return (
        f"a PNG holds one 2D picture, grey or RGB, but this has {sizes}. Write a .tif, .nii.gz or "
        '.zarr, or pick a slice, time point or channel with the op "select".'
    )


def write(job: WriteJob) -> None:
    source = job.source
    spec, grid = source.spec, source.spec.grid
    across = grid.axes[-1] if len(grid.axes) == 2 else grid.dims[-1]
    width, channels = grid.sizes[across], grid.sizes.get("c", 1)
    is_plain = spec.dtype.name in ("uint8", "uint16", "bool")
    dtype = spec.dtype if is_plain else np.dtype("float64")
    stream = VoxelStream.of(job, source, "tzyxc", dtype, least=width * channels)
    depth, scale = np.dtype("u1" if dtype.itemsize == 1 else ">u2"), None
    if not is_plain:
        low, high, has_no_nan = job.once(partial(_range, stream))
        fits = spec.dtype.kind in "iu" and low >= 0 and high < 2**16
        if spec.port_type == "labels" and not fits:
            raise InputError(
                f"{job.shown}: a PNG holds labels from 0 to 65535, but these reach from {low:.0f} "
                f"to {high:.0f}. Write a .tif or a .zarr."
            )
        if not fits:
            depth, scale = np.dtype("u1"), (low, high)
            job.notices.append(
                f"{job.shown}: the {spec.dtype} values from {low:g} to {high:g} were scaled to 0 "
                f"to 255{'' if has_no_nan else ', with NaN as 0'}. A .tif would keep them."
            )
    job.once(partial(_write, job.path, _PngRows(stream, width, channels, depth, scale)))


def _range(stream: VoxelStream) -> tuple[float, float, bool]:
    """The least and greatest finite value, and whether none is NaN."""
    low, high, has_no_nan = np.inf, -np.inf, True
    for region in stream.regions():
        piece = stream.read(region)
        finite = np.isfinite(piece)
        low = min(low, piece.min(where=finite, initial=np.inf))
        high = max(high, piece.max(where=finite, initial=-np.inf))
        has_no_nan = has_no_nan and not np.isnan(piece).any()
    return (float(low), float(high), has_no_nan) if low <= high else (0.0, 0.0, has_no_nan)


@dataclass(frozen=True)
class _PngRows:
    stream: VoxelStream
    width: int
    channels: int
    depth: np.dtype
    scale: tuple[float, float] | None
    """The values that become 0 and 255."""

    def header(self) -> bytes:
        height = prod(self.stream.sizes.values()) // (self.width * self.channels)
        bits, colour = 8 * self.depth.itemsize, _COLOUR_TYPES[self.channels]
        return struct.pack(">IIBB3x", self.width, height, bits, colour)

    def bands(self) -> Iterator[np.ndarray]:
        """Filtered rows, each after the byte that names its filter."""
        pixel = self.channels * self.depth.itemsize
        for region in self.stream.regions():
            piece = self.stream.read(region)
            if piece.dtype == bool:
                piece = piece * np.uint8(255)
            elif self.scale:
                low, high = self.scale
                piece = np.fmin(np.fmax(piece, low), high)
                piece -= low
                piece *= 255 / (high - low or 1)
                np.rint(piece, out=piece)
            rows = piece.astype(self.depth).reshape(-1, self.width * self.channels).view("u1")
            band = np.empty((len(rows), 1 + rows.shape[1]), "u1")
            band[:, 0], band[:, 1:] = _SUBTRACT_LEFT, rows
            band[:, 1 + pixel :] -= rows[:, :-pixel]
            yield band


def _chunk(file: BinaryIO, name: bytes, data: bytes) -> None:
    check = zlib.crc32(data, zlib.crc32(name))
    file.writelines([struct.pack(">I", len(data)), name, data, struct.pack(">I", check)])


def _write(path: str, picture: _PngRows) -> None:
    deflate = zlib.compressobj(3)
    with open(path, "wb") as file:
        file.write(_SIGNATURE)
        _chunk(file, b"IHDR", picture.header())
        for band in picture.bands():
            _chunk(file, b"IDAT", deflate.compress(band.data))
        _chunk(file, b"IDAT", deflate.flush())
        _chunk(file, b"IEND", b"")
