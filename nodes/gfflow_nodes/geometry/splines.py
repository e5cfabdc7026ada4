"""The coefficients of a B-spline through the voxels."""

from functools import cache
from typing import Annotated

import numpy as np

from gfflow import Context, Field, local, param
from gfflow_nodes._shared.filtering.stencils import correlate_axis


@cache
def _prefilter(order: int, dtype: np.dtype) -> np.ndarray:
    """One side of the inverse of the sampled B-spline, as far as `dtype` can tell it from 0."""
    from scipy.interpolate import BSpline

    spline = BSpline.basis_element(np.arange(order + 2) - (order + 1) / 2, extrapolate=False)
    response = np.fft.rfft(np.nan_to_num(spline(np.fft.fftfreq(256, 1 / 256))))
    weights = np.fft.irfft(1 / response)[1:128]
    return weights[: np.argmax(np.abs(weights) < max(np.finfo(dtype).eps / 8, 1e-15))]


def _halo(order: int, axes: tuple[str, ...] | None, ctx: Context) -> list[int]:
    if unknown := [axis for axis in axes or () if axis not in ctx.grid.dims or axis in "tc"]:
        raise ValueError(f'axes holds "{unknown[0]}". Name any of {", ".join(ctx.grid.axes)}.')
    radius = len(_prefilter(order, ctx.dtype))
    return [radius * (axes is None or axis in axes) for axis in ctx.grid.axes]


@local(halo=_halo, cost=lambda ctx: 2 + 0.4 * sum(ctx.halo), examples=[{}, {"axes": ["x"]}])
def spline_filter(
    image: Field,
    *,
    order: Annotated[int, param("The degree of the spline.", ge=2, le=5)] = 3,
    axes: Annotated[tuple[str, ...] | None, param("Their names. By default all in space.")] = None,
    ctx: Context,
) -> Field:
    """The coefficients of the B-spline that passes through every voxel of the mirrored image.

    Ops that interpolate with `order` 3 apply it by themselves.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.spline_filter(np.pad([[10]], 8), axes=["x"])[8, 6:11].round(1)
    array([ 1.2, -4.6, 17.3, -4.6,  1.2], dtype=float32)
    """
    for axis, radius in enumerate(ctx.halo):
        image = correlate_axis(image, axis, _prefilter(order, ctx.dtype)[:radius])
    return image
