"""Voronoi–Otsu labelling."""

from typing import Annotated

import numpy as np

from gfflow import Context, Image, Labels, Mask, composite, local
from gfflow_nodes._shared.filtering.windows import over_windows, widths
from gfflow_nodes._shared.mask_steps import complement
from gfflow_nodes.filters.gaussian import gaussian, sigma_param
from gfflow_nodes.objects.labelling import label
from gfflow_nodes.segmentation.distance import squared_distance
from gfflow_nodes.segmentation.thresholds import otsu
from gfflow_nodes.segmentation.watershed import watershed


@composite(examples=[{"spot_sigma": 1, "outline_sigma": 0.5}])
def voronoi_otsu_labeling(
    image: Image,
    mask: Mask | None = None,
    *,
    spot_sigma: Annotated[
        float, sigma_param("The smoothing for the peaks. More splits less.")
    ] = 2.0,
    outline_sigma: Annotated[float, sigma_param("The smoothing for the outlines.")] = 2.0,
    ctx: Context,
) -> Labels:
    """Label bright, round objects such as nuclei, and split those that touch.

    The objects are where one smoothing of the image is above Otsu's threshold. The peaks of another
    smoothing are their centres. Each voxel goes to the nearest centre that it is joined to, by a
    watershed of the physical distance. A part with no centre gets no label. Both widths are in
    units of the smallest spacing. With a `mask`, the threshold comes from the voxels in it.

    References
    ----------
    The workflow of this name in clEsperanto, by Robert Haase.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 7, 9, 7, 7, 9, 7, 0, 0]] * 3)
    >>> ops.voronoi_otsu_labeling(image, spot_sigma=0.5, outline_sigma=0.5)[1]
    array([0, 0, 1, 1, 1, 2, 2, 2, 0, 0], dtype=uint32)
    """
    objects = otsu(gaussian(image, sigma=outline_sigma), mask)[0]
    centres = _centres(gaussian(image, sigma=spot_sigma), objects)
    squares = _inside(squared_distance(complement(centres), None, ctx), objects)
    return watershed(squares, label(centres, connectivity=ctx.ndim), objects)


@local(halo=1, cost=4, workspace=lambda ctx: 3 * ctx.dtype.itemsize)
def _centres(image: Image, objects: Mask, *, ctx: Context) -> Mask:
    highest = over_windows(np.maximum, image, widths(ctx.halo))
    return (ctx.core(image) == highest) & ctx.core(objects)


@local(cost=1, workspace=8, dtype="float32")
def _inside(squares: Image, objects: Mask) -> Image:
    return np.where(objects, squares, 0)
