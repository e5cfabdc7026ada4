"""Canny's edges: the crests of the gradient's magnitude, with hysteresis."""

from math import inf
from typing import Annotated, Any

import numpy as np

from gfflow import Array, Context, Image, Mask, Vector, composite, kernel, local, note, param
from gfflow_nodes._shared.arithmetic_steps import share_of
from gfflow_nodes._shared.domain import squarable
from gfflow_nodes._shared.kernels.rows import flat, flat_strides, row_starts
from gfflow_nodes._shared.placeholders import check_levels, is_image
from gfflow_nodes._shared.statistics.otsu import otsu_level
from gfflow_nodes.filters.gaussian import gaussian, sigma_param
from gfflow_nodes.gradient.calculus import magnitude
from gfflow_nodes.gradient.derivatives import derivatives
from gfflow_nodes.segmentation.thresholds import threshold


@composite(check=check_levels, examples=[{}, {"sigma": 0, "low": 5, "high": 20}])
def canny(
    image: Array,
    mask: Mask | None = None,
    *,
    sigma: Annotated[float, sigma_param("The width of the smoothing.")] = 1.0,
    low: Annotated[
        float | None,
        param("Edges go on while m is above this. The default is half of `high`.", ge=0, port=True),
    ] = None,
    high: Annotated[
        float | None,
        param("Each edge has an m above this. The default is Otsu's level of m.", ge=0, port=True),
    ] = None,
) -> Mask:
    """Canny's edges of an image, or of a gradient field: thin lines or sheets, and another T.

    The gradient is Sobel's of the smoothed image, and m its magnitude, in grey levels per smallest
    spacing. A voxel is on a crest if m is greatest there along the gradient. The edges are the
    crests with m > low that connect, by any neighbour, to one with m > high.

    With a `mask`, the default of `high` comes from the voxels in it.

    References
    ----------
    Canny (1986), A computational approach to edge detection. IEEE Trans. Pattern Anal. Mach.
    Intell. 8, 679–714.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 5)
    >>> ops.canny(image)[2].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """
    is_field = not is_image(image, "vector")
    smooth = squarable(gaussian(image, sigma=sigma) if sigma else image)
    gradient = smooth if is_field else derivatives(smooth, method="sobel").gradient
    m = magnitude(gradient)
    upper: Any = otsu_level(m, mask=mask) if high is None else high
    lower: Any = low
    if low is None:
        lower = share_of(upper, share=0.5, least=-inf)
    elif high is None:
        upper = share_of(upper, share=1, least=low)
    if low is None or high is None:
        note(low=lower, high=upper)
    return threshold(_crests(gradient, m, floor=lower), value=upper, low=lower, connectivity=3)


@local(halo=1, cost=8, workspace=0)
def _crests(gradient: Vector, m: Image, *, floor: float, ctx: Context) -> Image:
    """m on its crests above `floor`, and 0 elsewhere."""
    starts, out = row_starts(m.shape, ctx.halo), np.zeros(ctx.size, m.dtype)
    scales, strides = 1 / np.array(ctx.h), flat_strides(m.shape)
    lines = flat(gradient, ctx.ndim), m.reshape(-1), scales, strides, starts
    _suppress(*lines, m.dtype.type(floor), np.empty(ctx.ndim), out.reshape(len(starts), -1))
    return out


@kernel
def _suppress(
    gradient: np.ndarray,
    m: np.ndarray,
    scales: np.ndarray,
    strides: np.ndarray,
    starts: np.ndarray,
    floor: float,
    step: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compare m with its values where the gradient's line leaves the cube of neighbours."""
    ndim = len(scales)
    for row in range(len(starts)):
        for x in range(out.shape[1]):
            voxel = starts[row] + x
            here = m[np.uint64(voxel)]
            if here <= floor:
                continue
            main = 0
            for k in range(ndim):
                step[k] = gradient[k, np.uint64(voxel)] * scales[k]
                main = k if abs(step[k]) > abs(step[main]) else main
            ahead = behind = 0.0
            for corner in range(1 << (ndim - 1)):
                weight, offset = 1.0, strides[main]
                for bit in range(ndim - 1):
                    k = bit + (bit >= main)
                    share = step[k] / step[main]
                    if corner >> bit & 1:
                        weight *= abs(share)
                        offset += strides[k] if share > 0 else -strides[k]
                    else:
                        weight *= 1 - abs(share)
                ahead += weight * (m[np.uint64(voxel + offset)] - here)
                behind += weight * (m[np.uint64(voxel - offset)] - here)
            if behind < 0 and ahead <= 0:  # of two equal voxels, the first
                out[row, x] = here
