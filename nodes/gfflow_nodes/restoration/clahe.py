"""Contrast-limited adaptive histogram equalisation.

A voxel needs the curves of the tiles around it. Where all the image's curves together are small,
one reduction makes them. Where they are not, the tiles are, and each block makes those that it
needs from its halo. Both count the same voxels, and so give the same bits.
"""

from collections.abc import Sequence
from math import prod
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Mask, Scalar, composite, kernel, local, param, reduction
from gfflow_nodes._shared.summaries import extrema
from gfflow_nodes._shared.windows import Edges, Isotropic, as_volume, tile_edges
from gfflow_nodes.restoration.equalization import Bins, Range

_SMALL = 2**18
"""So many bins, over all tiles, are never too many for the reduction."""

Cuts = tuple[np.ndarray, ...]
"""Along each axis, the index at which each tile starts, and then the axis's length."""
Box = Sequence[tuple[int, int]]
Counts = tuple[np.ndarray, np.ndarray]
"""The index of the first of a box of tiles, and their histograms."""


@composite(examples=[{"tile": 5}, {"tile": 7, "isotropic": True, "bins": 16, "clip_limit": 0.1}])
def clahe(
    image: Image,
    mask: Mask | None = None,
    *,
    tile: Annotated[
        Edges, param("A tile's edge in voxels, or one for each axis.", ge=1, unit="window")
    ] = 20,
    clip_limit: Annotated[
        float, param("The most of a tile's voxels that one bin keeps; 1 is no limit.", gt=0, le=1)
    ] = 0.01,
    bins: Bins = 256,
    range: Range = None,
    isotropic: Isotropic = False,
    ctx: Context,
) -> Image:
    """Equalise the histogram tile by tile, with a limit on the gain in contrast (CLAHE).

    Each axis is cut evenly into the number of tiles that comes nearest to `tile`. A tile's
    histogram is clipped, the excess is shared among the other bins, and the cumulative sum is its
    curve, whose slope is at most `clip_limit` · `bins`. Each voxel blends the curves of the nearest
    tiles linearly, by its distance from their centres.

    With a `mask`, the bins span the values in it, and other values count as the nearest of those.

    References
    ----------
    Zuiderveld (1994), Contrast limited adaptive histogram equalization. Graphics Gems IV.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 1, 2, 3, 96, 97, 98, 99]] * 4)
    >>> ops.clahe(image, tile=4, clip_limit=1)[0].round()
    array([ 0., 39., 47., 58., 41., 52., 60., 99.], dtype=float32)
    """
    pairs = zip(ctx.shape, tile_edges(tile, isotropic, ctx, "tile"), strict=True)
    tiles = [(n, max(int(n / edge + 0.5), 1)) for n, edge in pairs]
    cuts = tuple(np.arange(count + 1) * n // count for n, count in tiles)
    low, high = extrema(image, mask)
    how: dict[str, Any] = {"cuts": cuts, "bins": bins, "limit": clip_limit}
    curves = _all_curves(image, low, high, **how) if _fits_whole(cuts, bins) else None
    return _blended(image, low, high, curves, **how, onto=range)


def _fits_whole(cuts: Cuts, bins: int) -> bool:
    """Whether the curves of all tiles are small, or at least smaller than a halo would be."""
    in_halo = prod(min(2 * r, int(line[-1])) for r, line in zip(_reach(cuts), cuts, strict=True))
    return prod(len(line) - 1 for line in cuts) * bins <= max(_SMALL, in_halo)


def _reach(cuts: Cuts) -> list[int]:
    """How far from a voxel the tiles that it blends can end."""
    return [3 * int(np.diff(line).max()) // 2 + 1 if len(line) > 2 else line[1] for line in cuts]


def _count(
    block: np.ndarray, box: Box, cuts: Cuts, low: float, high: float, bins: int, ctx: Context
) -> Counts:
    """What the voxels of `block` within `box` of the image add to the histograms of their tiles."""
    pairs = zip(cuts, box, strict=True)
    tiles = [np.searchsorted(line, np.arange(*span), "right") - 1 for line, span in pairs]
    dtype = np.int32 if prod(int(np.diff(line).max()) for line in cuts) < 2**31 else np.int64
    counts = np.zeros([*(line[-1] - line[0] + 1 for line in tiles), bins], dtype)
    z, y, x = [np.zeros(1, np.int64), *(line - line[0] for line in tiles)][-3:]
    corner = np.r_[0, [start for start, _ in box] - np.subtract(ctx.start, ctx.halo)][-3:]
    ends = float(low), _scale(low, high, bins)
    _tally(as_volume(block), corner, z, y, x, *ends, _by_tile(counts))
    return np.array([line[0] for line in tiles]), counts


def _scale(low: float, high: float, bins: int) -> float:
    return bins / (high - low) if high > low else 0.0


def _by_tile(table: np.ndarray) -> np.ndarray:
    return table.reshape((1,) * (4 - table.ndim) + table.shape)


@kernel
def _tally(
    block: np.ndarray,
    corner: np.ndarray,
    z_tiles: np.ndarray,
    y_tiles: np.ndarray,
    x_tiles: np.ndarray,
    low: float,
    scale: float,
    counts: np.ndarray,
) -> None:
    for z in range(len(z_tiles)):
        for y in range(len(y_tiles)):
            row = block[corner[0] + z, corner[1] + y, corner[2] :]
            own = counts[z_tiles[z], y_tiles[y]]
            for x in range(len(x_tiles)):
                own[x_tiles[x], _bin((row[x] - low) * scale, own.shape[1])] += 1


@kernel
def _bin(place: float, bins: int) -> int:
    return int(min(place, bins - 1.0)) if place > 0 else 0


def _join(a: Counts, b: Counts) -> Counts:
    first = np.minimum(a[0], b[0])
    ends = [start + counts.shape[:-1] for start, counts in (a, b)]
    total = np.zeros([*(np.maximum(*ends) - first), a[1].shape[-1]], a[1].dtype)
    for (start, counts), end in zip((a, b), ends, strict=True):
        total[tuple(map(slice, start - first, end - first))] += counts
    return first, total


def _curves(total: Counts, limit: float) -> Scalar:
    """For each tile, its curve at the edges of the bins, from 0 to 1."""
    counts = total[1].reshape(-1, total[1].shape[-1])
    curves = np.zeros((len(counts), counts.shape[1] + 1), np.float32)
    _cumulate(counts, max(float(limit), 1 / counts.shape[1]), curves)
    return curves.reshape(*total[1].shape[:-1], -1)


@kernel
def _cumulate(counts: np.ndarray, limit: float, curves: np.ndarray) -> None:
    for tile in range(len(counts)):
        own, voxels = counts[tile], 0.0
        for count in own:
            voxels += count
        # Raise all bins by `level` until, clipped, they hold all voxels again.
        cap, level, was_open = limit * voxels, 0.0, -1
        while True:
            kept, still_open = 0.0, 0
            for count in own:
                kept += min(count + level, cap)
                still_open += count + level < cap
            if still_open in (0, was_open):
                break
            level, was_open = level + max(voxels - kept, 0.0) / still_open, still_open
        below = 0.0
        for i in range(len(own)):
            below += min(own[i] + level, cap)
            curves[tile, i + 1] = below / kept


def _tables(cuts: Cuts, bins: int) -> float:
    """The bytes a voxel that the tiles' counts and curves take."""
    return 12 * bins * prod((len(line) - 1) / line[-1] for line in cuts)


@reduction(merge=_join, finish=_curves, cost=3, workspace=_tables)
def _all_curves(
    image: Image, low: Scalar, high: Scalar, *, cuts: Cuts, bins: int, limit: float, ctx: Context
) -> Counts:
    return _count(image, [(s.start, s.stop) for s in ctx.box], cuts, low, high, bins, ctx)


def _halo(curves: Any, cuts: Cuts) -> Any:
    return _reach(cuts) if curves is None else 0


@local(halo=_halo, cost=20, workspace=_tables)
def _blended(
    image: Image,
    low: Scalar,
    high: Scalar,
    curves: Scalar | None,
    *,
    cuts: Cuts,
    bins: int,
    limit: float,
    onto: tuple[float, float] | None,
    ctx: Context,
) -> Image:
    # Along each axis: the place of each voxel among the tiles' centres, as 2.5 between 2 and 3.
    places = [
        np.interp(index.ravel(), (line[:-1] + line[1:] - 1) / 2, np.arange(len(line) - 1))
        for index, line in zip(ctx.indices(), cuts, strict=True)
    ]
    if curves is None:
        pairs = zip(cuts, places, strict=True)
        box = [(line[int(at[0])], line[int(np.ceil(at[-1])) + 1]) for line, at in pairs]
        curves = _curves(_count(image, box, cuts, low, high, bins, ctx), limit)
        places = [at - int(at[0]) for at in places]
    z, y, x = [np.zeros(1), *places][-3:]
    out = np.clip(ctx.core(image), low, high)
    start_value, end_value = map(float, onto or (low, high))
    ends = float(low), _scale(low, high, bins), start_value, end_value - start_value
    table = _by_tile(curves).view()
    table.flags.writeable = False
    _blend(as_volume(out), z, y, x, table, *ends)
    return out


@kernel
def _blend(
    block: np.ndarray,
    z_places: np.ndarray,
    y_places: np.ndarray,
    x_places: np.ndarray,
    curves: np.ndarray,
    low: float,
    scale: float,
    start: float,
    width: float,
) -> None:
    """Map `block` in place, one row of tiles at a time."""
    bins, length = curves.shape[3] - 1, block.shape[2]
    total = np.empty(length)
    for z in range(block.shape[0]):
        for y in range(block.shape[1]):
            row, tz, ty = block[z, y], int(z_places[z]), int(y_places[y])
            total.fill(0)
            for corner in range(4):
                dz, dy = corner >> 1, corner & 1
                weight = (1 - abs(z_places[z] - (tz + dz))) * (1 - abs(y_places[y] - (ty + dy)))
                if weight == 0:
                    continue
                line = curves[tz + dz, ty + dy]
                for x in range(length):
                    place, left = (row[x] - low) * scale, int(x_places[x])
                    i, share = _bin(place, bins), x_places[x] - left
                    right = left + (share > 0)
                    a = line[left, i] + (place - i) * (line[left, i + 1] - line[left, i])
                    b = line[right, i] + (place - i) * (line[right, i + 1] - line[right, i])
                    total[x] += weight * (a + share * (b - a))
            for x in range(length):
                row[x] = start + width * min(total[x], 1.0)
