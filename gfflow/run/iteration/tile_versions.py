"""An array of which single tiles are replaced, one pass after the other.

No stored tile is ever overwritten. Each pass stores its tiles under a new *version*, so a task
that is run twice, or that ends late, cannot undo the work of a later pass.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gfflow.core import boxes
from gfflow.core.boxes import index_of
from gfflow.core.grid import Region
from gfflow.core.spec import Spec
from gfflow.io.files.folder import Folder
from gfflow.io.source import Source
from gfflow.run.storage.stores import ZarrStore

Index = tuple[int, ...]
"""Of a tile, along each spatial axis."""
ORIGINAL = 0
"""The version of a tile that has never been replaced."""


class MemoryVersions:
    def __init__(self, tile: tuple[int, ...]) -> None:
        self.tile = tile
        self._held: dict[tuple[int, Index], tuple[np.ndarray, Region]] = {}

    def put(self, version: int, box: Region, array: np.ndarray) -> None:
        self._held[version, index_of(box, self.tile)] = array, box

    def get(self, version: int, part: Region) -> np.ndarray:
        array, box = self._held[version, index_of(part, self.tile)]
        return array[boxes.within(part, box)]

    def remove(self, version: int, box: Region) -> None:
        del self._held[version, index_of(box, self.tile)]


class FolderVersions:
    """A store with a time point for each version, of which only few blocks exist."""

    def __init__(self, key: str, spec: Spec, tile: tuple[int, ...], entry: Folder) -> None:
        spec = replace(spec, grid=spec.grid.with_batch({"t": 2**40}))
        self.store = ZarrStore.at(key, spec, tile, entry)
        self.store.create()

    def _region(self, version: int, box: Region) -> Region:
        return self.store.spec.grid.region({"t": version}, box)

    def name(self, version: int, box: Region) -> str:
        return self.store.name(self._region(version, box))

    def put(self, version: int, box: Region, array: np.ndarray) -> None:
        with self.store.writing(self._region(version, box)) as block:
            block[...] = array.reshape(block.shape)

    def get(self, version: int, part: Region) -> np.ndarray:
        array = self.store.read(self._region(version, part))
        return array.reshape(self.store.spec.components + boxes.shape_of(part))

    def remove(self, version: int, box: Region) -> None:
        (self.store.folder / self.name(version, box)).remove()


TileVersions = MemoryVersions | FolderVersions
"""Boxes and arrays have only the spatial axes longer than 1. `get` gives a part of one tile."""


@dataclass
class Patched(Source):
    """`original`, with the tiles that `current` lists taken from those of their `versions`."""

    original: Source
    versions: TileVersions
    current: Mapping[Index, int]
    tile: tuple[int, ...]
    spec: Spec

    def fingerprint(self) -> str:
        return f"{self.original.fingerprint()} {sorted(self.current.items())}"

    def read(self, region: Region) -> np.ndarray:
        if not self.current:
            return self.original.read(region).astype(self.spec.dtype, copy=False)
        grid, components = self.spec.grid, self.spec.components
        box = tuple(region[grid.dims.index(dim)] for dim in grid.axes)
        out = np.empty(components + boxes.shape_of(box), self.spec.dtype)
        self.fill(box, out)
        return out.reshape(components + boxes.shape_of(region))

    def fill(self, box: Region, out: np.ndarray) -> None:
        for whole in boxes.tiles(boxes.snap(box, self.tile), self.tile):
            part = boxes.overlap(whole, box)
            out[boxes.within(part, box)] = self.part(part)

    def part(self, part: Region) -> np.ndarray:
        """The voxels of a box that lies within one tile."""
        if version := self.current.get(index_of(part, self.tile), ORIGINAL):
            return self.versions.get(version, part)
        array = self.original.read(self.spec.grid.region({}, part))
        return array.reshape(self.spec.components + boxes.shape_of(part))
