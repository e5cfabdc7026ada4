"""What a filter took away, and whether there was more in it than noise."""

from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from gfflow import Context, Image, Scalar, composite, reduction
from gfflow_nodes._shared.filtering.windows import over_windows, widths, window_moments
from gfflow_nodes.point.arithmetic import subtract

_CHANCE = 2.5
"""White noise seldom shows a correlation above this many times 1/√(voxels in the window)."""


class Residual(NamedTuple):
    residual: Image
    structure: Scalar
    rms: Scalar


class _ResidualFigures(NamedTuple):
    structure: Scalar
    rms: Scalar


@composite()
def residual(image: Image, filtered: Image) -> Residual:
    """What a filter took away: r = image − filtered, and how much structure there is in it.

    `structure` is the share of r's local variance that neighbours have in common: about 0 if only
    white noise went, and near 1 if only anatomy did. In each window of 9² or 5³ voxels, with the
    variance v, ρ = 1 − ⟨(difference of neighbours)²⟩ / 2v along the axis where that is greatest.
    With c = 2.5/√(voxels) for what chance gives, it is Σ v · max(ρ − c, 0) / (1 − c) over Σ v.

    `rms` is √⟨r²⟩. If it is above the noise's σ, more than noise went.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.residual(image, image - 2).residual[0]
    array([2., 2., 2., 2.], dtype=float32)
    """
    difference = subtract(image, filtered)
    return Residual(difference, *_figures(difference))


def _shares(sums: np.ndarray, ctx: Context) -> _ResidualFigures:
    shared, variance, squares = map(float, sums)
    return _ResidualFigures(shared / variance if variance else 0.0, sqrt(squares / prod(ctx.shape)))


@reduction(
    merge=np.add, finish=_shares, halo=lambda ctx: 4 if ctx.ndim < 3 else 2, cost=50, workspace=64
)
def _figures(difference: Image, *, ctx: Context) -> np.ndarray:
    values, window = difference.astype(np.float64), widths(ctx.halo)
    variance = window_moments(values, ctx.halo)[1]
    roughness = np.full(ctx.size, np.inf)
    for axis, index in enumerate(ctx.indices()):
        pairs = [edge - (k == axis) for k, edge in enumerate(window)]
        steps = over_windows(np.add, np.diff(values, axis=axis) ** 2, pairs)
        # A voxel and its own mirror image are no pair of neighbours.
        length, radius = ctx.shape[axis], ctx.halo[axis]
        mirrors = (index + radius) // length - (index - radius) // length
        count = (pairs[axis] - mirrors) * (prod(pairs) // pairs[axis])
        np.minimum(roughness, steps / (2 * count), out=roughness)
    shared = np.maximum(variance - roughness / (1 - _CHANCE / sqrt(prod(window))), 0)
    return np.array([shared.sum(), variance.sum(), np.square(ctx.core(values)).sum()])
