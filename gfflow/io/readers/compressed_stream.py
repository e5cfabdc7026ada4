"""A gzip, zlib or bzip2 stream that can be read at any position, and cheaply from front to back."""

import bz2
import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from gfflow.io.files.stamps import change_stamp
from gfflow.io.readers.errors import damaged

INPUT_BYTES = 32_768
OUTPUT_BYTES = 1_000_000
MARKS = 48
"""How many positions of each sort are remembered. One takes some 70 kB."""
MARK_BYTES = 32_000_000
SMALL_BYTES = 4_000_000
"""A stream up to this size is measured when it is opened."""
DEFLATE_RATIO = 1032
"""The most that deflate can expand."""


def codec_of(path: str) -> str | None:
    """The codec of a file that is compressed as a whole, by its first bytes."""
    with open(path, "rb") as file:
        return {b"\x1f\x8b": "deflate", b"BZ": "bzip2"}.get(file.read(2))


@dataclass
class _Cursor:
    decoder: Any
    taken: int
    """The position in the file."""
    given: int = 0
    """The position in the decompressed bytes."""

    def copy(self) -> "_Cursor":
        return replace(self, decoder=self.decoder.copy())


class CompressedStream:
    """The stream that begins at `start` of a file. `codec` is "deflate" or "bzip2".

    A deflate stream remembers where recent reads ended, and some evenly spaced positions, so that
    reads which take turns among channels, or come in any order, seldom go back far.
    """

    workspace = 2 * MARKS * 70_000 + 2 * OUTPUT_BYTES

    def __init__(self, path: str, start: int = 0, codec: str = "deflate") -> None:
        self.path, self.start, self.codec = path, start, codec
        self.cost = 6.0 if codec == "deflate" else 60.0
        self._lock = threading.Lock()
        self._stamp: Any = None
        self._file: BinaryIO

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.start, self.codec)

    def _decoder(self) -> Any:
        # 47 takes a gzip or a zlib header, and checks its sum.
        return zlib.decompressobj(47) if self.codec == "deflate" else bz2.BZ2Decompressor()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Have the stream to oneself, for calls of `read_into`."""
        with self._lock, open(self.path, "rb") as self._file:
            if self._stamp != (stamp := change_stamp(self.path)):
                self._cursor = _Cursor(self._decoder(), self.start)
                self._recent: list[_Cursor] = []
                self._spaced: list[_Cursor] = []
                self._gap = MARK_BYTES
            self._stamp = None  # an error or an interrupt leaves the cursor in doubt
            yield
            self._stamp = stamp

    def length(self, claimed: int) -> int:
        """The decompressed length if it is less than `claimed`, as far as can be told quickly."""
        with self.held():
            size = os.path.getsize(self.path) - self.start
            self._file.seek(self.start)
            is_gzip = self._file.read(2) == b"\x1f\x8b"
            self._file.seek(max(0, self.start + size - 4))
            trailer = int.from_bytes(self._file.read(4), "little")
            is_deflate = self.codec == "deflate"
            if is_deflate and claimed > DEFLATE_RATIO * size:
                return DEFLATE_RATIO * size if size > SMALL_BYTES else self._measure()
            # A gzip file ends with its length, unless it is cut short or has several members.
            if size > SMALL_BYTES and (not is_gzip or trailer == claimed % 2**32):
                return claimed
            return self._measure()

    def measure(self) -> int:
        """The decompressed length, for which all is decompressed."""
        with self.held():
            return self._measure()

    def _measure(self) -> int:
        while self._next(OUTPUT_BYTES):
            pass
        return self._cursor.given

    def read_into(self, position: int, out: np.ndarray, is_last: bool = False) -> None:
        """Fill `out` from `position` on. After the last voxels, the stream's sum is checked."""
        self._go_near(position)
        target = out.reshape(-1).view("uint8")
        while (at := self._cursor.given - position) < len(target):
            data = self._next(min(OUTPUT_BYTES, -at if at < 0 else len(target) - at))
            if not data:
                raise damaged(self.path, "it holds fewer voxels than its header says")
            if at >= 0:
                target[at : at + len(data)] = np.frombuffer(data, "uint8")
        while is_last and not self._cursor.decoder.eof and self._next(OUTPUT_BYTES, more=False):
            pass

    def _go_near(self, position: int) -> None:
        cursor = self._cursor
        if cursor.given == position:
            return
        marks = [mark for mark in self._recent + self._spaced if mark.given <= position]
        best = max(marks, key=lambda mark: mark.given, default=None)
        if self.codec == "deflate":
            self._recent = [*self._recent[-MARKS:], cursor.copy()]
        if best and not best.given <= cursor.given <= position:
            self._cursor = best.copy()
        elif cursor.given > position:
            self._cursor = _Cursor(self._decoder(), self.start)

    def _next(self, count: int, more: bool = True) -> bytes:
        """Up to `count` bytes, and none at the end. With `more`, later members count too."""
        cursor, data = self._cursor, b""
        while not data:
            if cursor.decoder.eof:
                cursor.taken -= len(cursor.decoder.unused_data)
                self._file.seek(cursor.taken)
                if not more or not self._file.read(3).startswith((b"\x1f\x8b", b"BZh")):
                    cursor.taken += len(cursor.decoder.unused_data)
                    return b""
                cursor.decoder = self._decoder()
            packed = getattr(cursor.decoder, "unconsumed_tail", b"")
            is_hungry = not packed and getattr(cursor.decoder, "needs_input", True)
            if is_hungry:
                self._file.seek(cursor.taken)
                packed = self._file.read(INPUT_BYTES)
                cursor.taken += len(packed)
            try:
                data = cursor.decoder.decompress(packed, count)
            except (zlib.error, OSError) as error:
                raise damaged(self.path, str(error).rpartition(": ")[2].lower()) from None
            if is_hungry and not (packed or data or cursor.decoder.eof):
                raise damaged(self.path, "its compressed data end early")
        cursor.given += len(data)
        self._mark(cursor)
        return data

    def _mark(self, cursor: _Cursor) -> None:
        last = self._spaced[-1].given if self._spaced else 0
        if self.codec == "deflate" and cursor.given >= last + self._gap:
            self._spaced.append(cursor.copy())
            if len(self._spaced) > MARKS:
                self._spaced, self._gap = self._spaced[::2], 2 * self._gap
