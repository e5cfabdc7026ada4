"""Means, extremes and the variance of the window around each voxel."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Context, Field, Image, composite, local, param
from gfflow_nodes._shared.domain import Negatives, finite, not_negative, restored
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.balls import BallRadius, check_window, window_radii
from gfflow_nodes._shared.filtering.valid_filters import box_weights
from gfflow_nodes._shared.filtering.windows import (
    Edges,
    Isotropic,
    WindowSize,
    check_odd,
    over_windows,
    radii,
    widths,
    window_mean,
    window_moments,
)
from gfflow_nodes.filters import ball

_EXAMPLES = [{}, {"size": 7, "isotropic": True}]
_BALL = {"radius": 2.6}
_Reach = tuple[int, ...]


def _cost(radius: float | None, ctx: Context) -> float:
    return 4 if radius is None else ball.cost(ctx)


def _workspace(radius: float | None, ctx: Context) -> float:
    return 4 * ctx.dtype.itemsize if radius is None else ball.workspace(ctx)


_windowed = partial(local, halo=lambda reach: reach)
_extreme_filter = composite(check=check_window, examples=[*_EXAMPLES, _BALL])


@composite(
    check=check_window,
    examples=[{}, {"kind": "geometric"}, {"kind": "harmonic", "size": 5}, _BALL],
)
def mean(
    image: Field,
    *,
    size: WindowSize = 3,
    kind: Annotated[
        Literal["arithmetic", "geometric", "harmonic"], param("Which mean.")
    ] = "arithmetic",
    isotropic: Isotropic = False,
    negatives: Negatives = "refuse",
    radius: BallRadius = None,
    ctx: Context,
) -> Field:
    """The mean of each window of n voxels: Σ I / n, (Π I)^(1/n), or n / Σ (1/I).

    The geometric and harmonic means are 0 wherever the window holds a 0, and only they heed
    `negatives`. What "shift" adds is taken off the result again.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.mean(image)[2].round(2)
    array([0., 1., 1., 1., 0.], dtype=float32)
    """
    halo = window_radii(size, isotropic, radius, ctx)
    is_wide = radius is None and wide.is_wide(halo)
    if kind == "arithmetic":
        if is_wide:
            return wide.filtered(image, box_weights(halo))
        return _arithmetic(image, reach=halo, radius=radius)
    image, floor = not_negative(image, negatives, "mean")
    if not is_wide:
        return restored(_of_positives(image, reach=halo, radius=radius, kind=kind), floor)
    terms = wide.by_axis(partial(_arithmetic, radius=None), _to_terms(image, kind=kind), halo)
    return restored(_from_terms(terms, kind=kind, dtype=ctx.dtype.str), floor)


@_windowed(cost=_cost, workspace=_workspace)
def _arithmetic(image: Image, *, reach: _Reach, radius: float | None, ctx: Context) -> Image:
    with np.errstate(over="ignore"):
        return window_mean(image, reach) if radius is None else ball.mean(image, radius, ctx)


@_windowed(cost=16, workspace=lambda radius, ctx: 8 + 2 * _workspace(radius, ctx))
def _of_positives(
    image: Image, *, reach: _Reach, radius: float | None, kind: str, ctx: Context
) -> Image:
    terms = _to_terms.function(image, kind=kind)
    terms = _arithmetic.function(terms, reach=reach, radius=radius, ctx=ctx)
    return _from_terms.function(terms, kind=kind)


@local(cost=8, workspace=8, dtype="float64")
def _to_terms(image: Image, *, kind: str) -> Image:
    """What the geometric or the harmonic mean averages. A 0 gives an infinity."""
    values = np.abs(image, dtype=np.float64)  # 1 / −0.0 would cancel 1 / 0.0
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(values) if kind == "geometric" else 1 / values


@local(cost=8, workspace=8, dtype=lambda dtype: dtype)
def _from_terms(terms: Image, *, kind: str, dtype: str = "") -> Image:
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(terms) if kind == "geometric" else 1 / terms


def _extreme(
    image: Image, size: Edges, isotropic: bool, radius: float | None, is_max: bool, ctx: Context
) -> Any:
    lengths = zip(window_radii(size, isotropic, radius, ctx), ctx.shape, strict=True)
    halo = tuple(min(r, n - 1) for r, n in lengths)  # The mirrored image adds no new value.
    step = partial(_in_window, radius=radius, is_max=is_max)
    is_wide = radius is None and wide.is_wide(halo)
    return wide.by_axis(step, image, halo) if is_wide else step(image, reach=halo)


@_windowed(exact=True, _small_integers=True, cost=_cost, workspace=_workspace)
def _in_window(
    image: Image, *, reach: _Reach, radius: float | None, is_max: bool, ctx: Context
) -> Image:
    if radius is not None:
        return ball.extreme(image.astype(ctx.dtype, copy=False), radius, is_max, ctx)
    return over_windows(np.maximum if is_max else np.minimum, image, widths(reach))


@_extreme_filter
def minimum(
    image: Field,
    *,
    size: WindowSize = 3,
    isotropic: Isotropic = False,
    radius: BallRadius = None,
    ctx: Context,
) -> Field:
    """The least value in each window, a box or a ball: the erosion of grey values.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.minimum(image)[1]
    array([ 0,  0,  0,  0, 90, 90])
    """
    return _extreme(image, size, isotropic, radius, False, ctx)


@_extreme_filter
def maximum(
    image: Field,
    *,
    size: WindowSize = 3,
    isotropic: Isotropic = False,
    radius: BallRadius = None,
    ctx: Context,
) -> Field:
    """The greatest value in each window, a box or a ball: the dilation of grey values.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.maximum(image)[2]
    array([0, 9, 9, 9, 0])
    """
    return _extreme(image, size, isotropic, radius, True, ctx)


@local(halo=radii, check=check_odd, cost=4, examples=_EXAMPLES)
def pseudomedian(
    image: Field, *, size: WindowSize = 3, isotropic: Isotropic = False, ctx: Context
) -> Field:
    """A cheap stand-in for the median: (maximin + minimax) / 2.

    Of the boxes of edge (size + 1) / 2 inside the window, maximin is the greatest minimum and
    minimax the least maximum. It keeps steps and ramps, but only halves a lone outlier.

    References
    ----------
    Pratt (1991), Digital Image Processing. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.pseudomedian(np.array([[1, 1, 99, 1, 1, 1]] * 3))[1]
    array([ 1.,  1., 50.,  1.,  1.,  1.], dtype=float32)
    """
    edges = [radius + 1 for radius in ctx.halo]
    maximin = over_windows(np.maximum, over_windows(np.minimum, image, edges), edges)
    minimax = over_windows(np.minimum, over_windows(np.maximum, image, edges), edges)
    return (maximin + minimax) / 2


@composite(check=check_odd, examples=_EXAMPLES)
def variance(
    image: Field, *, size: WindowSize = 3, isotropic: Isotropic = False, ctx: Context
) -> Field:
    """The variance in each window: ⟨I²⟩ − ⟨I⟩².

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.variance(image)[2].round(2)
    array([0., 8., 8., 8., 0.], dtype=float32)
    """
    if not wide.is_wide(halo := radii(size, isotropic, ctx)):
        return _variance(image, reach=halo)
    return _from_moments(*wide.moments(image, halo), dtype=ctx.dtype.str)


@_windowed(cost=15, workspace=48)
def _variance(image: Image, *, reach: _Reach, ctx: Context) -> Image:
    return finite(window_moments(image, reach)[1], "variance", ctx)


@local(cost=3, dtype=lambda dtype: dtype)
def _from_moments(mean: Image, squares: Image, *, dtype: str, ctx: Context) -> Image:
    spread = np.maximum(squares - mean * mean, 0)
    return finite(spread, "variance", replace(ctx, dtype=np.dtype(dtype)))
