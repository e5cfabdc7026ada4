"""Where a stage's arrays go: RAM, or Zarr on disk or on object storage.

Each block is one stored object, written whole by the one task that owns it. So a block is finished
exactly when its object exists, and no two tasks ever write the same one. Its checksums are checked
when it is read.
"""

import errno
import json
import re
import uuid
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.errors import GfflowError
from gfflow.io.files.folder import Folder
from gfflow.io.source import Source
from gfflow.run.storage import block_files, buffers
from gfflow.run.storage.damage import Damaged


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
        index = boxes.index_of(region, self.piece)
        return "/".join(map(str, ["c", *[0] * len(self.spec.components), *index]))

    @abstractmethod
    def writing(self, region: Region) -> AbstractContextManager[np.ndarray]:
        """Lends an array for a block. It is stored when the `with` ends, unless by an error."""

    @abstractmethod
    def finished(self) -> set[str]:
        """The names of the blocks that are there."""

    def is_complete(self) -> bool:
        return len(self.finished()) == prod(boxes.counts(self.spec.grid.shape, self.piece))


class MemoryStore(Store):
    def __init__(
        self, key: str, spec: Spec, block: tuple[int, ...], spare: np.ndarray | None = None
    ) -> None:
        super().__init__(key, spec, block)
        self.array = np.empty(spec.shape, spec.dtype) if spare is None else spare
        self.owns_array = True
        """False once a view of it has gone to code that may keep it."""
        self._finished: set[str] = set()

    def read(self, region: Region) -> np.ndarray:
        return self.array[boxes.last_axes(region)]

    @contextmanager
    def writing(self, region: Region) -> Iterator[np.ndarray]:
        yield self.read(region)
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

    @staticmethod
    def all_at(key: str, spec: Spec, entry: Folder) -> list["ZarrStore"]:
        """The stores that a cache entry has, one for each blocking."""
        stems = [n[:-5] for n in entry.names() if re.fullmatch(r"[1-9]\d*(x[1-9]\d*)*\.zarr", n)]
        return [ZarrStore.at(key, spec, tuple(map(int, stem.split("x"))), entry) for stem in stems]

    @abstractmethod
    def create(self) -> None:
        """Write the metadata, and leave any blocks that are there."""

    def is_whole(self, size: int) -> bool:
        return size > 0

    def finished(self) -> set[str]:
        sizes: Mapping[str, int] = (self.folder / "c").sizes()
        is_block = re.compile(r"\d+(/\d+)*").fullmatch
        return {f"c/{name}" for name, n in sizes.items() if is_block(name) and self.is_whole(n)}

    def pieces(self) -> list[str]:
        return sorted(self.finished())

    @abstractmethod
    def is_sound(self, name: str) -> bool:
        """Whether all of a block is as it was written."""


class DiskStore(ZarrStore):
    """Uncompressed chunks, so that a halo or a column of voxels costs only the bytes that it needs.

    Going through the Zarr library would read every neighbouring chunk whole: 27 for one block.
    """

    def __init__(self, key: str, spec: Spec, block: tuple[int, ...], folder: Folder) -> None:
        super().__init__(key, spec, block, folder)
        self._voxel_bytes = prod(self.piece) * spec.voxel_bytes
        self._reader = uuid.uuid4().hex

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
            "codecs": block_files.codecs(spec.components + self.piece),
        }
        self.folder.write("zarr.json", json.dumps(metadata).encode())

    def is_whole(self, size: int) -> bool:
        return size == block_files.file_bytes(self._voxel_bytes)

    @contextmanager
    def writing(self, region: Region) -> Iterator[np.ndarray]:
        with buffers.Loan() as loan:
            content = loan.take(block_files.file_bytes(self._voxel_bytes))
            if boxes.shape_of(region) != self.piece:  # Zarr's chunks at the far edges are full size
                content[:] = 0
            shape, dtype = self.spec.components + self.piece, self.spec.dtype.newbyteorder("<")
            yield np.ndarray(shape, dtype, content)[boxes.within(region, region)]
            name = self.name(region)
            block_files.seal(content, self._voxel_bytes, f"{self.key}/{name}")
            self.folder.write(name, content.data)

    def is_sound(self, name: str) -> bool:
        try:
            block_files.check(f"{self.folder.url}/{name}", f"{self.key}/{name}", self._voxel_bytes)
        except (OSError, ValueError) as error:
            if not _is_damage(error):
                raise
            return False
        return True

    def read(self, region: Region, loan: buffers.Loan | None = None) -> np.ndarray:
        """With a `loan`, the result belongs to that."""
        components, dtype = self.spec.components, self.spec.dtype
        size = components + boxes.shape_of(region)
        out = (loan or buffers.Loan()).take(prod(size) * dtype.itemsize).view(dtype).reshape(size)
        for chunk in boxes.tiles(boxes.snap(region, self.piece), self.piece):
            part, name = boxes.overlap(chunk, region), self.name(chunk)
            window = boxes.whole(components) + boxes.within(part, chunk)[1:]
            path, into = f"{self.folder.url}/{name}", out[boxes.within(part, region)]
            try:
                shape = components + self.piece
                block_files.read(path, f"{self.key}/{name}", self._reader, shape, window, into)
            except (OSError, ValueError) as error:
                if not _is_damage(error):
                    raise
                raise Damaged(self, name) from None
        return out


def _is_damage(error: Exception) -> bool:
    """Whether the fault lies in one file, and not in the process or its rights."""
    numbers = errno.ENOENT, errno.EIO, errno.ESTALE, errno.EBADMSG
    return not isinstance(error, OSError) or error.errno in numbers


class ObjectStore(ZarrStore):
    """A shard for each block, of small compressed chunks that can be fetched by range.

    Each chunk, and the index of each shard, ends in its CRC-32C.
    """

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

    def _array_in(self, objects: dict[str, Any]) -> Any:
        """An empty array whose objects go into a dict."""
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        chunks, shards = self._layout()
        return zarr.create_array(
            objects,
            shape=self.spec.shape,
            dtype=self.spec.dtype,
            chunks=chunks,
            shards=shards,
            compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()],
            config={"order": "C", "write_empty_chunks": True},
        )

    def create(self) -> None:
        objects: dict[str, Any] = {}
        self._array_in(objects)
        self.folder.write("zarr.json", objects["zarr.json"].to_bytes())

    @cached_property
    def _array(self) -> Any:
        """The stored metadata are for other programs, so damage to them does no harm."""
        import zarr
        from zarr.storage import StorePath

        from gfflow.io.remote.zarr_store import RemoteStore

        path = StorePath(RemoteStore(self.folder.url, is_full=True))
        return zarr.Array(zarr.AsyncArray(self._array_in({}).metadata, path))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_array"}

    @contextmanager
    def writing(self, region: Region) -> Iterator[np.ndarray]:
        yield (block := np.empty(self.spec.components + boxes.shape_of(region), self.spec.dtype))
        objects: dict[str, Any] = {}
        self._array_in(objects)[..., *region] = block
        self.folder.write(name := self.name(region), objects[name].as_numpy_array().data)

    def _fetch(self, region: Region) -> np.ndarray | None:
        """None if a shard is missing or damaged."""
        array = self._array
        try:
            return array[..., *region]  # type: ignore[no-any-return]
        except (GfflowError, MemoryError):
            raise
        except Exception:  # Zarr and each of its codecs have errors of their own
            return None

    def is_sound(self, name: str) -> bool:
        index = [*map(int, name.split("/")[1 + len(self.spec.components) :])]
        return self._fetch(boxes.at_index(index, self.piece, self.spec.grid.shape)) is not None

    def read(self, region: Region) -> np.ndarray:
        if (data := self._fetch(region)) is not None:
            return data
        shards = [*boxes.tiles(boxes.snap(region, self.piece), self.piece)]
        unread = (shard for shard in shards if self._fetch(boxes.overlap(shard, region)) is None)
        raise Damaged(self, self.name(next(unread, shards[0])))
