"""The watershed from markers: flood the image, then trace each voxel's water back to its marker."""

import numpy as np

from gfflow import Context, Image, InputError, Labels, Mask, composite, local
from gfflow_nodes._shared.domain import place
from gfflow_nodes.objects.labelling import MOST_LABELS, as_labels
from gfflow_nodes.objects.tile_components import Connectivity
from gfflow_nodes.segmentation.flood_basins import basins
from gfflow_nodes.segmentation.flood_parents import upstream
from gfflow_nodes.segmentation.flooding import HALF, WALL, arrivals_from, heights_of, rank_origin


@composite(examples=[{}, {"connectivity": 3}])
def watershed(
    image: Image, markers: Labels, mask: Mask | None = None, *, connectivity: Connectivity = 1
) -> Labels:
    """Flood an image from markers, and give each voxel the label of the water that comes first.

    Water comes first by the path whose highest point is lowest. Across a plateau, or a basin with
    no marker, it comes first from the nearest edge. Voxels outside `mask`, and those that no
    marker reaches inside it, get 0. A mask at the port `markers` is labelled first.

    References
    ----------
    Vincent and Soille (1991), Watersheds in digital spaces: an efficient algorithm based on
    immersion simulations. IEEE Trans. Pattern Anal. Mach. Intell. 13, 583–598.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 1, 2, 9, 8, 0]] * 2)
    >>> markers = np.array([[1, 0, 0, 0, 0, 2]] * 2)
    >>> ops.watershed(image, markers)[0]
    array([1, 1, 1, 1, 2, 2], dtype=uint32)
    """
    markers = as_labels(markers, connectivity)
    heights = heights_of(image, mask, rank_origin(image))
    seeds = _seeds(markers, heights)
    arrivals = arrivals_from(_sources(seeds, heights), heights, connectivity)
    ways = upstream(arrivals, connectivity=connectivity)
    return basins(ways, seeds, connectivity, is_masked=mask is not None)


@local(cost=1, workspace=5)
def _seeds(markers: Labels, heights: Labels, *, ctx: Context) -> Labels:
    """The markers inside the mask."""
    if int(markers.min()) < 0 or int(markers.max()) > MOST_LABELS:
        wrong = (markers < 0) | (markers > MOST_LABELS)
        raise InputError(
            f'The markers of "watershed" hold {markers.flat[wrong.argmax()]} at '
            f"{place(wrong, ctx)}. Number them from 1 to {MOST_LABELS}, with 0 for no marker."
        )
    return markers * (heights != WALL)


@local(cost=2, workspace=6, dtype="uint64")
def _sources(seeds: Labels, heights: Labels) -> Labels:
    return np.left_shift(heights | ((seeds == 0) * WALL), HALF, dtype=np.uint64)
