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
from gfflow_nodes._shared.filtering.windows import Edges, Isotropic, as_volume, tile_edges
from gfflow_nodes._shared.kernels.rows import contiguous
from gfflow_nodes._shared.kernels.simd import WORTH_COMPILING, inlined
from gfflow_nodes._shared.statistics.summaries import extrema
from gfflow_nodes.restoration.equalization import Bins, Range

_SMALL = 2**18
"""So many bins, over all tiles, are never too many for the reduction."""
_DENSE = 32
"""Up to so many bins for each voxel of a row, blending all is faster than those in use."""

Cuts = tuple[np.ndarray, ...]
"""Along each axis, the index at which each tile starts, and then the axis's length."""
Bounds = Sequence[tuple[int, int]]
BinCounts = tuple[np.ndarray, np.ndarray]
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
    block: np.ndarray, box: Bounds, cuts: Cuts, low: float, high: float, bins: int, ctx: Context
) -> BinCounts:
    """What the voxels of `block` within `box` of the image add to the histograms of their tiles."""
    pairs = zip(cuts, box, strict=True)
    tiles = [np.searchsorted(line, np.arange(*span), "right") - 1 for line, span in pairs]
    dtype = np.int32 if prod(int(np.diff(line).max()) for line in cuts) < 2**31 else np.int64
    counts = np.zeros([*(line[-1] - line[0] + 1 for line in tiles), bins], dtype)
    numbers = (np.zeros(1, np.int64), *(line - line[0] for line in tiles))[-3:]
    corner = np.r_[0, [start for start, _ in box] - np.subtract(ctx.start, ctx.halo)][-3:]
    ends = float(low), _scale(low, high, bins)
    _tally(_for_kernel(block, ctx), corner, numbers, ends, _by_tile(counts))
    return np.array([line[0] for line in tiles]), counts


def _for_kernel(block: np.ndarray, ctx: Context) -> np.ndarray:
    """Small blocks of integers share the compiled kernels of floats."""
    is_small = block.size < WORTH_COMPILING
    volume = as_volume(block.astype(ctx.dtype, copy=False) if is_small else block)
    volume.flags.writeable = False
    return volume


def _scale(low: float, high: float, bins: int) -> float:
    return bins / (high - low) if high > low else 0.0


def _by_tile(table: np.ndarray) -> np.ndarray:
    return table.reshape((1,) * (4 - table.ndim) + table.shape)


@kernel
def _tally(
    block: np.ndarray, corner: np.ndarray, tiles: tuple, ends: tuple, counts: np.ndarray
) -> None:
    (z_tiles, y_tiles, x_tiles), (low, scale) = tiles, ends
    bins, slots = counts.shape[3], np.empty(len(x_tiles), np.uint32)
    firsts = np.empty(len(x_tiles), np.uint64)
    for x in range(len(x_tiles)):
        firsts[x] = bins * x_tiles[x]
    for z in range(len(z_tiles)):
        for y in range(len(y_tiles)):
            row = block[corner[0] + z, corner[1] + y, corner[2] :]
            own = counts[z_tiles[z], y_tiles[y]].reshape(-1)
            for x in range(len(x_tiles)):
                slots[x] = _bin((row[x] - low) * scale, bins)
            for x in range(len(x_tiles)):
                own[firsts[x] + slots[x]] += 1


@inlined
def _bin(place: float, bins: int) -> Any:
    return np.int32(_clipped(place, bins - 1))


@inlined
def _clipped(place: float, most: int) -> float:
    place = place if place > 0 else 0.0
    return place if place < most else float(most)


def _join(a: BinCounts, b: BinCounts) -> BinCounts:
    first = np.minimum(a[0], b[0])
    ends = [start + counts.shape[:-1] for start, counts in (a, b)]
    total = np.zeros([*(np.maximum(*ends) - first), a[1].shape[-1]], a[1].dtype)
    for (start, counts), end in zip((a, b), ends, strict=True):
        total[tuple(map(slice, start - first, end - first))] += counts
    return first, total


def _curves(total: BinCounts, limit: float) -> Scalar:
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


@reduction(merge=_join, finish=_curves, _small_integers=True, cost=3, workspace=_tables)
def _all_curves(
    image: Image, low: Scalar, high: Scalar, *, cuts: Cuts, bins: int, limit: float, ctx: Context
) -> BinCounts:
    return _count(image, [(s.start, s.stop) for s in ctx.box], cuts, low, high, bins, ctx)


def _halo(curves: Any, cuts: Cuts) -> Any:
    return _reach(cuts) if curves is None else 0


@local(halo=_halo, _small_integers=True, cost=8, workspace=_tables)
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
    out, corner = np.empty(ctx.size, ctx.dtype), np.r_[0, ctx.halo][-3:]
    start_value, end_value = map(float, onto or (low, high))
    ends = float(low), _scale(low, high, bins), start_value, end_value - start_value
    block, table = _for_kernel(image, ctx), contiguous(_by_tile(curves))
    _blend(block, corner, (np.zeros(1), *places)[-3:], table, ends, as_volume(out))
    return out


@kernel
def _blend(
    block: np.ndarray,
    corner: np.ndarray,
    places: tuple,
    curves: np.ndarray,
    ends: tuple,
    out: np.ndarray,
) -> None:
    """Map `block` from `corner` on. For each row, the curves are first blended along z and y."""
    (z_places, y_places, x_places), (low, scale, start, width) = places, ends
    bins, length = curves.shape[3] - 1, out.shape[2]
    first, stop = int(x_places[0]), _between(x_places[-1])[1] + 1
    # The last curve of `line` stays 0. Only voxels that give it no weight look at it.
    size, step = (stop - first) * (bins + 1), np.uint64(bins + 1)
    line = np.zeros(size + bins + 1, np.float32)
    # For each voxel of a row: where its left curve starts in `line`, and the next one's weight.
    lefts, slots = np.empty(length, np.uint32), np.empty(length, np.uint32)
    weights, shares = np.empty(length, np.float32), np.empty(length, np.float32)
    for x in range(length):
        left, _, weights[x] = _between(x_places[x] - first)
        lefts[x] = left * (bins + 1)
    on_left, on_right = np.empty(2 * length, np.float32), np.empty(2 * length, np.float32)
    for z in range(out.shape[0]):
        front, back, z_weight = _between(z_places[z])
        for y in range(out.shape[1]):
            row, mapped = block[corner[0] + z, corner[1] + y, corner[2] :], out[z, y]
            for x in range(length):
                place = _clipped((row[x] - low) * scale, bins)
                slot = _bin(place, bins)
                slots[x], shares[x] = lefts[x] + slot, place - slot
            top, bottom, y_weight = _between(y_places[y])
            around = (
                curves[front, top, first:].reshape(-1),
                curves[front, bottom, first:].reshape(-1),
                curves[back, top, first:].reshape(-1),
                curves[back, bottom, first:].reshape(-1),
            )
            if size <= _DENSE * length:
                _blend_curves(around, y_weight, z_weight, 0, size, line)
            else:
                for x in range(2 * length):
                    at = slots[x // 2] + x % 2 * (bins + 1)
                    _blend_curves(around, y_weight, z_weight, at, min(at + 2, size), line)
            # With the looking up done first, the rest runs on many voxels at once.
            for x in range(length):
                i, j, one = np.uint64(slots[x]), slots[x] + step, np.uint64(1)
                on_left[2 * x], on_left[2 * x + 1] = line[i], line[i + one]
                on_right[2 * x], on_right[2 * x + 1] = line[j], line[j + one]
            for x in range(length):
                a = _mix(on_left[2 * x], on_left[2 * x + 1], shares[x])
                b = _mix(on_right[2 * x], on_right[2 * x + 1], shares[x])
                value = _mix(a, b, weights[x])
                mapped[x] = start + width * (value if value < 1 else np.float32(1))


@inlined
def _blend_curves(
    around: Any, y_weight: float, z_weight: float, start: int, stop: int, line: np.ndarray
) -> None:
    a, b, c, d = around
    if z_weight == 0:
        for i in range(np.uint64(start), np.uint64(stop)):
            line[i] = _mix(a[i], b[i], y_weight)
    else:
        for i in range(np.uint64(start), np.uint64(stop)):
            line[i] = _mix(_mix(a[i], b[i], y_weight), _mix(c[i], d[i], y_weight), z_weight)


@inlined
def _between(place: float) -> tuple[int, int, Any]:
    """The tiles on both sides of a place, and the second one's weight. On a centre they are one."""
    first = int(place)
    return first, first + (place > first), np.float32(place - first)


@inlined
def _mix(a: Any, b: Any, share: Any) -> Any:
    return a + share * (b - a)
