"""A plain copy of a source that cannot be read cheaply in the pieces that a writer wants."""

import os
import tempfile
from collections.abc import Sequence
from functools import partial
from math import gcd, prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.files.memory_map import read_window
from gfflow.io.pieces import slab
from gfflow.io.source import Source
from gfflow.io.writers.job import WriteJob

PIECE_BYTES = 16_000_000
"""Larger pieces are no faster, unless the source has large chunks."""
LEAST_TASK_BYTES = 8_000_000
COPIES = 5
"""Of a piece, as it is read, converted and compressed."""
MOST_DECODINGS = 2.5
"""The times that a chunk may be decoded, on average, before a copy is cheaper."""


def piece_voxels(source: Source, task_bytes: int) -> int:
    """How many voxels of `source` a task should hold at a time."""
    room = max(task_bytes - source.workspace, task_bytes // 4) // COPIES
    most = 4 * PIECE_BYTES if source.chunks else PIECE_BYTES
    return max(min(room, most) // source.spec.voxel_bytes, 1)


def is_awkward(source: Source, piece: Sequence[int]) -> bool:
    """Whether reading `source` in pieces of that shape would decode it again and again."""
    shape = source.spec.grid.shape
    if source.sequential:
        return prod(boxes.counts(shape, piece)) > 1
    chunks = map(min, source.chunks or [1] * len(shape), shape)
    triples = zip(chunks, piece, shape, strict=True)
    return prod((c + p - gcd(c, p)) / p for c, p, n in triples if p < n) > MOST_DECODINGS


def seekable(job: WriteJob, source: Source, piece: Sequence[int]) -> Source:
    """`source`, or a copy of it that is cheap to read in pieces of that shape."""
    if not is_awkward(source, piece):
        return source
    shape, voxels = source.spec.grid.shape, piece_voxels(source, job.context.task_bytes)
    fits = source.chunks and not source.sequential and prod(source.chunks) <= 2 * voxels
    block = slab(shape, voxels, source.chunks if fits else None)
    spool = _Spool(source, block, tempfile.mkdtemp(dir=job.scratch))
    regions = list(boxes.tiles(boxes.whole(shape), block))
    runs = [regions] if source.sequential else [[region] for region in regions]
    job.context.map(partial(spool.fill, source), runs, len(runs), "read")
    return spool


class _Spool(Source):
    """A file of raw voxels for each block."""

    def __init__(self, source: Source, block: tuple[int, ...], folder: str) -> None:
        self.spec, self.block, self.folder = source.spec, block, folder

    def _path(self, block: Region) -> str:
        return os.path.join(self.folder, "-".join(str(span.start) for span in block))

    def fill(self, source: Source, blocks: Sequence[Region]) -> None:
        for block in blocks:
            with open(self._path(block), "wb") as file:
                file.write(np.ascontiguousarray(source.read(block), self.spec.dtype).data)

    def read(self, region: Region) -> np.ndarray:
        components, dtype = self.spec.components, self.spec.dtype
        out = np.empty(components + boxes.shape_of(region), dtype)
        for tile in boxes.tiles(boxes.snap(region, self.block), self.block):
            block = boxes.overlap(tile, boxes.whole(self.spec.grid.shape))
            part, shape = boxes.overlap(block, region), components + boxes.shape_of(block)
            window = boxes.whole(components) + boxes.within(part, block)[1:]
            read_window(self._path(block), 0, shape, dtype, window, out[boxes.within(part, region)])
        return out

    def fingerprint(self) -> str:
        return self.folder
