"""Wide filters as one step for each axis.

In a single step, a block has a halo on every side, and a wide one outweighs the block many times.
The functions here are for composites: they take and give placeholders.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, local
from gfflow_nodes._shared.filtering.cosine_sums import correlate_by_terms, fitted_terms
from gfflow_nodes._shared.filtering.stencils import correlate_axis
from gfflow_nodes._shared.filtering.valid_filters import box_weights

_NARROW = {3: 16, 2: 48}
"""By dimension, the widest halo with which a single step is the faster."""
_DIRECT = (20, 48, 56)
"""Along z, y and x: the most weights that are faster one by one than as a sum of cosines."""


def is_wide(halo: Sequence[int]) -> bool:
    return len(halo) > 1 and max(halo) > _NARROW[len(halo)]


def filtered(image: Any, weights: Sequence[np.ndarray], orders: Sequence[int] = (0, 0, 0)) -> Any:
    """`image` after `correlate_axis` along each axis. Equal steps of several calls are shared.

    The last axis goes first, as files are stored by rows and by slices.
    """
    for axis in reversed(range(len(weights))):
        image = along(image, axis, weights[axis], orders[axis])
    return image


def average(image: Any, weights: Sequence[np.ndarray], mask: Any = None) -> Any:
    """As `filtered`, but of the voxels in `mask` alone; 0 where there are none."""
    if mask is None:
        return filtered(image, weights)
    return _quotient(*(filtered(part, weights) for part in _inside(image, mask)))


def moments(image: Any, radii: Sequence[int], mask: Any = None, power: int = 1) -> tuple[Any, Any]:
    """The means of I^power and of its square in each box, in float64, as a variance needs them."""
    boxes = box_weights(radii)
    first, second = (average(_power(image, power=n * power), boxes, mask) for n in (1, 2))
    return first, second


def by_axis(step: Callable[..., Any], image: Any, radii: Sequence[int]) -> Any:
    """`step(image, reach=…)` for each axis in turn, with that axis's radius alone."""
    for axis, radius in reversed(list(enumerate(radii))):
        if radius:
            image = step(image, reach=_only(axis, radius, len(radii)))
    return image


def along(image: Any, axis: int, weights: np.ndarray, order: int = 0) -> Any:
    """`image` after a stencil along one axis, at a cost that hardly depends on its length."""
    shape = image.grid.extent
    radius, length = len(weights), shape[axis]
    if not radius:
        return image
    direct = _DIRECT[axis - len(shape)]
    # Along a short axis, the mirrored copies would be most of the work.
    if length < radius and length**2 <= 2 * direct * radius:
        weights = _folded(weights, order, length)
    elif radius > direct:
        dtype = np.dtype(np.float64 if image.dtype == np.float64 else np.float32)
        if (terms := fitted_terms(weights, order, dtype)) is not None:
            return _by_terms(image, axis=axis, terms=terms, order=order, radius=radius)
    return _by_weights(image, axis=axis, weights=weights, order=order)


def _folded(weights: np.ndarray, order: int, length: int) -> np.ndarray:
    """The same filter with `length` weights, as the mirrored axis repeats after twice that."""
    offsets = (np.arange(1, len(weights) + 1) + length - 1) % (2 * length) - length + 1
    signs = np.sign(offsets) if order == 1 else 1
    return np.bincount(np.abs(offsets), weights * signs, length + 1)[1:]


def _only(axis: int, radius: int, ndim: int) -> tuple[int, ...]:
    return tuple(radius * (k == axis) for k in range(ndim))


@local(
    halo=lambda axis, weights, ctx: _only(axis, len(weights), ctx.ndim),
    cost=lambda weights: 2 + 0.1 * len(weights),
    workspace=0,
)
def _by_weights(image: Image, *, axis: int, weights: Any, order: int) -> Image:
    return correlate_axis(image, axis, weights, order)


@local(halo=lambda axis, radius, ctx: _only(axis, radius, ctx.ndim), cost=8, workspace=8)
def _by_terms(
    image: Image, *, axis: int, terms: Any, order: int, radius: int, ctx: Context
) -> Image:
    return correlate_by_terms(image, axis, terms, order, radius, ctx.start[axis])


class _Weighted(NamedTuple):
    values: Image
    weights: Image


@local(cost=1, workspace=0)
def _inside(image: Image, mask: Mask) -> _Weighted:
    return _Weighted(image * mask, mask.astype(image.dtype))


@local(cost=1, workspace=1)
def _quotient(total: Image, weight: Image) -> Image:
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)


@local(cost=1, workspace=8, dtype="float64")
def _power(image: Image, *, power: int) -> Image:
    values = image.astype(np.float64)
    return values * values if power == 2 else values**power
