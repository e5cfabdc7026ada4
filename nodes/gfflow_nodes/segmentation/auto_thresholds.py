"""Thresholds that are found from the histogram: one by a choice of methods, or several."""

from typing import Annotated, Literal, NamedTuple

import numpy as np

from gfflow import Image, Labels, Mask, Table, composite, local, note, param
from gfflow_nodes._shared.integers import above
from gfflow_nodes.segmentation import histogram_levels
from gfflow_nodes.segmentation.histogram_levels import MOST_BINS, MOST_OTSU_BINS
from gfflow_nodes.segmentation.thresholds import Otsu, otsu, threshold

ThresholdMethod = Literal["otsu", "li", "triangle", "yen", "isodata", "mean"]


@composite(examples=[{"method": "li", "below": True}, {"method": "mean"}])
def auto_threshold(
    image: Image,
    mask: Mask | None = None,
    *,
    method: Annotated[ThresholdMethod, param("How the threshold is found.")] = "otsu",
    bins: Annotated[
        int, param("How many bins span the range, unless each value has one.", ge=2, le=MOST_BINS)
    ] = 256,
    below: Annotated[bool, param("Take the voxels at or below the threshold.")] = False,
) -> Otsu:
    """Find a threshold from the histogram, and mark the voxels above it.

    otsu        the two classes that differ most, exactly as the op `otsu` finds them
    li          the least cross entropy; good for objects of varied brightness
    triangle    the foot of the histogram's peak; good for few or faint objects
    yen         the greatest entropic correlation of the two classes
    isodata     the lowest level that lies midway between the two classes' means
    mean        the mean

    An image of whole numbers gets a bin for each value, up to 65,536 of them. A constant image
    gives an empty mask. With a `mask` as input, the histogram is that of the voxels in it. All
    voxels are compared.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> found = ops.auto_threshold(np.array([[10, 12, 14, 90, 92]] * 2), method="isodata")
    >>> found.mask[0], found.threshold
    (array([False, False, False,  True,  True]), 51.0)
    """
    if method == "otsu":
        return Otsu(*otsu(image, mask, bins=bins, below=below))
    level = histogram_levels.single(image, mask, method, bins)
    note(threshold=level)
    return Otsu(threshold(image, value=level, below=below), level)


class Classes(NamedTuple):
    labels: Labels
    thresholds: Table


@composite(examples=[{"classes": 5, "start_label": 1}])
def threshold_multiotsu(
    image: Image,
    mask: Mask | None = None,
    *,
    classes: Annotated[int, param("How many classes of brightness.", ge=2, le=64)] = 3,
    bins: Annotated[
        int,
        param("How many bins span the range, unless each value has one.", ge=2, le=MOST_OTSU_BINS),
    ] = 256,
    start_label: Annotated[
        int, param("The darkest class's number. With 0 it is the background.", ge=0, le=128)
    ] = 0,
) -> Classes:
    """Split the histogram into several classes of brightness, by Otsu's method.

    The thresholds maximise the variance between the classes, which `labels` numbers from dark to
    bright. The table `thresholds` has, for each `label` but the darkest, the `threshold` above
    which it starts. An image of whole numbers gets a bin for each value, up to 4,096 of them. With
    a `mask`, the histogram is that of the voxels in it. All voxels are compared.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.threshold_multiotsu(np.array([[10, 12, 50, 52, 90]] * 2)).labels[0]
    array([0, 0, 1, 1, 2], dtype=uint8)
    """
    table = histogram_levels.several(image, mask, classes, bins, start_label)
    return Classes(_classes(image, table), table)


@local(exact=True, cost=1, workspace=2, dtype="uint8")
def _classes(image: Image, table: Table) -> Labels:
    labels = np.full(image.shape, table["label"][0] - 1, np.uint8)
    for level in table["threshold"]:
        labels += above(image, level).view(np.uint8)
    return labels
