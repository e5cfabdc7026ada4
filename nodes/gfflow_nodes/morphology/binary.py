"""Erosion and dilation of masks by a ball."""

from functools import lru_cache
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Mask, composite, local, param
from gfflow_nodes._shared.filtering.balls import SLACK, Radius, footprint_of, radii_in_image
from gfflow_nodes._shared.kernels.rows import flat_offsets
from gfflow_nodes._shared.mask_steps import complement
from gfflow_nodes.segmentation.distance import squared_distance

_SMALL = {2: 32, 3: 5}
"""By dimension, the greatest radius for which shifting the mask beats a distance transform."""
_EXAMPLES: list[dict[str, Any]] = [{}, {"radius": 1.1, "physical": True}, {"radius": 6}]

PhysicalRadius = Annotated[bool, param("Whether `radius` is in physical units.")]


@composite(examples=_EXAMPLES)
def erode(
    mask: Mask, *, radius: Radius = 1.0, physical: PhysicalRadius = False, ctx: Context
) -> Mask:
    """Shrink a mask: keep the voxels with no background within `radius`.

    The ball is round in physical space. The image's border does not erode.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.erode(np.pad(np.ones((3, 3), bool), 1))[1:4, 1:4].astype(int)
    array([[0, 0, 0],
           [0, 1, 0],
           [0, 0, 0]])
    """
    return _eroded(mask, radius, physical, ctx)


@composite(examples=_EXAMPLES)
def dilate(
    mask: Mask, *, radius: Radius = 1.0, physical: PhysicalRadius = False, ctx: Context
) -> Mask:
    """Grow a mask: add the voxels within `radius` of it. The ball is round in physical space.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.dilate(np.pad([[True]], 1)).astype(int)
    array([[0, 1, 0],
           [1, 1, 1],
           [0, 1, 0]])
    """
    return complement(_eroded(complement(mask), radius, physical, ctx))


def _eroded(mask: Mask, radius: float, physical: bool, ctx: Context) -> Any:
    reach = radius / min(ctx.spacing) if physical else radius
    if reach <= _SMALL.get(ctx.ndim, 0):
        return _shifted(mask, radius=reach)
    return _beyond(squared_distance(mask, reach, ctx), reach=reach)


@local(cost=0.5, workspace=0)
def _beyond(squares: Image, *, reach: float) -> Mask:
    return squares > np.float64(min(reach, 1e150) ** 2 * SLACK)


@lru_cache(maxsize=32)
def _rows(radius: float, h: Any, halo: Any, shape: Any) -> list[list[int]]:
    """By their half width: the flat index of the middle of each row of a block's first ball."""
    lengths = footprint_of(radius, h, halo).sum(-1, keepdims=True)
    rows = (np.argwhere(lengths == 2 * half + 1) for half in range(halo[-1] + 1))
    return [(flat_offsets(shape, each) + halo[-1]).tolist() for each in rows]


@local(halo=radii_in_image, cost=lambda ctx: 1 + 0.3 * np.prod(ctx.halo[:-1]), workspace=2)
def _shifted(mask: Mask, *, radius: float, ctx: Context) -> Mask:
    """The ball as a stack of rows. Each is the mask, eroded along its last axis and shifted."""
    flat, out = mask.reshape(-1), np.ones(mask.shape, bool)
    margin = int(flat_offsets(mask.shape, np.array(ctx.halo)))
    core = out.reshape(-1)[margin : mask.size - margin]
    rows = flat.copy()
    for half, starts in enumerate(_rows(radius, ctx.h, ctx.halo, mask.shape)):
        if half:
            rows[half:] &= flat[:-half]
            rows[:-half] &= flat[half:]
        for start in starts:
            core &= rows[start : start + len(core)]
    return out
