"""Arrays in Zarr 3: shards of Blosc chunks, each shard written by one task.

The Zarr library makes the metadata. It would hold a shard in memory several times over to write it,
so the chunks are streamed here.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, BinaryIO

import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from gfflow.core import boxes
from gfflow.core.grid import SPACE, Region
from gfflow.core.spec import Spec
from gfflow.io.files.folder import is_url
from gfflow.io.pieces import slab
from gfflow.io.remote.faults import retried
from gfflow.io.remote.files import Remote
from gfflow.io.remote.zarr_store import RemoteStore
from gfflow.io.source import Source
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.spool import is_awkward, piece_voxels, seekable

CHUNK_EDGES = {1: 2**18, 2: 512, 3: 64}
"""By the number of spatial axes."""
SHARD_BYTES = 2**26
MANY_SHARDS = 2**12
"""Shards grow beyond SHARD_BYTES, up to MOST_SHARD_BYTES, rather than outnumber this."""
MOST_SHARD_BYTES = 2**32
UPLOAD_BYTES = 2**23
_LZ4: dict[str, Any] = {"cname": "lz4", "clevel": 1}


@dataclass(frozen=True)
class ZarrNode:
    """A group or an array, at `path` below the root of a store."""

    root: str
    path: str = ""

    def __truediv__(self, name: str) -> "ZarrNode":
        return ZarrNode(self.root, f"{self.path}/{name}".lstrip("/"))

    @contextmanager
    def create(self, key: str) -> Iterator[BinaryIO]:
        parts = (self / key).path.split("/")
        if is_url(self.root):
            with Remote("/".join([self.root, *parts])).writing(UPLOAD_BYTES) as upload:
                yield upload
            return
        # Never above the root, so that a task that outlives a failed run leaves nothing behind.
        for depth in range(len(parts)):
            with suppress(FileExistsError):
                os.mkdir(os.path.join(self.root, *parts[:depth]))
        with open(os.path.join(self.root, *parts), "wb") as file:
            yield file
            _start_writing_out(file)

    def put(self, key: str, content: bytes) -> None:
        if is_url(self.root):
            Remote(self.root).write((self / key).path, content)
            return
        with self.create(key) as file:
            file.write(content)

    def describe(self, metadata: Mapping[str, Any]) -> None:
        self.put("zarr.json", json.dumps(metadata, indent=1).encode())

    def group(self, attributes: Mapping[str, Any], **more: Any) -> None:
        self.describe({"zarr_format": 3, "node_type": "group", "attributes": attributes, **more})

    def small_array(self, array: np.ndarray, dims: Sequence[str], attrs: Mapping[str, Any]) -> Any:
        """Write an array that is in memory. Gives its metadata."""
        growing = GrowingArray(self, array.shape, array.dtype, dims, attrs, 2**20)
        growing.append(array)
        return growing.metadata

    def opened(self) -> Any:
        if not is_url(self.root):
            return zarr.open_array(os.path.join(self.root, self.path), mode="r", zarr_format=3)
        store = RemoteStore(self.root, is_full=True)
        return zarr.open_array(store, path=self.path, mode="r", zarr_format=3)


class GrowingArray:
    """An array that is written from its first row to its last, in chunks of at most `edge`."""

    def __init__(
        self,
        node: ZarrNode,
        shape: tuple[int, ...],
        dtype: np.dtype,
        dims: Sequence[str],
        attrs: Mapping[str, Any],
        edge: int,
    ) -> None:
        self._node, self._is_text = node, dtype.kind in "UO"
        self._draft: dict[str, Any] = {}
        self._array = zarr.create_array(
            self._draft,
            shape=shape,
            dtype=str if self._is_text else dtype,
            chunks=tuple(min(max(n, 1), edge) for n in shape),
            dimension_names=dims,
            attributes=dict(attrs),
            config={"write_empty_chunks": True},
        )
        self.metadata = json.loads(self._draft["zarr.json"].to_bytes())
        self._waiting: list[np.ndarray] = []
        self._done = 0
        self._send()

    def append(self, rows: np.ndarray) -> None:
        if not rows.size:
            return
        rows = rows.astype(str) if self._is_text else rows
        if rows.shape == self._array.shape:
            self._array[...] = rows
        else:
            self._waiting.append(rows)
            count = sum(map(len, self._waiting))
            if self._done + count < self._array.shape[0]:
                count -= count % self._array.chunks[0]
            if count:
                ready, rest = np.split(np.concatenate(self._waiting), [count])
                self._array[self._done : self._done + count] = ready
                self._waiting, self._done = [rest.copy()], self._done + count
        self._send()

    def _send(self) -> None:
        for key in list(self._draft):
            self._node.put(key, self._draft.pop(key).to_bytes())


def _start_writing_out(file: BinaryIO) -> None:
    """Have the disk work beside the other tasks, and not only when the output is synced."""
    file.flush()
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _cut(spec: Spec) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The chunk and the shard, over the axes of the grid. A shard holds all components."""
    grid = spec.grid
    edge = CHUNK_EDGES[len(grid.axes)]
    chunk = [min(edge, n) if dim in SPACE else 1 for dim, n in grid.sizes.items()]
    counts = boxes.counts(grid.shape, chunk)
    size = min(max(SHARD_BYTES, spec.nbytes // MANY_SHARDS), MOST_SHARD_BYTES)
    most = slab(counts, min(size // (prod(chunk) * spec.voxel_bytes), 2**14))
    even = boxes.counts(counts, boxes.counts(counts, most))
    return tuple(chunk), tuple(n * edge for n, edge in zip(even, chunk, strict=True))


def _band(source: Source, task_bytes: int) -> tuple[int, ...]:
    """The part of a shard that is read at a time."""
    chunk, shard = _cut(source.spec)
    voxels = piece_voxels(source, task_bytes)
    # Whole chunks of the source, if those are whole chunks of ours and fit.
    theirs = source.chunks or chunk
    unit = [min(-(-c // edge) * edge, n) for c, edge, n in zip(theirs, chunk, shard, strict=True)]
    return slab(shard, voxels, unit if prod(unit) <= voxels else chunk)


def needs_copy(source: Source, task_bytes: int) -> bool:
    return is_awkward(source, _band(source, task_bytes))


def write_array(
    job: WriteJob, node: ZarrNode, source: Source, dims: Sequence[str], attrs: Mapping[str, Any]
) -> Any:
    """Write an array, a shard to a task. Gives its metadata."""
    spec, band = source.spec, _band(source, job.context.task_bytes)
    chunk, shard = _cut(spec)
    draft: dict[str, Any] = {}
    zarr.create_array(
        draft,
        shape=spec.shape,
        dtype=spec.dtype,
        chunks=(1,) * len(spec.components) + chunk,
        shards=spec.components + shard,
        compressors=BloscCodec(**_LZ4, shuffle="shuffle", typesize=spec.dtype.itemsize),
        dimension_names=dims,
        attributes=dict(attrs),
    )
    metadata = json.loads(draft["zarr.json"].to_bytes())
    node.describe(metadata)
    task = partial(
        _send_shard if is_url(node.root) else _write_shard, node, seekable(job, source, band), band
    )
    regions = boxes.tiles(boxes.whole(spec.grid.shape), shard)
    job.map(task, regions, prod(boxes.counts(spec.grid.shape, shard)))
    return metadata


def _send_shard(node: ZarrNode, source: Source, band: Sequence[int], region: Region) -> None:
    """An upload that breaks off starts again from the front."""
    retried(node.root, partial(_write_shard, node, source, band, region))


def _write_shard(node: ZarrNode, source: Source, band: Sequence[int], region: Region) -> None:
    spec = source.spec
    chunk, shard = _cut(spec)
    codec = numcodecs.Blosc(**_LZ4, shuffle=numcodecs.Blosc.SHUFFLE)
    buffer = np.empty(chunk, spec.dtype.newbyteorder("<"))
    # The offset and length of each chunk. Those beyond the array's edge stay marked as absent.
    index = np.full((*spec.components, *boxes.counts(shard, chunk), 2), 2**64 - 1, "<u8")
    number = [span.start // edge for span, edge in zip(region, shard, strict=True)]
    with node.create("/".join(map(str, ["c", *[0] * len(spec.components), *number]))) as file:
        for held in boxes.tiles(region, band):
            array = source.read(held)
            for box in boxes.tiles(held, chunk):
                spans = boxes.within(box, region)[1:]
                at = tuple(span.start // edge for span, edge in zip(spans, chunk, strict=True))
                if boxes.shape_of(box) != chunk:
                    buffer[...] = 0
                for component in np.ndindex(spec.components):
                    buffer[boxes.within(box, box)] = array[component][boxes.within(box, held)]
                    encoded = codec.encode(buffer)
                    index[component + at] = file.tell(), len(encoded)
                    file.write(encoded)
            del array
        file.write(bytes(numcodecs.get_codec({"id": "crc32c", "location": "end"}).encode(index)))
