"""The Zarr store through which gfflow reads all that is behind a URL.

Zarr's own FsspecStore retries nothing, knows no public buckets, and takes a server's word for it
that a range is what was asked for.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from gfflow.io.remote.faults import Refused
from gfflow.io.remote.files import Remote
from gfflow.io.remote.members import METADATA, Members

THREADS = 32
"""They only wait for answers."""


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(THREADS, thread_name_prefix="gfflow-remote")


async def _in_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(_pool(os.getpid()), function, *arguments)


class RemoteStore(Store):
    """Read-only. With `is_full`, a missing chunk is an error, and not the fill value."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, url: str, is_full: bool = False) -> None:
        super().__init__(read_only=True)
        self.remote, self.is_full = Remote(url), is_full
        self.refusal: Refused | None = None
        """The last refusal of a metadata file, which was taken to be missing."""
        self._members = Members(self.remote, self._metadata)
        self._whole: tuple[str, bytes] = ("", b"")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.remote.url, self.is_full)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.remote.url == self.remote.url

    def __str__(self) -> str:
        return self.remote.url

    def _metadata(self, key: str) -> bytes | None:
        # Zarr asks for the files of both its versions, and a bucket that may not be listed
        # refuses those that are missing.
        try:
            return self.remote.read(key)
        except Refused as refusal:
            self.refusal = refusal
            return None

    def _range(self, key: str, span: ByteRequest) -> bytes | None:
        """A web server that knows no ranges sends all, which is kept for the shard's other chunks.

        Zarr asks for a shard's index, at its end, before each read. That renews what is kept.
        """
        end = span.end if isinstance(span, RangeByteRequest) else None
        if isinstance(span, SuffixByteRequest):
            start, size = -span.suffix, span.suffix
        elif isinstance(span, RangeByteRequest):
            start, size = span.start, span.end - span.start
        else:
            return (self.remote.read(key) or b"")[span.offset :]
        kept, content = self._whole
        if kept == key and start > 0:
            return content[start:end]
        found: bytes | None = self.remote.read(key, start, end)
        if found is None or len(found) <= size:
            return found
        self._whole = key, found
        return found[start:end]

    def _get(self, key: str, span: ByteRequest | None) -> bytes | None:
        if key.rpartition("/")[2] in METADATA:
            return self._metadata(key)
        content = self._range(key, span) if span else self.remote.read(key)
        if content is None and self.is_full:
            raise FileNotFoundError(f"{self}/{key}")
        if content == b"":  # Zarr would take an empty shard for one that was never written
            raise ValueError(f"its chunk {key} is empty or cut off")
        return content

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await _in_thread(self._get, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _in_thread(self._get, key, None) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_thread(self._members.of, prefix.strip("/")):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_thread(self.remote.files):
            if name.startswith(prefix):
                yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
