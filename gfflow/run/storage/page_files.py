"""The file of some consecutive pages, any one of which can be read and checked on its own.

    index   for each page, three 64-bit numbers: its offset, its length and its XXH3
    pages   each as the length of its JSON (64 bits), that JSON, and its arrays in C order

The JSON is the page's outline, and the dtype and shape of each array. Every part starts at a
multiple of 16 bytes. A checksum is seeded with the number of its page. The name of the file holds
a digest of all checksums, so two runs that write one name write the same bytes.
"""

import json
import struct
from collections.abc import Sequence
from contextlib import suppress
from math import prod

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from xxhash import xxh3_64_hexdigest, xxh3_64_intdigest

from gfflow.io.files.folder import Folder
from gfflow.run.storage.packing import Packed

_ENTRY = struct.Struct("<3Q")


def _padded(content: bytes, fill: bytes = b"\0", before: int = 0) -> bytes:
    return content + fill * (-(before + len(content)) % 16)


def _encoded(page: Packed) -> bytes:
    outline, arrays = page
    about = json.dumps([outline, [(dtype_to_descr(a.dtype), a.shape) for a in arrays]])
    head = _padded(about.encode(), b" ", 8)
    return b"".join([struct.pack("<Q", len(head)), head, *(_padded(a.tobytes()) for a in arrays)])


def _decoded(content: bytes) -> Packed:
    at = 8 + struct.unpack_from("<Q", content)[0]
    outline, forms = json.loads(content[8:at])
    arrays = []
    for descr, shape in forms:
        dtype = descr_to_dtype(descr)
        arrays.append(np.ndarray(shape, dtype, content, at))
        at += -(-prod(shape) * dtype.itemsize // 16) * 16
    return outline, arrays


def write(folder: Folder, prefix: str, pages: Sequence[Packed], seed: int) -> tuple[str, int]:
    """Gives the name and the size of the file. `seed` is that of the first page."""
    contents = [_encoded(page) for page in pages]
    entries, at = [], _ENTRY.size * len(pages)
    for n, content in enumerate(contents):
        entries.append(_ENTRY.pack(at, len(content), xxh3_64_intdigest(content, seed + n)))
        at += len(content)
    name = f"{prefix}.{xxh3_64_hexdigest(b''.join(entries))}.pages"
    folder.write(name, b"".join([*entries, *contents]))
    return name, at


def read(folder: Folder, name: str, size: int, position: int, seed: int) -> Packed | None:
    """The page at `position` in a file of `size` bytes. None if it is damaged or gone."""
    entry = read_range(folder, name, _ENTRY.size * position, _ENTRY.size)
    if len(entry) != _ENTRY.size:
        return None
    offset, length, checksum = _ENTRY.unpack(entry)
    if not length or offset + length > size:
        return None
    content = read_range(folder, name, offset, length)
    return _decoded(content) if xxh3_64_intdigest(content, seed + position) == checksum else None


def read_range(folder: Folder, name: str, start: int, length: int) -> bytes:
    if not folder.is_local:
        return folder.remote.read(name, start, start + length) or b""
    path = f"{folder.url}/{name}"
    with suppress(FileNotFoundError, NotADirectoryError), open(path, "rb", 0) as f:
        f.seek(start)
        return f.read(length)
    return b""
