"""Growing a region from seed points."""

from typing import Annotated, Any

import numpy as np

from gfflow import Array, Context, Image, Mask, composite, local, param, reduction
from gfflow_nodes._shared.axes import spatial_dims
from gfflow_nodes._shared.integers import Numeric, number
from gfflow_nodes._shared.placeholders import check_levels
from gfflow_nodes._shared.ranges import High, Low
from gfflow_nodes._shared.statistics.summaries import NO_VALUES, Extrema, extrema_of, wider
from gfflow_nodes.objects.selection import holding
from gfflow_nodes.objects.tile_components import Connectivity
from gfflow_nodes.segmentation.masks import in_range, logical_or

VoxelIndex = tuple[int, ...]


def _check_seeds(seeds: Any, points: Any, tolerance: Any, low: Any, high: Any) -> None:
    if seeds is None and not points:
        raise ValueError('needs "points" to start from, or a mask at the port "seeds".')
    if tolerance is not None and (low is not None or high is not None):
        raise ValueError('takes either a "tolerance", or "low" and "high". Leave one of them out.')
    check_levels(low, high)


@composite(
    check=_check_seeds,
    examples=[{"low": 120, "high": 200}, {"points": [1, 2], "tolerance": 30, "connectivity": 2}],
)
def flood(
    image: Image,
    seeds: Mask | None = None,
    *,
    points: Annotated[
        VoxelIndex | tuple[VoxelIndex, ...],
        param("The voxel to start from, as indices [z, y, x] or [y, x]; or a list of such."),
    ] = (),
    tolerance: Annotated[
        Numeric | None,
        param("How far a value may differ from the seed's. The default is 0.", ge=0, port=True),
    ] = None,
    low: Low = None,
    high: High = None,
    connectivity: Connectivity = 1,
    ctx: Context,
) -> Mask:
    """Grow a region from seed points, over the connected voxels of similar value.

    Each point grows over the values within `tolerance` of its own, and the mask `seeds` over those
    within `tolerance` of the range that it covers. With `low` or `high`, all grow over
    low ≤ I ≤ high instead, and a seed outside that range gives nothing.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[10, 12, 50, 11]] * 2)
    >>> ops.flood(image, points=[0, 0], tolerance=5)[0]
    array([ True,  True, False, False])
    """
    listed: Any = [points] if points and isinstance(points[0], int) else points
    voxels = tuple(_index(point, ctx) for point in listed)
    is_fixed = low is not None or high is not None
    groups = [voxels] if is_fixed and voxels else [(voxel,) for voxel in voxels]
    starts = [_marked(image, voxels=group) for group in groups] + [seeds] * (seeds is not None)
    region: Any = None
    for start in starts:
        ends = (low, high) if is_fixed else _seed_range(image, start, tolerance=tolerance)
        grown = holding(in_range(image, low=ends[0], high=ends[1]), start, connectivity)
        region = grown if region is None else logical_or(region, grown)
    return region


def _index(point: VoxelIndex, ctx: Context) -> VoxelIndex:
    """A point along the axes that ops see. It may also count the axes of length 1."""
    grid = ctx.grid
    spatial = spatial_dims(grid)
    if len(point) not in (len(spatial), ctx.ndim):
        raise ValueError(
            f"the point {list(point)} needs an index for each of {', '.join(spatial)}."
        )
    index = dict(zip(spatial if len(point) == len(spatial) else grid.axes, point, strict=True))
    for dim, at in index.items():
        if not 0 <= at < grid.sizes[dim]:
            raise ValueError(
                f"the point {list(point)} lies outside the image: {dim} is {at}, but must be from "
                f"0 to {grid.sizes[dim] - 1}. Give indices in the order {', '.join(index)}."
            )
    return tuple(index[dim] for dim in grid.axes)


@local(cost=0.1, workspace=0)
def _marked(image: Array, *, voxels: tuple[VoxelIndex, ...], ctx: Context) -> Mask:
    index = np.subtract(voxels, ctx.start)
    out = np.zeros(ctx.size, bool)
    out[tuple(index[((index >= 0) & (index < ctx.size)).all(axis=1)].T)] = True
    return out


def _widened(ends: Extrema, tolerance: Any) -> Extrema:
    if tuple(ends) == NO_VALUES:
        return Extrema(0.0, 0.0)  # with no seed, any range gives nothing
    (low, high), margin = ends, number(tolerance or 0)
    if all(float(value).is_integer() for value in (low, high)) and max(-low, high) > 2**52:
        low, high, margin = int(low), int(high), int(margin)
    return Extrema(low - margin, high + margin)


@reduction(merge=wider, finish=_widened, exact=True, cost=0.3, workspace=8)
def _seed_range(image: Image, seeds: Mask, *, tolerance: Any) -> Extrema:
    return extrema_of(image[seeds])
