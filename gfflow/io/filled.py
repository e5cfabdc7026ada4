"""The voxels of an input that `--nan` has replaced, as a mask."""

import copy
from dataclasses import replace
from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import Region
from gfflow.io.parts import PartSource
from gfflow.io.pieces import pieces
from gfflow.io.readers.ordered_source import PIECE_VOXELS, OrderedSource
from gfflow.io.source import HashedInPieces, Map, Source


def filled_voxels(source: Source) -> Source | None:
    """The mask of the voxels that were NaN or infinite. None if `source` has replaced none."""
    is_real_image = source.spec.port_type == "image" and source.spec.dtype.kind == "f"
    unfilled = _unfilled(source) if is_real_image else None
    return source.filled if unfilled is None else _NotFinite(unfilled)


def _unfilled(source: Source) -> Source | None:
    """A copy of `source` that leaves NaN as it is, through all the sources that it wraps."""
    if isinstance(source, PartSource) and (whole := _unfilled(source.whole)):
        part = copy.copy(source)
        part.whole = whole
        return part
    if not isinstance(source, OrderedSource):
        return None
    # An array from `gfflow.open` is read through the source that was opened there.
    inner = _unfilled(wrapped) if (wrapped := getattr(source.voxels, "source", None)) else None
    if source.nan is None and inner is None:
        return None
    ordered = copy.copy(source)
    ordered.nan = None
    if inner:
        ordered.voxels = copy.copy(source.voxels)
        vars(ordered.voxels)["source"] = inner
    return ordered


class _NotFinite(HashedInPieces, Source):
    def __init__(self, source: Source) -> None:
        self.source = source
        self.spec = replace(source.spec, port_type="mask", dtype=np.dtype(bool))
        self.chunks, self.sequential, self.paths = source.chunks, source.sequential, source.paths
        self.cost = source.cost + 1
        voxels = min(max(PIECE_VOXELS, prod(source.chunks or ())), prod(source.spec.grid.shape))
        self.workspace = source.workspace + voxels * (source.spec.dtype.itemsize + 1)

    def read(self, region: Region) -> np.ndarray:
        out = np.empty(boxes.shape_of(region), bool)
        for piece in pieces(region, self.chunks, PIECE_VOXELS):
            np.logical_not(np.isfinite(self.source.read(piece)), out[boxes.within(piece, region)])
        return out

    def fingerprint_on(self, map: Map) -> str:
        return digest(self.source.fingerprint_on(map), "not finite")
