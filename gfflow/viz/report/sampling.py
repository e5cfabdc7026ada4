"""Reading preview voxels from a source in one pass, a small tile at a time."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.pieces import slab
from gfflow.io.source import ArraySource, Source
from gfflow.run.session import Session
from gfflow.viz.report.preview_voxels import Preview, cut, lengths_of

TILE_BYTES = 16_000_000
SHARE = 0.05
"""Of the budget, what the tiles may take. A run's results may still hold most of it."""


def sample(session: Session, source: Source, previews: Sequence[Preview]) -> list[np.ndarray]:
    """The voxels of each pick; of a vector or tensor, their length."""
    budget, spec = session.budget, source.spec
    room = min(TILE_BYTES, int(SHARE * budget.room / budget.threads))
    chunks = source.chunks or getattr(source, "piece", None)
    unit = chunks if chunks and not source.sequential else (1,) * len(spec.grid.shape)
    shape = [max(preview[k].stop for preview in previews) for k in range(len(unit))]
    tile = _tile(shape, unit, max(room // spec.voxel_bytes, 1))
    tiles = [r for r in boxes.tiles(boxes.whole(shape), tile) if any(cut(p, r) for p in previews)]
    gather = partial(_gather, source, previews)
    decoded = source.workspace + prod(unit) * spec.voxel_bytes
    if isinstance(source, ArraySource):  # no worker has it
        found = [gather(tiles)]
    elif source.sequential or decoded * budget.threads > 0.2 * budget.room:
        found = session.map(gather, [tiles], 1, "report")
    else:
        found = session.map(gather, ([region] for region in tiles), len(tiles), "report")
    dtype = "float64" if spec.components else spec.dtype
    arrays = [np.zeros(lengths_of(preview), dtype) for preview in previews]
    for pieces in found:
        for number, among, voxels in pieces:
            arrays[number][among] = voxels
    return arrays


def preview_of(block: np.ndarray, inside: Preview) -> np.ndarray:
    """A copy of some voxels of a block, with any components turned into their length."""
    voxels = block[boxes.last_axes(inside)]
    if components := tuple(range(block.ndim - len(inside))):
        return np.sqrt(np.square(voxels, dtype="float64").sum(components))
    return voxels.copy()


def _gather(
    source: Source, previews: Sequence[Preview], regions: Iterable[Region]
) -> list[tuple[int, Region, np.ndarray]]:
    pieces = []
    for region in regions:
        block = source.read(region)
        for number, preview in enumerate(previews):
            if part := cut(preview, region):
                pieces.append((number, part[1], preview_of(block, part[0])))
    return pieces


def _tile(shape: Sequence[int], unit: Sequence[int], voxels: int) -> tuple[int, ...]:
    """Whole units, last axis first, up to `voxels`; or a part of a unit that is larger."""
    tile = list(map(min, shape, unit))
    for axis in range(len(tile)):
        tile[axis] = min(tile[axis], max(voxels // prod(tile[axis + 1 :]), 1))
    return slab(shape, voxels, tile)
