"""MetaImage: .mha and .mhd.

The header is parsed here. Its own library comes only with ITK, which is large, and decodes a
compressed file whole.
"""

import os
from math import prod

import numpy as np

from gfflow.errors import InputError
from gfflow.io.readers.compressed_stream import CompressedStream
from gfflow.io.readers.geometry import oriented, placed
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Parsed, Raw, companion, listed_files
from gfflow.io.readers.slices import joined

_DTYPES = {
    "CHAR": "i1",
    "SHORT": "i2",
    "INT": "i4",
    "LONG": "i4",
    "LONG_LONG": "i8",
    "UCHAR": "u1",
    "USHORT": "u2",
    "UINT": "u4",
    "ULONG": "u4",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_LINES, _LINE_BYTES = 10_000, 65_536


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    fields, offset, rest = _header(path)

    def numbers(*names: str) -> list[float]:
        return [float(word) for word in next(filter(None, map(fields.get, names)), "").split()]

    sizes = [int(n) for n in numbers("DimSize")]
    if not sizes or [len(sizes)] != numbers("NDims") or "ElementType" not in fields:
        raise ValueError("its header lacks NDims, DimSize or ElementType, or they disagree")
    shape, axes = tuple(sizes[::-1]), "xyzt".ljust(len(sizes), "?")[: len(sizes)][::-1]
    if (channels := int(fields.get("ElementNumberOfChannels", 1))) > 1:
        is_colour = channels in (3, 4) and "UCHAR" in fields["ElementType"]
        shape, axes = (*shape, channels), axes + ("s" if is_colour else "c")
    files = [path]
    if (data := fields["ElementDataFile"]).upper() != "LOCAL":
        files, offset = [companion(path, name) for name in listed_files(data, rest)], 0
    voxels = joined(files, shape, lambda file, part: _voxels(file, offset, part, fields))

    steps = np.array(numbers("ElementSpacing", "ElementSize") or [1.0] * len(sizes))
    origin = numbers("Offset", "Origin", "Position") or [0.0] * len(sizes)
    turn = numbers("TransformMatrix", "Rotation", "Orientation") or np.eye(len(sizes))
    grid = placed({"t": steps[3]}, {"t": origin[3]}) if len(sizes) > 3 else placed({})
    if len(sizes) > 1:
        vectors = np.reshape(turn, (len(sizes), -1)) * np.where(steps == 0, 1, steps)[:, None]
        grid = oriented(grid, vectors[:3, :3], origin[:3])
    return StoredImage("MetaImage", voxels, axes, grid, paths=tuple(dict.fromkeys((path, *files))))


def _header(path: str) -> tuple[dict[str, str], int, list[str]]:
    """The fields, the position after them, and any list of files that follows."""
    fields = {}
    with open(path, "rb") as file:
        for _ in range(_LINES):
            key, _, value = os.fsdecode(file.readline(_LINE_BYTES)).partition("=")
            fields[key.strip()] = value.strip()
            if "ElementDataFile" in fields:
                offset, is_listed = file.tell(), value.strip().startswith("LIST")
                return fields, offset, os.fsdecode(file.read()).splitlines() if is_listed else []
    raise ValueError("its header has no ElementDataFile")


def _voxels(path: str, offset: int, shape: tuple[int, ...], fields: dict[str, str]) -> Voxels:
    def is_set(name: str, default: str = "F") -> bool:
        return fields.get(name, default)[:1].upper() in ("T", "1")

    code = _DTYPES.get(fields["ElementType"].removeprefix("MET_").removesuffix("_ARRAY"))
    if code is None:
        raise InputError(f"{path}: holds {fields['ElementType']}, which is not read. Save numbers.")
    is_big = is_set("BinaryDataByteOrderMSB", fields.get("ElementByteOrderMSB", "F"))
    dtype = np.dtype((">" if is_big else "<") + code)
    skip = int(fields.get("HeaderSize", 0))
    if skip < 0 and not is_set("CompressedData"):  # the voxels are at the end
        skip = os.path.getsize(path) - prod(shape) * dtype.itemsize
    offset = max(offset, skip)
    if not is_set("BinaryData", "T"):
        return Parsed(path, offset, shape, dtype)
    if is_set("CompressedData"):
        return Raw(path, 0, shape, dtype, CompressedStream(path, offset))
    return Raw(path, offset, shape, dtype)
