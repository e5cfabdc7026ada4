"""How formats lay out an array: its axes, channels and dtype."""

from itertools import product

import numpy as np

from gfflow.core.spec import Spec
from gfflow.io.xarray.coordinates import COMPONENTS


def sizes_of(spec: Spec) -> dict[str, int]:
    """The lengths of all axes, components first, by name."""
    return dict(zip(COMPONENTS, spec.components, strict=False)) | spec.grid.sizes


def channel_names(spec: Spec) -> list[str] | None:
    """The names of the channels, for formats in which a field's components count as channels."""
    grid = spec.grid
    if not spec.components:
        return list(grid.channels) if grid.channels else None
    parts = ["".join(axes) for axes in product(grid.axes, repeat=len(spec.components))]
    if "c" not in grid.dims:
        return parts
    return [f"{c} {part}" for part in parts for c in grid.channels or range(grid.sizes["c"])]


def stored_dtype(spec: Spec) -> np.dtype:
    """Little-endian, and the nearest that formats with no bool or float16 have."""
    name = {"bool": "uint8", "float16": "float32"}.get(spec.dtype.name, spec.dtype.name)
    return np.dtype(name).newbyteorder("<")


def is_colour(spec: Spec) -> bool:
    """Whether the channels belong side by side in each pixel, as 8-bit RGB or RGBA."""
    return spec.grid.is_rgb and spec.dtype == np.uint8 and spec.port_type == "image"


def is_flat(spec: Spec) -> bool:
    """Whether two axes say where the image lies.

    ITK reads no third coordinate of a 2D file, so any other slice is written as a thin volume.
    """
    return "z" not in spec.grid.dims and not spec.grid.affine[2, [0, 1, 3]].any()
