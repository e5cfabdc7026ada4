"""The levels of a pyramid: their grids, and each from the one before."""

from dataclasses import replace
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import SPACE, Grid, Region
from gfflow.core.spec import Spec
from gfflow.io.pieces import slab
from gfflow.io.source import Source
from gfflow.io.writers.zarr_shards import ZarrNode

TOP_EDGE = 128
"""Levels are added until no edge is longer, and there are at least two."""
READ_BYTES = 16_000_000
COPIES = 6
"""Of what is read of the finer level, as it is fetched, decoded, padded and combined."""


def levels(grid: Grid) -> list[Grid]:
    """`grid`, then ever coarser ones."""
    grids = [grid]
    while max(grids[-1].extent) > (TOP_EDGE if len(grids) > 1 else 1):
        grids.append(_coarser(grids[-1]))
    return grids


def _coarser(grid: Grid) -> Grid:
    """An axis is not halved while the voxels are long along it, so that they tend to cubes."""
    steps = {dim: grid.spacing[SPACE.index(dim)] for dim in grid.axes}
    halved = [dim for dim, step in steps.items() if step < 1.5 * min(steps.values())]
    growth: Any = np.array([dim in halved for dim in SPACE]) * grid.spacing
    return replace(
        grid,
        shape=tuple(-(-n // 2) if dim in halved else n for dim, n in grid.sizes.items()),
        spacing=grid.spacing + growth,
        origin=grid.origin + growth / 2,
    )


class Halved(Source):
    """The level after a stored one: the mean of the voxels that each covers, or their mode."""

    def __init__(self, stored: ZarrNode, finer: Spec, grid: Grid, task_bytes: int) -> None:
        self.stored, self.finer, self.spec = stored, finer, replace(finer, grid=grid)
        self.factors = boxes.counts(finer.grid.shape, grid.shape)
        self.workspace = min(task_bytes // 2, COPIES * READ_BYTES)

    def fingerprint(self) -> str:
        return self.stored.path

    def read(self, region: Region) -> np.ndarray:
        array, out = self.stored.opened(), np.empty(boxes.shape_of(region), self.spec.dtype)
        voxels = self.workspace // (COPIES * prod(self.factors) * out.itemsize)
        piece = slab(out.shape, voxels, boxes.counts(array.chunks, self.factors))
        for box in boxes.tiles(region, piece):
            pairs = list(zip(box, self.factors, strict=True))
            fine = array[tuple(slice(f * span.start, f * span.stop) for span, f in pairs)]
            if any(odd := [-n % f for n, f in zip(fine.shape, self.factors, strict=True)]):
                fine = np.pad(fine, [(0, n) for n in odd], "edge")
            corners = product(*([slice(k, None, f) for k in range(f)] for f in self.factors))
            combine = _mean if self.spec.port_type == "image" else _mode
            out[boxes.within(box, region)] = combine([fine[corner] for corner in corners])
        return out


def _mean(parts: list[np.ndarray]) -> np.ndarray:
    total = np.zeros(parts[0].shape, np.result_type(parts[0], np.float32))
    with np.errstate(invalid="ignore"):  # infinities of both signs
        for part in parts:
            total += part * total.dtype.type(1 / len(parts))
    return total if parts[0].dtype.kind == "f" else np.rint(total)


def _mode(parts: list[np.ndarray]) -> np.ndarray:
    """The commonest value; of several, the one that comes first."""
    parts = [np.ascontiguousarray(part) for part in parts]
    votes = np.zeros((len(parts), *parts[0].shape), "u1")
    for a, b in combinations(range(len(parts)), 2):
        votes[a] += parts[a] == parts[b]
    best, most = parts[0].copy(), votes[0]
    for part, count in zip(parts[1:], votes[1:], strict=True):
        np.copyto(best, part, where=count > most)
        most = np.maximum(most, count)
    return best
