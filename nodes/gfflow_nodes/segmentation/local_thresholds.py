"""Thresholds that follow the brightness around each voxel."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, composite, formula, local, param
from gfflow_nodes._shared.filtering import wide, windows
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import box_weights, smooth
from gfflow_nodes._shared.filtering.windows import Isotropic, WindowSize, check_odd
from gfflow_nodes._shared.statistics.summaries import extrema

Below = Annotated[bool, param("Take the voxels at or below the threshold: dark objects.")]


class Thresholded(NamedTuple):
    mask: Mask
    threshold: Image


def _marked(image: np.ndarray, levels: np.ndarray, mask: Any, below: bool) -> Thresholded:
    """A flat region equals its own mean but for rounding, which must not mark it."""
    marked = image - levels > np.abs(levels) * (8 * np.finfo(image.dtype).eps)
    marked = ~marked if below else marked
    return Thresholded(marked if mask is None else marked & mask, levels)


def _mean(image: np.ndarray, mask: Any, reach: tuple[int, ...], weights: Any = None) -> np.ndarray:
    """Of the voxels in the mask alone, and 0 where there are none. With no `weights`, of a box."""
    if mask is None:
        return windows.window_mean(image, reach) if weights is None else smooth(image, weights)
    total = _mean(image * mask, None, reach, weights)
    weight = _mean(mask.astype(image.dtype), None, reach, weights)
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)


@composite(
    check=lambda block_size: check_odd(block_size, "block_size"),
    examples=[{"block_size": 5}, {"block_size": 3, "method": "mean", "offset": 2, "below": True}],
)
def threshold_local(
    image: Image,
    mask: Mask | None = None,
    *,
    block_size: WindowSize = 35,
    method: Annotated[
        Literal["gaussian", "mean"],
        param('"gaussian" weighs the window with σ = (block_size − 1) / 6; "mean" evenly.'),
    ] = "gaussian",
    offset: Annotated[
        float, param("Taken off the mean. For bright objects, give a negative one.", port=True)
    ] = 0.0,
    below: Below = False,
    isotropic: Isotropic = False,
    ctx: Context,
) -> Thresholded:
    """Mark the voxels that are brighter than their surroundings: I > local mean − offset.

    This finds objects on an uneven background. The window should be larger than the objects. With
    a `mask`, only its voxels count and can be marked. `threshold` is the level at each voxel.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 20, 20, 30, 60, 50, 60]] * 2)
    >>> ops.threshold_local(image, block_size=3, method="mean", offset=-5).mask[0].astype(int)
    array([0, 1, 0, 0, 1, 0, 0])
    """
    halo, weights = windows.radii(block_size, isotropic, ctx, "block_size"), None
    if method == "gaussian":
        weights = gaussian_weights([radius / 3 for radius in halo], [1] * ctx.ndim)
        halo = tuple(map(len, weights))
    if not wide.is_wide(halo):
        return _above_mean(image, mask, reach=halo, weights=weights, offset=offset, below=below)
    mean = wide.average(image, weights or box_weights(halo), mask)
    return _above(image, mask, mean, offset=offset, below=below)


@local(cost=3)
def _above(
    image: Image, mask: Mask | None, mean: Image, *, offset: float, below: bool
) -> Thresholded:
    return _marked(image, mean - image.dtype.type(offset), mask, below)


@local(halo=lambda reach: reach, cost=lambda ctx: 5 + 0.4 * sum(ctx.halo), workspace=40)
def _above_mean(
    image: Image,
    mask: Mask | None,
    *,
    reach: tuple[int, ...],
    weights: Any,
    offset: float,
    below: bool,
    ctx: Context,
) -> Thresholded:
    inside = None if mask is None else ctx.core(mask)
    mean = _mean(image, mask, reach, weights)
    return _above.function(ctx.core(image), inside, mean, offset=offset, below=below)


@composite(
    check=lambda window_size: check_odd(window_size, "window_size"),
    examples=[{"window_size": 5}, {"window_size": 3, "k": -0.1, "r": 128, "below": True}],
)
def threshold_sauvola(
    image: Image,
    mask: Mask | None = None,
    *,
    window_size: WindowSize = 15,
    k: Annotated[float, param("How far the threshold sinks where the contrast is low.")] = 0.2,
    r: Annotated[
        float | None,
        param("The greatest standard deviation. By default (max − min) / 2.", gt=0, port=True),
    ] = None,
    below: Below = False,
    isotropic: Isotropic = False,
    ctx: Context,
) -> Thresholded:
    """Threshold by Sauvola's rule: I > m · (1 + k · (s / r − 1)).

    m and s are the mean and the standard deviation in the window. The rule is meant for dark
    objects on a bright background, such as stained cells: `below` marks those. With a `mask`, only
    its voxels count and can be marked. `threshold` is the level at each voxel.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[200, 200, 90, 200, 200]] * 2)
    >>> ops.threshold_sauvola(image, window_size=3, below=True).mask[0].astype(int)
    array([0, 0, 1, 0, 0])
    """
    greatest = _half_range(*extrema(image, mask)) if r is None else r
    how: dict[str, Any] = {"k": k, "below": below}
    if not wide.is_wide(halo := windows.radii(window_size, isotropic, ctx, "window_size")):
        return _sauvola(image, mask, greatest, reach=halo, **how)
    moments = wide.moments(image, halo, mask)
    return _by_moments(image, mask, *moments, greatest, dtype=ctx.dtype.str, **how)


@formula()
def _half_range(low: Scalar, high: Scalar) -> Scalar:
    return (high - low) / 2 or 1.0


@local(halo=lambda reach: reach, cost=25, workspace=64)
def _sauvola(
    image: Image,
    mask: Mask | None,
    r: Scalar,
    *,
    reach: tuple[int, ...],
    k: float,
    below: bool,
    ctx: Context,
) -> Thresholded:
    values = image.astype(np.float64)  # as the variance is a difference, which loses digits
    mean, squares = _mean(values, mask, reach), _mean(values * values, mask, reach)
    inside = None if mask is None else ctx.core(mask)
    how = {"k": k, "below": below, "dtype": image.dtype.str}
    return _by_moments.function(ctx.core(image), inside, mean, squares, r, **how)


@local(cost=10, dtype=lambda dtype: {"threshold": dtype})
def _by_moments(
    image: Image,
    mask: Mask | None,
    mean: Image,
    squares: Image,
    r: Scalar,
    *,
    k: float,
    below: bool,
    dtype: str,
) -> Thresholded:
    spread = np.sqrt(np.maximum(squares - mean * mean, 0))
    levels = (mean * (spread * (k / r) + (1 - k))).astype(dtype)
    return _marked(image.astype(dtype, copy=False), levels, mask, below)
