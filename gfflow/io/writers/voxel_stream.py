"""An array's voxels in the order of a file, a piece at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.pieces import slab
from gfflow.io.source import Source
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import sizes_of
from gfflow.io.writers.spool import piece_voxels, seekable
from gfflow.io.xarray.coordinates import COMPONENTS


@dataclass(frozen=True)
class VoxelStream:
    """Regions are over `sizes`, which has the file's slowest axis first."""

    source: Source
    sizes: dict[str, int]
    piece: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(
        cls, job: WriteJob, source: Source, order: Sequence[str], dtype: np.dtype, least: int = 1
    ) -> "VoxelStream":
        """`order` may name axes that the source lacks. A piece has `least` elements or more."""
        spec, own = source.spec, sizes_of(source.spec)
        sizes = {dim: own[dim] for dim in order if dim in own}
        # All components are read together, also when a piece holds just one of them.
        voxels = piece_voxels(source, job.context.task_bytes)
        if dtype.itemsize > spec.dtype.itemsize:
            voxels //= dtype.itemsize // spec.dtype.itemsize
        least = max(least, prod(spec.components))
        piece = slab(tuple(sizes.values()), max(voxels, least))
        edges = dict(zip(sizes, piece, strict=True))
        return cls(seekable(job, source, [edges[d] for d in spec.grid.dims]), sizes, piece, dtype)

    def regions(self) -> Iterator[Region]:
        return boxes.tiles(boxes.whole(tuple(self.sizes.values())), self.piece)

    def read(self, region: Region) -> np.ndarray:
        spec, spans = self.source.spec, dict(zip(self.sizes, region, strict=True))
        array = self.source.read(tuple(spans[dim] for dim in spec.grid.dims))
        array = array[tuple(spans[dim] for dim in COMPONENTS if dim in spans)]
        own = list(sizes_of(spec))
        return np.ascontiguousarray(array.transpose([own.index(d) for d in spans]), self.dtype)

    def write_at(self, path: str, offset: int) -> None:
        """Write all of it into an existing file."""
        with open(path, "r+b") as file:
            file.seek(offset)
            for region in self.regions():
                file.write(self.read(region).data)


def write_raw(job: WriteJob, header: bytes, stream: VoxelStream) -> None:
    """Write a file that is a header and then the voxels."""
    job.once(partial(_write_raw, job.path, header, stream))


def _write_raw(path: str, header: bytes, stream: VoxelStream) -> None:
    with open(path, "wb") as file:
        file.write(header)
    stream.write_at(path, len(header))
