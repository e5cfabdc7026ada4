"""Smoothing as wide as an image's noise needs, and what is left of the noise then."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, composite, formula, kernel, local, note, param
from gfflow_nodes._shared.arithmetic_steps import share_of
from gfflow_nodes._shared.axes import plane
from gfflow_nodes._shared.blocks import middle
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.stencils import correlate_axis
from gfflow_nodes._shared.filtering.valid_filters import smooth
from gfflow_nodes.sketch.noise_edge_statistics import (
    MEAN_TO_DEVIATION,
    gains,
    noise_edge_statistics,
    radii,
    roughness,
)

AutoWidth = Annotated[
    float | Literal["auto"],
    param("The width, in units of the smallest spacing.", ge=0, le=100, unit="length"),
]

NARROWEST, PILOT, WIDEST = 1.0, 1.5, 3.0
"""The range of the automatic σ, and the σ of the statistics from which it is chosen."""
CLEAR = 14.0
"""Edges this many times stronger than their noise keep the pilot's σ."""
NO_CEILING = 1e300
_WINDOW = 3
"""The radius of the square in which the noise at a voxel is measured."""


class Smoothed(NamedTuple):
    image: Image
    noise: Image
    level: Image
    scale: Scalar
    sigma: Scalar


@composite(examples=[{}, {"sigma": 0.7}])
def auto_smooth(
    image: Image,
    mask: Mask | None = None,
    *,
    sigma: AutoWidth = "auto",
) -> Smoothed:
    """Smooth with a Gaussian until edges stand clear of the noise, and measure both.

    The automatic σ is 1.5 · (14 / c)^0.7 / k^0.4, between 1 and 3. At σ 1.5, c is a typical edge's
    gradient over the gradient's noise, and k says how much close objects raise the weak gradients.

    The other outputs describe the smoothed image's gradient, by `central` differences. `noise` is
    the deviation of its noise at each voxel, for `noise_gate`. `level` is the length that makes an
    edge there, for `trace_edges`. `scale` is four times a typical edge's length, for `enhance`.

    With a `mask`, the noise and the edges are measured in it alone.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.auto_smooth(noisy).image[:, :8]
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - 50):.0f}")
    10 → 3
    """
    widest = WIDEST if sigma == "auto" else sigma
    pilot = noise_edge_statistics(image, PILOT, NO_CEILING, mask, widest=PILOT)
    width = _width(pilot.clarity, pilot.crowding) if sigma == "auto" else share_of(sigma, share=1.0)
    found = noise_edge_statistics(image, width, pilot.ceiling, mask, widest=widest)
    note(sigma=width, noise=found.noise, edge_strength=found.strength, edge_level=found.level)
    noise, level = noise_levels(image, width, found.noise, found.significance, found.level)
    smooth = smooth_by(image, width, widest=widest)
    return Smoothed(smooth, noise, level, share_of(found.strength, share=4.0), width)


@formula()
def _width(clarity: Scalar, crowding: Scalar) -> Scalar:
    return min(max(PILOT * (CLEAR / clarity) ** 0.7 / crowding**0.4, NARROWEST), WIDEST)


@local(
    halo=lambda widest, ctx: radii(widest, ctx.h),
    cost=lambda ctx: 2 + 0.4 * sum(ctx.halo),
    hidden=True,
    _strided=True,
)
def smooth_by(image: Image, sigma: Scalar, *, widest: float, ctx: Context) -> Image:
    """A Gaussian whose σ is found during the run, and is at most `widest`."""
    reach = radii(sigma, ctx.h)
    return smooth(middle(image, ctx, reach), gaussian_weights(sigma, ctx.h, reach))


class _NoiseLevels(NamedTuple):
    noise: Image
    level: Image


@local(
    halo=lambda ctx: [(_WINDOW + 1) * (axis in plane(ctx.h)) for axis in range(ctx.ndim)],
    cost=3,
    workspace=lambda ctx: 2 * ctx.dtype.itemsize,
    hidden=True,
)
def noise_levels(
    image: Image, sigma: Scalar, noise: Scalar, significance: Scalar, level: Scalar, ctx: Context
) -> _NoiseLevels:
    """The whole image's noise and level, raised where the noise is worse."""
    rough = roughness(image, ctx.h)
    for axis in plane(ctx.h):
        rough = correlate_axis(rough, axis, np.full(_WINDOW, 1 / (2 * _WINDOW + 1)))
    # A small window's reading scatters; 0.85 keeps it below the whole image's where that holds.
    gain = 0.85 * MEAN_TO_DEVIATION * gains(sigma, ctx.h).gradient / gains(0, ctx.h).roughness
    *across, along = (_mirroring(axis, sigma, ctx) for axis in range(ctx.ndim))
    by_row = np.ones((*ctx.size[:-1], 1), ctx.dtype)
    for factor in across:
        by_row *= factor
    rows = np.ascontiguousarray(rough).reshape(by_row.size, -1)
    levels = np.empty_like(rows)
    numbers = np.array([gain, noise, significance, level], ctx.dtype)
    _raise(rows, by_row.ravel(), along.ravel(), numbers, levels)
    return _NoiseLevels(rows.reshape(ctx.size), levels.reshape(ctx.size))


def _mirroring(axis: int, sigma: float, ctx: Context) -> Any:
    """By how much smoothed noise grows near the border, where it meets its own mirror image."""
    index = ctx.indices()[axis]
    depth = (np.minimum(index, ctx.shape[axis] - 1 - index) + 0.5) * ctx.h[axis]
    return np.sqrt(1 + np.exp(-(depth**2) / (sigma**2 + 0.5))).astype(ctx.dtype)


@kernel
def _raise(
    rough: np.ndarray, by_row: np.ndarray, along: np.ndarray, numbers: np.ndarray, out: np.ndarray
) -> None:
    gain, floor, significance, level = numbers[0], numbers[1], numbers[2], numbers[3]
    for row in range(len(rough)):
        noises, levels, across = rough[row], out[row], by_row[row]
        for i in range(len(noises)):
            noises[i] = max(gain * noises[i], floor) * (across * along[i])
        for i in range(len(noises)):
            levels[i] = max(significance * noises[i], level)
