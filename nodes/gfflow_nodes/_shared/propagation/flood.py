"""Spreading levels through an image, tile by tile, to a state that does not depend on the tiles.

A flood has `levels`, which move only one way, and a `relief`, which limits how far a level spreads.
Its `relax` is a tiled op with the halo `HALO`. It settles the levels of one block, and says what
has spilled over into other tiles. Those are then relaxed again, first where the spills can spread
furthest. On the first pass any voxel can change. After that every tile is settled within itself,
so changes can start only at seams.
"""

from typing import Any, NamedTuple

import numpy as np

from gfflow import Array, Context, Labels, Scalar, formula, iteration
from gfflow_nodes._shared.blocks import unmirrored
from gfflow_nodes._shared.kernels.rows import adjacent, flat_offsets
from gfflow_nodes._shared.propagation.repeating import ENDLESS, any_set

HALO = 6
"""A tile also settles its neighbours' rims, so a path that weaves along a seam takes one pass."""


class Relaxed(NamedTuple):
    levels: Array
    spills: Labels


def flood(relax: Any, levels: Any, relief: Any, **options: Any) -> Any:
    """In a composite: the settled levels. `relax` also gets `is_first`, and the `options`."""
    levels, spills = relax(levels, relief, is_first=True, **options)
    steps = _passes(any_set(spills))
    return _settle(levels, relief, relax=relax, options=options, steps=steps).levels


@formula()
def _passes(is_needed: Scalar) -> Scalar:
    return ENDLESS if is_needed else 0


@iteration(_front="spills")
def _settle(levels: Array, relief: Array, *, relax: Any, options: Any, steps: int) -> Relaxed:
    return relax(levels, relief, is_first=False, **options)


class FloodTile:
    """The seams of a block of integer `levels`, which the caller then lowers or raises in place."""

    def __init__(
        self, levels: np.ndarray, connectivity: int, ctx: Context, rises: bool = False
    ) -> None:
        self._levels, self._size = levels, ctx.size
        self._end = np.iinfo(levels.dtype).max if rises else np.iinfo(levels.dtype).min
        self.offsets = flat_offsets(levels.shape, adjacent(ctx.ndim, connectivity))
        """From a voxel of the flat block to its neighbours, in array order."""
        self.region = unmirrored(ctx, HALO - 1)
        """The voxels to settle: those in the image that have all their neighbours in the block."""
        self._seams = [
            (axis, inside, outside)
            for axis, (span, n) in enumerate(zip(ctx.box, ctx.size, strict=True))
            for inside, outside, is_seam in (
                (HALO, HALO - 1, span.start > 0),
                (HALO + n - 1, HALO + n, span.stop < ctx.shape[axis]),
            )
            if is_seam
        ]
        ring, own = unmirrored(ctx, 1), unmirrored(ctx, 0)
        pairs = ((_plane(own, k, inside), _plane(ring, k, out)) for k, inside, out in self._seams)
        self._before = [[(plane, levels[plane].copy()) for plane in pair] for pair in pairs]

    def beside_seams(self, both_sides: bool = True) -> np.ndarray:
        """A mask of the block, which marks the voxels just outside each seam, or on both sides."""
        marked = np.zeros(self._levels.shape, bool)
        for axis, inside, outside in self._seams:
            for at in (inside, outside) if both_sides else (outside,):
                marked[_plane(self.region, axis, at)] = True
        return marked

    def spills(self) -> np.ndarray:
        """At the tile's nearest voxel: 1 + how far each new level outside it could still move."""
        spills = np.zeros(self._size, f"u{self._levels.itemsize}")
        for (rim, rim_before), (plane, before) in self._before:
            if np.array_equal(self._levels[rim], rim_before):  # the other tile knows all of it
                continue
            changed = np.nonzero(self._levels[plane] != before)
            index = [at + span.start - HALO for at, span in zip(changed, plane, strict=True)]
            marks = (self._levels[plane][changed] ^ self._end).view(spills.dtype)
            spills.flat[np.ravel_multi_index(index, self._size, mode="clip")] = marks + 1
        return spills


def _plane(region: tuple[slice, ...], axis: int, at: int) -> tuple[slice, ...]:
    return (*region[:axis], slice(at, at + 1), *region[axis + 1 :])
