"""Bringing an image to one channel and to a known range."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from gfflow import Context, Field, Grid, Image, Mask, Scalar, composite, kernel, local, param, remap
from gfflow_nodes._shared.filtering.stencils import Rows
from gfflow_nodes._shared.kernels.rows import rows_in_place
from gfflow_nodes._shared.statistics.summaries import percentile


def _check_gray(channels: str, weights: tuple[float, ...], ctx: Context) -> None:
    if abs(sum(weights) - 1) > 1e-3:
        raise ValueError(f"weights are shares, and must add up to 1; not to {sum(weights):g}.")
    if channels == "rgb" and ctx.grid.batch.get("c") not in (3, 4):
        count = ctx.grid.batch.get("c", "no")
        raise ValueError(f'"rgb" needs 3 or 4 channels, but the image has {count}. Use "auto".')


@composite(check=_check_gray)
def to_gray(
    image: Image,
    *,
    channels: Annotated[
        Literal["auto", "rgb"],
        param('"auto" mixes only channels that the file marks as colour; "rgb" the first three.'),
    ] = "auto",
    weights: Annotated[
        tuple[float, float, float], param("The shares of red, green and blue.", ge=0)
    ] = (0.299, 0.587, 0.114),
    ctx: Context,
) -> Image:
    """Turn a colour image to grey: 0.299 R + 0.587 G + 0.114 B, or with other `weights`.

    Any other image passes unchanged, and each of its channels stays an image of its own.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> red = xr.DataArray(np.full((2, 2, 3), [100, 0, 0]), dims=("y", "x", "c"))
    >>> ops.to_gray(red).values.round(1)
    array([[29.9, 29.9],
           [29.9, 29.9]], dtype=float32)
    """
    return _luminance(image, weights=weights) if channels == "rgb" or ctx.grid.is_rgb else image


def _without_channels(ctx: Context) -> Grid:
    batch = {dim: n for dim, n in ctx.grid.batch.items() if dim != "c"}
    return replace(ctx.grid.with_batch(batch), channels=None)


def _three_channels(ctx: Context) -> tuple[slice, ...]:
    axis = ctx.grid.dims.index("c")
    return (*ctx.box[:axis], slice(0, 3), *ctx.box[axis:])


@remap(grid=_without_channels, window=_three_channels, cost=6, workspace=16)
def _luminance(image: Image, *, weights: tuple[float, ...], ctx: Context) -> Image:
    red, green, blue = np.moveaxis(image, ctx.grid.dims.index("c"), 0)
    # In this form, a grey pixel keeps its value exactly.
    return green + weights[0] * (red - green) + weights[2] * (blue - green)


def _check_normalize(percentiles: tuple[float, float]) -> None:
    if percentiles[0] >= percentiles[1]:
        raise ValueError(f"percentiles must rise, as in [1, 99]; not {list(percentiles)}.")


@composite(check=_check_normalize, examples=[{}, {"percentiles": [2, 98], "range": [-1, 1]}])
def normalize(
    image: Field,
    mask: Mask | None = None,
    *,
    range: Annotated[tuple[float, float], param("What the two ends map to.")] = (0.0, 255.0),
    percentiles: Annotated[
        tuple[float, float], param("The two ends; what lies beyond is clipped.", ge=0, le=100)
    ] = (0.0, 100.0),
    invert: Annotated[bool, param("Swap the ends of the range, so that dark is bright.")] = False,
) -> Field:
    """Map the image's values linearly onto a range. A constant image maps to the range's start.

    With a `mask`, the two ends come from the voxels in it. All voxels are mapped.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.normalize(image, range=(0, 1))[0]
    array([0.  , 0.25, 0.5 , 1.  ], dtype=float32)
    """
    low, high = (percentile(image, q, mask, exact=True) for q in percentiles)
    return _rescale(image, low, high, onto=range[::-1] if invert else range)


@local(cost=0.7, workspace=0, _strided=True)
def _rescale(image: Image, low: Scalar, high: Scalar, *, onto: tuple[float, float]) -> Image:
    out = np.empty(image.shape, image.dtype)
    real = image.dtype.type
    width = real(high) - real(low) or real(1)
    rows = out.reshape(-1, out.shape[-1])
    _map_linearly(rows_in_place(image), real(low), width, tuple(map(real, onto)), rows)
    return out


@kernel
def _map_linearly(rows: Rows, low: float, width: float, onto: tuple, out: np.ndarray) -> None:
    (image, starts), (start, end) = rows, onto
    zero, one = image.dtype.type(0), image.dtype.type(1)
    for row in range(len(starts)):
        at = np.uint64(starts[row])
        for i in range(np.uint64(out.shape[1])):
            out[row, i] = start + (end - start) * min(max((image[at + i] - low) / width, zero), one)
