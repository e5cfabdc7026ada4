"""The plugin of `bench_own_functions`."""

from scipy import ndimage

import gfflow
from gfflow import Image, Labels, Mask, Table


@gfflow.instances(halo=8, tile=128)
def components(image: Image, *, level: float = 110) -> Labels:
    return ndimage.label(image > level)[0]


@gfflow.per_object()
def brightest(mask: Mask, image: Image) -> Table:
    return {"brightest": image[mask].max()}
