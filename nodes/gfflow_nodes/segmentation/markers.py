"""Markers for a watershed."""

from math import ceil
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Labels, Mask, Scalar, composite, kernel, local, param
from gfflow_nodes._shared.integers import Numeric, offsets, under
from gfflow_nodes._shared.kernels.rows import adjacent, flat_offsets, row_starts
from gfflow_nodes._shared.mask_steps import without
from gfflow_nodes._shared.placeholders import check_levels, is_number
from gfflow_nodes.objects.labelling import label
from gfflow_nodes.objects.selection import holding
from gfflow_nodes.objects.tile_components import Connectivity
from gfflow_nodes.segmentation.flooding import WALL, heights_of, rank_origin, ranks
from gfflow_nodes.segmentation.pools import pools
from gfflow_nodes.segmentation.thresholds import threshold


def _check(depth: Any, low: Any, high: Any) -> None:
    if (low is None) != (high is None):
        raise ValueError("low and high go together. Give both, or neither for regional minima.")
    if low is not None and depth != 0:
        raise ValueError("depth is for regional minima. Leave out either it, or low and high.")
    check_levels(low, high)


@composite(
    check=_check,
    examples=[{}, {"depth": 20, "connectivity": 3}, {"low": 90, "high": 170}],
)
def markers(
    image: Image,
    mask: Mask | None = None,
    *,
    depth: Annotated[
        float, param("How far water must rise to leave a minimum.", ge=0, port=True)
    ] = 0.0,
    low: Annotated[Numeric | None, param("Voxels below this get label 1.", port=True)] = None,
    high: Annotated[Numeric | None, param("Voxels above this get label 2.", port=True)] = None,
    connectivity: Connectivity = 1,
) -> Labels:
    """Seeds for `watershed`: the regional minima of a given depth, or the dark and the bright.

    A minimum counts if no path leads from it to a lower voxel without rising by `depth`. Its
    marker is the pool around it that is less than `depth` above it, so minima that share a pool
    share a marker. Markers are numbered as by `label`. Only voxels in `mask` count, and each of
    its components has at least one minimum.

    With `low` and `high` there are two markers instead: 1 where I < low, and 2 where I > high.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.markers(np.array([[1, 5, 4, 9, 0]] * 2), depth=2)[0]
    array([1, 0, 0, 0, 2], dtype=uint32)
    """
    if low is not None:
        return _two_levels(image, threshold(image, value=high), low, mask)
    origin = rank_origin(image)
    levels = heights_of(image, mask, origin)
    if not (is_number(depth) and depth == 0):
        sources = _raised(image, _floors(levels, connectivity=connectivity), depth, origin)
        levels = pools(sources, levels, connectivity)
    floors = _floors(levels, connectivity=connectivity)
    drained = holding(floors, _drains(levels, floors, connectivity=connectivity), connectivity)
    return label(without(floors, drained), connectivity=connectivity)


@local(exact=True, cost=2, workspace=8)
def _two_levels(image: Image, bright: Mask, low: Scalar, mask: Mask | None = None) -> Labels:
    labels = np.maximum(bright * np.uint8(2), under(image, low))
    return labels if mask is None else labels * mask


def _walk(block: np.ndarray, connectivity: int, ctx: Context) -> tuple[np.ndarray, np.ndarray]:
    """In a flat block with a halo of 1: the starts of its rows, and the steps to neighbours."""
    steps = flat_offsets(block.shape, adjacent(ctx.ndim, connectivity))
    return row_starts(block.shape, (1,) * ctx.ndim), steps


@local(halo=1, cost=4, workspace=2)
def _floors(levels: Labels, *, connectivity: int, ctx: Context) -> Mask:
    """The voxels with no lower neighbour. Two such neighbours are equally high."""
    out = np.ascontiguousarray(ctx.core(levels) != WALL)
    _keep_floors(levels.ravel(), *_walk(levels, connectivity, ctx), out.reshape(-1, ctx.size[-1]))
    return out


@kernel
def _keep_floors(
    levels: np.ndarray, starts: np.ndarray, steps: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(starts)):
        for x in range(out.shape[1]):
            if out[row, x]:
                at = starts[row] + x
                for k in range(len(steps)):
                    if levels[np.uint64(at + steps[k])] < levels[np.uint64(at)]:
                        out[row, x] = False
                        break


@local(halo=1, cost=4, workspace=2)
def _drains(levels: Labels, floors: Mask, *, connectivity: int, ctx: Context) -> Mask:
    """The floors beside an equally high voxel that has a lower neighbour."""
    out = np.zeros(ctx.size, bool)
    rows = out.reshape(-1, ctx.size[-1])
    _mark_drains(levels.ravel(), floors.ravel(), *_walk(levels, connectivity, ctx), rows)
    return out


@kernel
def _mark_drains(
    levels: np.ndarray, floors: np.ndarray, starts: np.ndarray, steps: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(starts)):
        for x in range(out.shape[1]):
            at = starts[row] + x
            if floors[np.uint64(at)]:
                for k in range(len(steps)):
                    other = np.uint64(at + steps[k])
                    if not floors[other] and levels[other] == levels[np.uint64(at)]:
                        out[row, x] = True
                        break


@local(exact=True, cost=2, workspace=8)
def _raised(image: Image, floors: Mask, depth: Scalar, origin: Scalar | None) -> Labels:
    """Sources on the floors, at the last level that is less than `depth` above them."""
    bottom = image[floors]
    levels = np.full(image.shape, WALL)
    if origin is not None:
        rise = max(ceil(min(float(depth), float(WALL))) - 1, 0)
        levels[floors] = np.minimum(offsets(bottom, origin) + rise, WALL - 1)
    else:
        levels[floors] = np.maximum(ranks(bottom + float(depth)) - 1, ranks(bottom))
    return levels
