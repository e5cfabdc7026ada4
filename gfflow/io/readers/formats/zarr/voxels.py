"""Windows of a Zarr array, a few chunks at a time."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
import zarr

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import Region
from gfflow.core.paths import is_desktop_file
from gfflow.errors import InputError
from gfflow.io.files.folder import Folder
from gfflow.io.files.stamps import URL_MARKS, files_below, fingerprint_files
from gfflow.io.pieces import assembled
from gfflow.io.readers.errors import damaged
from gfflow.io.readers.formats.zarr.separators import other_key, with_either_separator
from gfflow.io.readers.interface import Voxels
from gfflow.io.remote.faults import Refused
from gfflow.io.remote.opening import open_zarr

BATCH_BYTES = 8_000_000
"""zarr is asked for about this much at once, as it decodes the chunks of a request together."""
_DIRECT = ("blosc", "zstd", "gzip", "zlib")


def open_node(folder: Folder) -> Any:
    """The array or group in `folder`."""
    try:
        return open_zarr(folder.url)
    except FileNotFoundError:
        raise InputError(
            f"{folder.url}: there is no Zarr array or group. Check the path."
        ) from None
    except ValueError as error:
        if "pickle" in str(error):
            raise _pickled(folder.url) from None
        raise


def _pickled(location: str) -> InputError:
    return InputError(
        f"{location}: is stored as pickles, which are never loaded. Use a compressor."
    )


def refuse_pickles(location: str, array: zarr.Array) -> None:
    described = array.metadata.to_dict()
    codecs = [described.get(key) for key in ("codecs", "filters", "compressor")]
    if "pickle" in repr(codecs).lower():
        raise _pickled(location)


class ZarrVoxels(Voxels):
    """Plain chunks on disk are decoded in the calling thread, and all others by zarr."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._array: zarr.Array | None = None
        array = self.array
        refuse_pickles(folder.url, array)
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, array.chunks
        size = prod(array.chunks) * self.dtype.itemsize
        self.cost = self.dtype.itemsize * (1.0 if folder.is_local else 10.0)
        is_direct = folder.is_local and _plain_codec(array) is not None
        self.workspace = 3 * size if is_direct else 4 * max(size, min(array.nbytes, BATCH_BYTES))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_array": None}

    @property
    def array(self) -> zarr.Array:
        if self._array is None:
            self._array = with_either_separator(open_node(self.folder))
        return self._array

    def read(self, window: Region) -> np.ndarray:
        array = self.array
        if self.folder.is_local and (codec := _plain_codec(array)):
            return self._read_chunks(window, *codec)
        return read_in_batches(array, window)

    def _read_chunks(self, window: Region, name: str, stored: np.dtype, order: Any) -> np.ndarray:
        array, edges = self.array, self.array.chunks
        out = np.empty(boxes.shape_of(window), self.dtype)
        decode, buffer = _decoder(name), np.empty(prod(edges), stored)
        for tile in boxes.tiles(boxes.snap(window, edges), edges):
            index = tuple(span.start // edge for span, edge in zip(tile, edges, strict=True))
            path = f"{self.folder.url}/{(key := array.metadata.encode_chunk_key(index))}"
            if array.metadata.zarr_format == 2 and not os.path.exists(path):
                path = f"{self.folder.url}/{other_key(key)}"
            part = boxes.overlap(tile, window)
            try:
                with open(path, "rb") as file:
                    content = file.read()
            except FileNotFoundError:
                os.stat(self.folder.url)  # an absent chunk holds the fill value, unless all is gone
                out[boxes.within(part, window)] = array.fill_value or 0
                continue
            try:
                chunk = decode(content, buffer).reshape(edges, order=order)
            except Exception as error:
                raise damaged(path, str(error)) from None
            out[boxes.within(part, window)] = chunk[boxes.within(part, tile)]
            del content, chunk  # before the next is read
        return out

    def places(self) -> Iterable[str]:
        """Of a store only this array counts, as others may be added beside it."""
        return [self.folder.url]

    def fingerprint(self) -> str:
        if self.folder.is_local:
            files = files_below(root := self.folder.url)
            return fingerprint_files(files, [file[len(root) :] for file in files])
        remote, listing = self.folder.remote, {}
        with suppress(Refused):  # a public bucket may allow no listing
            listing = {} if remote.is_web else remote.files()
        marks = [
            (path, info.get("size"), next(filter(None, map(info.get, URL_MARKS)), None))
            for path, info in sorted(listing.items())
            if not is_desktop_file(path)
        ]
        if not marks or not all(mark for _, _, mark in marks):
            return os.urandom(16).hex()  # nothing tells of a change, so nothing may be reused
        return digest(marks)


def read_in_batches(array: Any, window: Region) -> np.ndarray:
    voxels = BATCH_BYTES // array.dtype.itemsize
    return assembled(array.__getitem__, window, array.dtype, array.chunks, voxels)


def _plain_codec(array: zarr.Array) -> tuple[str, np.dtype, str] | None:
    """The one compressor, the stored dtype and the order, if a chunk is no more than those."""
    metadata: Any = array.metadata
    if metadata.zarr_format == 2:
        name = metadata.compressor.codec_id if metadata.compressor else ""
        is_plain = not metadata.filters and name in ("", *_DIRECT)
        return (name, array.dtype, metadata.order) if is_plain else None
    first, *rest = (codec.to_dict() for codec in metadata.codecs)
    name = rest[0]["name"] if rest else ""
    if first["name"] != "bytes" or len(rest) > 1 or name not in ("", *_DIRECT):
        return None
    is_big = first.get("configuration", {}).get("endian") == "big"
    return name, array.dtype.newbyteorder(">" if is_big else "<"), "C"


def _decoder(name: str) -> Callable[[bytes, np.ndarray], np.ndarray]:
    import numcodecs

    codec = numcodecs.get_codec({"id": name}) if name else None

    def decode(content: bytes, buffer: np.ndarray) -> np.ndarray:
        if name != "blosc":
            return np.frombuffer(codec.decode(content) if codec else content, buffer.dtype)
        # Blosc trusts the sizes in its header, and would read past the end of a short file.
        size, _, packed = np.frombuffer(content, "<u4", 3, 4)
        if (size, packed) != (buffer.nbytes, len(content)):
            raise ValueError("its size is not that in its header")
        codec.decode(content, buffer)  # type: ignore[union-attr]
        return buffer

    return decode
