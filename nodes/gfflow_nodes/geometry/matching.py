"""Putting an image on the grid of another."""

from typing import Annotated, Any

from gfflow import Array, Sample, composite, param, resample_to
from gfflow_nodes.geometry.resampling import ResamplingMethod


@composite(examples=[{}, {"method": "nearest", "cval": -1}])
def resample_like(
    image: Array,
    reference: Sample,
    *,
    method: ResamplingMethod = "auto",
    cval: Annotated[float, param("The value of voxels that lie outside the image.")] = 0.0,
) -> Array:
    """Resample onto the grid of another image, so that each value keeps its place in space.

    J(j) = I(A⁻¹ B j), where A and B take an index of the image and of the reference to its
    position, in one unit. Where the voxels of both coincide, as after a flip, a transpose or a
    crop, the values are copied and keep their dtype. Nothing is smoothed, so blur the image first
    if the reference is much coarser. Vectors and tensors are turned to the new axes.

    Only the geometry of `reference` is used. The result has the image's time points and channels.

    Examples
    --------
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> coarse = xr.DataArray([[0, 40], [0, 40]], {"y": [0, 1], "x": [0, 4]})
    >>> fine = xr.DataArray([[0] * 4] * 2, {"y": [0, 1], "x": [1, 3, 5, 7]})
    >>> ops.resample_like(coarse, fine).values[0]
    array([10., 30., 40.,  0.], dtype=float32)
    """
    given: Any = reference
    return resample_to(image, given.grid, method=method, cval=cval)
