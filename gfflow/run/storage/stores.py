"""Where a stage's arrays go: RAM, or Zarr on disk or on object storage.

Each block is one stored object, written whole by the one task that owns it. So a block is finished
exactly when its object exists, and no two tasks ever write the same one.
"""

import json
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.errors import RunError
from gfflow.io.folder import Folder
from gfflow.io.memory_map import read_window
from gfflow.io.source import Source


class Store(Source):
    """An array that is written block by block."""

    def __init__(self, key: str, spec: Spec, block: tuple[int, ...]) -> None:
        self.key, self.spec, self.block = key, spec, block
        self.piece = boxes.shape_of(spec.grid.region({}, boxes.whole(block)))
        """The block, along every axis of the grid."""

    def fingerprint(self) -> str:
        return self.key

    def name(self, region: Region) -> str:
        """Zarr's name for the block in which `region` starts."""
        index = [span.start // edge for span, edge in zip(region, self.piece, strict=True)]
        return "/".join(map(str, ["c", *[0] * len(self.spec.components), *index]))

    def buffer(self, region: Region) -> np.ndarray:
        """An array for a block, to be filled and handed to `commit`."""
        return np.empty(self.spec.components + boxes.shape_of(region), self.spec.dtype)

    @abstractmethod
    def commit(self, region: Region, block: np.ndarray) -> None: ...

    @abstractmethod
    def finished(self) -> set[str]:
        """The names of the blocks that are there."""

    def is_complete(self) -> bool:
        return len(self.finished()) == prod(boxes.counts(self.spec.grid.shape, self.piece))


class MemoryStore(Store):
    def __init__(self, key: str, spec: Spec, block: tuple[int, ...]) -> None:
        super().__init__(key, spec, block)
        self.array = np.empty(spec.shape, spec.dtype)
        self._finished: set[str] = set()

    def read(self, region: Region) -> np.ndarray:
        return self.array[boxes.last_axes(region)]

    buffer = read

    def commit(self, region: Region, block: np.ndarray) -> None:
        self._finished.add(self.name(region))

    def finished(self) -> set[str]:
        return self._finished


class ZarrStore(Store):
    """A Zarr 3 array in a folder."""

    def __init__(self, key: str, spec: Spec, block: tuple[int, ...], folder: Folder) -> None:
        super().__init__(key, spec, block)
        self.folder = folder

    @staticmethod
    def at(key: str, spec: Spec, block: tuple[int, ...], entry: Folder) -> "ZarrStore":
        """The store of a cache entry in blocks of `block`. Other blockings lie beside it."""
        folder = entry / f"{'x'.join(map(str, block))}.zarr"
        return (DiskStore if folder.is_local else ObjectStore)(key, spec, block, folder)

    @abstractmethod
    def create(self) -> None:
        """Write the metadata, and leave any blocks that are there."""

    def is_whole(self, size: int) -> bool:
        return size > 0

    def finished(self) -> set[str]:
        sizes: Mapping[str, int] = (self.folder / "c").sizes()
        return {f"c/{name}" for name, n in sizes.items() if "." not in name and self.is_whole(n)}

    def lost(self, name: str) -> RunError:
        return RunError(
            f"{self.folder.url}/{name} was removed or damaged during the run. "
            "Run again: what is missing will be computed."
        )


class DiskStore(ZarrStore):
    """Uncompressed chunks, so that a halo or a column of voxels costs only the bytes that it needs.

    Going through the Zarr library would read every neighbouring chunk whole: 27 for one block.
    """

    def create(self) -> None:
        spec = self.spec
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": spec.shape,
            "data_type": spec.dtype.name,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": spec.components + self.piece},
            },
            "chunk_key_encoding": {"name": "default"},
            "fill_value": False if spec.dtype == bool else 0,
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        }
        self.folder.write("zarr.json", json.dumps(metadata).encode())

    def is_whole(self, size: int) -> bool:
        return size == prod(self.piece) * self.spec.voxel_bytes

    def buffer(self, region: Region) -> np.ndarray:
        # Zarr's chunks at the far edges are full size too.
        is_full = boxes.shape_of(region) == self.piece
        dtype = self.spec.dtype.newbyteorder("<")
        chunk = (np.empty if is_full else np.zeros)(self.spec.components + self.piece, dtype)
        return chunk[boxes.within(region, region)]

    def commit(self, region: Region, block: np.ndarray) -> None:
        chunk: Any = block.base
        self.folder.write(self.name(region), chunk.data)

    def read(self, region: Region) -> np.ndarray:
        components, dtype = self.spec.components, self.spec.dtype
        out = np.empty(components + boxes.shape_of(region), dtype)
        for chunk in boxes.tiles(boxes.snap(region, self.piece), self.piece):
            part, name = boxes.overlap(chunk, region), self.name(chunk)
            window = boxes.whole(components) + boxes.within(part, chunk)[1:]
            path, into = f"{self.folder.url}/{name}", out[boxes.within(part, region)]
            try:
                read_window(path, 0, components + self.piece, dtype.newbyteorder("<"), window, into)
            except (FileNotFoundError, ValueError):
                raise self.lost(name) from None
        return out


class ObjectStore(ZarrStore):
    """A shard for each block, of small compressed chunks that can be fetched by range."""

    def _layout(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        most = 64 if len(self.block) == 3 else 512
        chunks, shards = [*self.spec.components], [*self.spec.components]
        for edge, length in zip(self.piece, self.spec.grid.shape, strict=True):
            inner = max(n for n in range(1, min(edge, most) + 1) if edge % n == 0)
            if edge == length:  # one shard spans the axis, so it may overhang
                inner = min(edge, most)
            elif inner < most // 4:
                inner = edge
            chunks.append(inner)
            shards.append(-(-edge // inner) * inner)
        return tuple(chunks), tuple(shards)

    def _store(self) -> Any:
        from zarr.storage import FsspecStore

        fs, root = self.folder.remote()
        return FsspecStore.from_mapper(fs.get_mapper(root))

    def create(self) -> None:
        import zarr
        from zarr.codecs import BloscCodec

        chunks, shards = self._layout()
        draft: dict[str, Any] = {}
        zarr.create_array(
            draft,
            shape=self.spec.shape,
            dtype=self.spec.dtype,
            chunks=chunks,
            shards=shards,
            compressors=BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"),
        )
        self.folder.write("zarr.json", draft["zarr.json"].to_bytes())

    @cached_property
    def _array(self) -> Any:
        import zarr
        from zarr.core.array_spec import ArrayConfig

        found = zarr.open_array(self._store(), mode="r+", zarr_format=3)
        config = ArrayConfig(order="C", write_empty_chunks=True)
        return zarr.Array(zarr.AsyncArray(found.metadata, found.store_path, config))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_array"}

    def commit(self, region: Region, block: np.ndarray) -> None:
        self._array[..., *region] = block

    def read(self, region: Region) -> np.ndarray:
        data = self._array[..., *region]
        # Zarr fills in for a missing shard without a word.
        fs, root = self.folder.remote()
        for shard in boxes.tiles(boxes.snap(region, self.piece), self.piece):
            if not data[boxes.within(boxes.overlap(shard, region), region)].any():
                name = self.name(shard)
                if not fs.exists(f"{root}/{name}"):
                    raise self.lost(name)
        return data
