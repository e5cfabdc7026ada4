"""The median and other ranks.

Small windows go through a selection network, and large ones slide over the image. Each has a
general form (`network`, `sliding`) and a faster one for common cases (`unrolled`, `histograms`).
"""

from functools import lru_cache
from math import prod
from typing import Annotated, Any

import numpy as np

from gfflow import Array, Context, Field, composite, local, param
from gfflow_nodes._shared.filtering.balls import (
    BallRadius,
    check_window,
    footprint_of,
    window_radii,
)
from gfflow_nodes._shared.filtering.windows import Edges, Isotropic, WindowSize, widths
from gfflow_nodes._shared.kernels.simd import WORTH_COMPILING
from gfflow_nodes.filters.convolution import NestedNumbers, check_numbers, kernel_of
from gfflow_nodes.filters.median import histograms, network, sliding, unrolled

_NETWORK_LIMITS = {True: 350, False: 150}
"""For a box and for any other window, the most voxels for which the network is the faster."""
_USUAL_COST = 32
"""A window that takes more ns for a voxel is worth a special kernel on smaller blocks too."""
_LARGEST = 2**26
"""The most voxels in the box around a window, which every task holds whole."""

Footprint = Annotated[
    NestedNumbers | None, param("Any other window, as nested lists of 0 and 1 in array order.")
]


@lru_cache(maxsize=4)
def _box_or_ball(radius: float | None, h: tuple[float, ...], halo: tuple[int, ...]) -> np.ndarray:
    """The window as a mask."""
    if prod(widths(halo)) > _LARGEST:
        raise ValueError(f"the window is {widths(halo)} voxels wide. Give a smaller one.")
    return np.ones(widths(halo), bool) if radius is None else footprint_of(radius, h, halo)


def _is_small(window: np.ndarray) -> bool:
    return int(np.count_nonzero(window)) <= _NETWORK_LIMITS[bool(window.all())]


def _cost(window: np.ndarray, itemsize: int = 4) -> float:
    is_small = _is_small(window)
    return window.size * min(itemsize, 4) / 8 if is_small else 120 + 5 * prod(window.shape[:-1])


def _workspace(window: np.ndarray, ctx: Context) -> float:
    return 3 * ctx.dtype.itemsize if _is_small(window) else 28


def _selected(image: np.ndarray, window: np.ndarray, rank: int) -> np.ndarray:
    cost = _cost(window, image.itemsize)
    if image.size * max(cost / _USUAL_COST, 1) < WORTH_COMPILING:
        image = image.astype(np.float32) if image.itemsize <= 2 else image
        image.flags.writeable = False
    elif unrolled.suits(image, window, rank):
        return unrolled.median(image, window.shape)
    elif histograms.is_faster(image, window, cost):
        return histograms.select(image, window.shape, rank)
    return (network if _is_small(window) else sliding).select(image, window, rank)


@local(
    halo=window_radii,
    check=check_window,
    exact=True,
    _small_integers=True,
    cost=lambda radius, ctx: _cost(_box_or_ball(radius, ctx.h, ctx.halo)),
    workspace=lambda radius, ctx: _workspace(_box_or_ball(radius, ctx.h, ctx.halo), ctx),
    examples=[{}, {"size": 5, "isotropic": True}, {"radius": 2.6}],
)
def median(
    image: Field,
    *,
    size: WindowSize = 3,
    isotropic: Isotropic = False,
    radius: BallRadius = None,
    ctx: Context,
) -> Field:
    """The middle value of each window. It removes outliers, keeps edges and adds no new value.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.median(np.array([[1, 1, 99, 1, 5, 5]] * 3))[1]
    array([1, 1, 1, 5, 5, 5])
    """
    window = _box_or_ball(radius, ctx.h, ctx.halo)
    return _selected(image, window, int(np.count_nonzero(window)) // 2)


def _check(size: Edges, radius: float | None, footprint: Any) -> None:
    check_window(size, radius)
    check_numbers(footprint, "footprint")
    if footprint is not None and (radius is not None or size != 3):
        raise ValueError("size, radius and footprint each give the window. Give only one of them.")
    if footprint is not None and not np.any(footprint):
        raise ValueError("footprint holds only zeros. Put a 1 at each voxel of the window.")


@composite(check=_check, examples=[{"percentile": 20}, {"percentile": 100, "radius": 2.6}])
def percentile_filter(
    image: Array,
    *,
    percentile: Annotated[float, param("0 is the minimum and 100 the maximum.", ge=0, le=100)],
    size: WindowSize = 3,
    isotropic: Isotropic = False,
    radius: BallRadius = None,
    footprint: Footprint = None,
    ctx: Context,
) -> Array:
    """A percentile of each window. A low one, in a large window, estimates the background.

    Of n values in rising order it is the one at the index ⌊n · percentile / 100⌋, or the last. It
    is not interpolated. A mask gives a mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.percentile_filter(np.array([[1, 2, 9, 4, 5, 6]] * 3), percentile=25)[1]
    array([1, 1, 2, 4, 4, 5])
    """
    window = _window(size, isotropic, radius, footprint, ctx)
    count = int(np.count_nonzero(window))
    return _of_rank(image, window, min(int(count * percentile / 100), count - 1))


@composite(check=_check, examples=[{"rank": -2, "footprint": [[1, 0, 1, 1], [0, 1, 0, 0]]}])
def rank_filter(
    image: Array,
    *,
    rank: Annotated[int, param("0 is the least value, 1 the next, and −1 the greatest.")],
    size: WindowSize = 3,
    isotropic: Isotropic = False,
    radius: BallRadius = None,
    footprint: Footprint = None,
    ctx: Context,
) -> Array:
    """The value of one rank in each window.

    The centre of a footprint is at the index n // 2, and one with fewer axes than the image lies
    along the last of them. A mask gives a mask: rank 0 erodes it by any footprint, and rank −1
    dilates it by that footprint's mirror image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.rank_filter(np.array([[1, 2, 9, 4, 5, 6]] * 3), rank=-1, footprint=[1, 0, 1])[1]
    array([2, 9, 4, 9, 6, 6])
    """
    window = _window(size, isotropic, radius, footprint, ctx)
    count = int(np.count_nonzero(window))
    if not -count <= rank < count:
        raise ValueError(
            f"the window has {count} voxels, so it has no rank {rank}. "
            f"Give one from {-count} to {count - 1}."
        )
    return _of_rank(image, window, rank % count)


def _window(
    size: Edges, isotropic: bool, radius: float | None, footprint: Any, ctx: Context
) -> np.ndarray:
    """Any window as a mask, whose edges are odd."""
    if footprint is None:
        return _box_or_ball(radius, ctx.h, window_radii(size, isotropic, radius, ctx))
    mask = kernel_of(footprint, "footprint", ctx)[0] != 0
    return np.pad(mask, [(0, 1 - n % 2) for n in mask.shape])


def _of_rank(image: Any, window: np.ndarray, rank: int) -> Any:
    """In a composite: the value of this rank, as a mask or as labels if `image` is that."""
    ranked = _ranked(image, window=window, rank=rank)
    return _retyped(image, ranked) if image.port_type in ("mask", "labels") else ranked


@local(exact=True, cost=0.5, workspace=0)
def _retyped(like: Array, values: Field) -> Array:
    return values.astype(like.dtype)


@local(
    halo=lambda window: [n // 2 for n in window.shape],
    exact=True,
    _small_integers=True,
    cost=_cost,
    workspace=_workspace,
)
def _ranked(image: Field, *, window: np.ndarray, rank: int) -> Field:
    return _selected(image, window, rank)
