"""The images on which an op is checked."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io.source import ArraySource

GRIDS = (
    Grid(("y", "x"), (19, 23), (1.0, 0.6, 0.4)),
    Grid(("z", "y", "x"), (7, 10, 13), (1.0, 0.4, 0.4)),
)
RANGES = ((0, 1), (-1024, 3071), (0, 65535))
"""The values of a normalised image, of CT and of a 16-bit camera."""
SPOT_PERIOD = 14
"""The voxels from one dark gap between spots to the next."""


def noise(port_type: str, grid: Grid, seed: Sequence[int]) -> ArraySource:
    rng = np.random.default_rng(seed)
    shape = Spec(port_type, grid).shape
    smooth = ndimage.gaussian_filter(rng.standard_normal(grid.shape), 1.0)
    if port_type == "image":
        array = np.rint(
            np.clip(128 + 50 * smooth / smooth.std() + rng.normal(0, 12, shape), 1, 255)
        )
    elif port_type == "mask":
        array = smooth > 0
    elif port_type == "labels":
        array = ndimage.label(smooth > 0.7 * smooth.std())[0]
    else:
        array = 10 * rng.standard_normal(shape)
        array = array + array.swapaxes(0, 1) if port_type == "tensor" else array
    return source_of(array.astype("float32") if array.dtype.kind == "f" else array, port_type, grid)


def source_of(array: np.ndarray, port_type: str, grid: Grid) -> ArraySource:
    return ArraySource(array, Spec(port_type, grid, array.dtype))


def spots(
    port_type: str, grid: Grid, axis: int, span: tuple[float, float], seed: Sequence[int]
) -> ArraySource:
    """Separate spots on a dark ground, which grow brighter along `axis` and cover `span`.

    So nearly any threshold finds several objects, and no two blocks have the same statistics.
    """
    if port_type not in ("image", "mask", "labels"):
        return noise(port_type, grid, seed)
    rng = np.random.default_rng(seed)
    at = np.indices(grid.shape, sparse=True)[len(grid.batch) + axis]
    smooth = ndimage.gaussian_filter(rng.standard_normal(grid.shape), 1.5)
    shape = np.clip(0.3 + smooth / smooth.std() / 2, 0, 1) * np.sin(np.pi * at / SPOT_PERIOD) ** 2
    if port_type != "image":
        mask = shape > 0.25
        return source_of(mask if port_type == "mask" else ndimage.label(mask)[0], port_type, grid)
    image = shape * (1 + at / at.max()) + 0.04 * rng.random(grid.shape)
    low, high = span
    return source_of((low + (high - low) * image / image.max()).astype("float32"), port_type, grid)
