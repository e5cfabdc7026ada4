"""The tiles ("subblocks") of a CZI file, and windows of the image that they make.

czifile reads the directory. The tiles are decoded here, since the czifile that runs on Python 3.11
lacks Zstandard, which ZEN now writes, and since an uncompressed tile need not be read whole.
"""

import struct
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import IO, Any

import imagecodecs
import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files import memory_map
from gfflow.io.files.stamps import change_stamp, fingerprint_files
from gfflow.io.readers.errors import damaged, library
from gfflow.io.readers.interface import Voxels

AXES = "TCZYX"
SceneKey = tuple[tuple[str, int], ...]
"""The index along each other dimension: scene, view, illumination, phase, rotation and block."""

_PIXELS = {0: "u1", 1: "u2", 2: "f4", 3: "3u1", 4: "3u2", 8: "3f4", 9: "4u1", 12: "i4", 13: "f8"}
_RAW, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6


def open_file(path: str) -> Any:
    return library("czifile", path, "microscopy").CziFile(path)


@dataclass(frozen=True)
class Tiles:
    """Those of one scene, in the order in which they are drawn. The arrays have a row for each."""

    positions: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    pixels: frozenset[str]
    """Their dtypes, after the number of samples if they are colours."""
    is_compressed: bool


def _dimensions(entry: Any) -> dict[str, tuple[int, int, int]]:
    """The start, the size and the stored size of a tile along each dimension."""
    if hasattr(entry, "dimension_entries"):  # czifile 2019
        return {
            d.dimension: (d.start, d.size, d.stored_size or d.size) for d in entry.dimension_entries
        }
    spans = zip(entry.start, entry.shape, entry.stored_shape, strict=True)
    found = dict(zip(entry.dims[:-1], spans, strict=False))  # the last counts the samples
    indices = {"S": entry.scene_index, "M": entry.mosaic_index}
    return found | {dim: (index, 1, 1) for dim, index in indices.items() if index >= 0}


def _pixel(entry: Any) -> str:
    if isinstance(entry.dtype, str):  # czifile 2019, which takes the 64-bit type for integers
        return entry.dtype.lstrip("<").replace("i8", "f8")
    return _PIXELS.get(int(entry.pixel_type), "complex")


@lru_cache(maxsize=2)
def _scenes(path: str, stamp: tuple[int, ...]) -> dict[SceneKey, Tiles]:
    rows: dict[SceneKey, list[Any]] = {}
    with open_file(path) as file:
        if file.header.file_part or any(entry.file_part for entry in file.subblock_directory):
            raise InputError(f"{path}: is spread over several files. Save it in ZEN as one.")
        if not 0 < file.header.directory_position < stamp[0]:
            raise damaged(path, "its directory of tiles is missing")
        for entry in file.subblock_directory:
            spans = _dimensions(entry)
            if any(stored > size for _, size, stored in spans.values()):
                raise InputError(
                    f"{path}: its tiles are stored finer than its grid, as after PALM. Export it "
                    "from ZEN as OME-TIFF."
                )
            if any(stored < size for _, size, stored in spans.values()):
                continue  # a coarser level of the pyramid
            if entry.file_position >= stamp[0]:
                raise damaged(path, "a tile lies beyond its end")
            scene = tuple((d, spans[d][0]) for d in sorted(spans) if d not in f"{AXES}M")
            start, size, _ = zip(*(spans.get(dim, (0, 1, 1)) for dim in AXES), strict=True)
            order = spans.get("M", (0,))[0], entry.file_position
            rows.setdefault(scene, []).append(
                (order, start, size, _pixel(entry), entry.compression)
            )
    scenes = {}
    for scene in sorted(rows, key=lambda scene: (dict(scene).get("S", 0), scene)):
        orders, starts, sizes, pixels, packings = zip(*sorted(rows[scene]), strict=True)
        corners = np.array(starts, "i8")
        positions = np.array(orders, "i8")[:, 1]
        scenes[scene] = Tiles(positions, corners, corners + sizes, frozenset(pixels), any(packings))
    return scenes


def scenes_of(path: str) -> dict[SceneKey, Tiles]:
    return _scenes(path, change_stamp(path))


class Mosaic(Voxels):
    """The axes are t, c, z, y, x and the samples. Where there is no tile, the value is 0."""

    def __init__(self, path: str, scene: SceneKey) -> None:
        tiles = scenes_of(path)[scene]
        counts = {int(pixel[:-2] or 1) for pixel in tiles.pixels if pixel in _PIXELS.values()}
        if len(counts) != 1 or not tiles.pixels <= set(_PIXELS.values()):
            raise InputError(
                f"{path}: holds complex numbers, or both grey and colour channels. Export the "
                "channels that you need from ZEN."
            )
        self.path, self.scene, self.corner = path, scene, tiles.starts.min(axis=0)
        self.shape = (*(tiles.stops.max(axis=0) - self.corner).tolist(), min(3, counts.pop()))
        self.dtype = np.result_type(*(pixel[-2:] for pixel in tiles.pixels))
        largest = (*(tiles.stops - tiles.starts).max(axis=0).tolist(), self.shape[-1])
        size = prod(largest) * self.dtype.itemsize
        self.workspace = 4 * size if tiles.is_compressed else min(size, memory_map.MAP_BYTES)
        if tiles.is_compressed:
            self.chunks, self.cost = largest, 6.0 * self.dtype.itemsize

    def read(self, window: Region) -> np.ndarray:
        tiles, out = scenes_of(self.path)[self.scene], np.zeros(boxes.shape_of(window), self.dtype)
        low, high = self.corner + np.array([(s.start, s.stop) for s in window[:-1]]).T
        is_met = ((tiles.starts < high) & (tiles.stops > low)).all(axis=1)
        with open(self.path, "rb") as file:
            for k in np.flatnonzero(is_met):
                ends = (
                    (tiles.starts[k] - self.corner).tolist(),
                    (tiles.stops[k] - self.corner).tolist(),
                )
                tile = tuple(map(slice, *ends))
                part = boxes.overlap(tile, window[:-1])
                target = out[(*boxes.within(part, window[:-1])[1:], slice(None))]
                inside = (*boxes.within(part, tile)[1:], window[-1])
                self._copy(file, int(tiles.positions[k]), boxes.shape_of(tile), inside, target)
        return out

    def _copy(
        self, file: IO[bytes], position: int, shape: tuple[int, ...], box: Region, out: np.ndarray
    ) -> None:
        file.seek(position)
        mark, described, size, pixel, packing, rank = struct.unpack(
            "<16s16xi4xq2xi12xi6xi", file.read(80)
        )
        if not mark.startswith(b"ZISRAWSUBBLOCK"):
            raise damaged(self.path, "a tile is not where its directory says")
        offset = position + 32 + max(256, 48 + 20 * rank) + described
        dtype, samples = np.dtype(f"<{_PIXELS[pixel][-2:]}"), int(_PIXELS[pixel][:-2] or 1)
        shape = (*shape, samples)
        needed = prod(shape) * dtype.itemsize
        if samples > 1 and packing not in (_JPEG, _JPEG_XR):  # stored as blue, green, red
            box, out = (*box[:-1], slice(3 - box[-1].stop, 3 - box[-1].start)), out[..., ::-1]
        if packing == _RAW:
            if size < needed:
                raise damaged(self.path, "a tile is shorter than its size needs")
            memory_map.read_window(self.path, offset, shape, dtype, box, out)
            return
        file.seek(offset)
        out[...] = self._decoded(file.read(size), packing, dtype, needed).reshape(shape)[box]

    def _decoded(self, content: bytes, packing: int, dtype: np.dtype, size: int) -> np.ndarray:
        if packing == _JPEG:
            return imagecodecs.jpeg8_decode(content)
        if packing == _JPEG_XR:
            return imagecodecs.jpegxr_decode(content)
        if packing == _LZW:
            return np.frombuffer(imagecodecs.lzw_decode(content, out=size), dtype)
        if packing not in (_ZSTD, _ZSTD_WITH_HEADER):
            raise InputError(
                f"{self.path}: its compression ({packing}) is not read. Save it in ZEN "
                "uncompressed, or with Zstandard."
            )
        header = content[: content[0]] if packing == _ZSTD_WITH_HEADER else b""
        plain = np.frombuffer(imagecodecs.zstd_decode(content[len(header) :], out=size), "u1")
        if header[1:2] == b"\1" and header[2] & 1 and dtype.itemsize == 2:
            plain = plain.reshape(2, -1).T.ravel()  # all low bytes were stored before all high ones
        return plain.view(dtype)

    def fingerprint(self) -> str:
        return fingerprint_files([self.path], self.scene)
