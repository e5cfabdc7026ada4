"""Segment and measure nuclei with a scikit-image recipe, on an image of any size.

    python examples/skimage_nuclei.py [IMAGE]

Writes nuclei.tif and nuclei.csv. Without an image, it finds the coins in a photograph.
"""

import sys
from typing import Annotated

import numpy as np
from scipy import ndimage
from skimage import measure, morphology, segmentation

import gfflow
from gfflow import Context, Image, Labels, Mask, Table, ops


@gfflow.instances(
    halo=lambda diameter: diameter, tile=lambda ctx: 512 if ctx.ndim == 2 else 128, workspace=80
)
def split_nuclei(
    mask: Mask,
    *,
    diameter: Annotated[int, gfflow.param("Of a large nucleus.", ge=2, unit="length")] = 40,
    ctx: Context,
) -> Labels:
    """Split touching nuclei by a watershed of their distance from the background."""
    distance = ndimage.distance_transform_edt(mask, sampling=ctx.h)
    distance = ndimage.gaussian_filter(distance, diameter / 12 / np.array(ctx.h))
    markers = measure.label(morphology.local_maxima(distance) & mask)
    return segmentation.watershed(-distance, markers, mask=mask)


@gfflow.per_object()
def describe_nucleus(mask: Mask, image: Image, *, ctx: Context) -> Table:
    """A nucleus's area or volume, how much of its box it fills, and its median intensity."""
    [region] = measure.regionprops(mask.astype("uint8"), spacing=ctx.spacing)
    return {"size": region.area, "extent": mask.mean(), "median": np.median(image[mask])}


def nuclei_graph() -> gfflow.Graph:
    image = gfflow.input("image")
    # The threshold is a statistic of the whole image, so it is not taken inside a tile.
    mask = ops.fill_holes(ops.otsu(ops.gaussian(image, sigma=1.5)).mask)
    labels = split_nuclei(mask, diameter=gfflow.parameter("diameter", 40))
    return gfflow.build(labels=labels, table=describe_nucleus(labels, image))


if __name__ == "__main__":
    given = sys.argv[1] if len(sys.argv) > 1 else "sample:coins"
    files = {"labels": "nuclei.tif", "table": "nuclei.csv"}
    nuclei_graph().run(given, to=files, overwrite=True)
    print(f"{int(gfflow.open('nuclei.tif').max())} objects; see nuclei.tif and nuclei.csv")
