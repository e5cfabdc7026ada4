"""How noisy an image's gradient is at one scale, and how strong its edges are."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from math import log, prod, sqrt
from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, reduction
from gfflow_nodes._shared.axes import plane
from gfflow_nodes._shared.blocks import middle
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.stencils import correlate_axis, weigh_differences
from gfflow_nodes._shared.kernels.rows import face_neighbours
from gfflow_nodes._shared.statistics.float_bits import bin_edges, magnitude_histogram
from gfflow_nodes._shared.statistics.otsu import otsu_split

SAMPLES = 1 << 18
"""An image of at least four times as many voxels is surveyed on some of its rows or planes."""
MEAN_TO_DEVIATION = sqrt(np.pi / 2)
"""A Gaussian's σ over its mean magnitude."""
_QUARTILE = 0.3186
"""The lower quartile of a standard Gaussian's magnitude."""
_FALSE_SHARE = 0.15
"""Above the detection limit, noise explains at most this share of the voxels."""
_LOW_BITS = 19
"""A float32's first 13 bits name its bin: 16 bins for each power of two."""
_BOUNDS = bin_edges(_LOW_BITS)


def radii(sigma: float, h: Sequence[float]) -> tuple[int, ...]:
    """Along each axis, how far the smoothing reaches: 3σ."""
    return gaussian_radii(sigma, h, truncate=3)


def roughness(block: np.ndarray, h: Sequence[float]) -> np.ndarray:
    """|second difference along both axes of the `plane`|, which takes one voxel off their ends."""
    for axis in plane(h):
        block = correlate_axis(block, axis, np.ones(1), 2)
    return np.abs(block, out=block)


def _central(h: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of central differences, and their weights for each component."""
    offsets = face_neighbours(len(h))
    return offsets, (offsets / 2 / np.array(h)).T


class Gains(NamedTuple):
    """What white noise of deviation 1 becomes once it is smoothed."""

    gradient: float
    """The deviation of the gradient's noisiest component."""
    quartile: float
    """The lower quartile of the gradient's length."""
    roughness: float
    """The deviation behind `roughness`."""


@lru_cache(maxsize=64)
def gains(sigma: float, h: tuple[float, ...]) -> Gains:
    correlations = []
    for side in gaussian_weights(sigma, h, radii(sigma, h)):
        line = np.pad(np.r_[side[::-1], 1 - 2 * side.sum(), side], 2)
        correlations.append(np.array([line @ np.roll(line, lag) for lag in range(3)]))

    def variance(offsets: np.ndarray, weights: np.ndarray) -> float:
        lags = np.abs(offsets[:, None] - offsets)
        return weights @ prod(c[lags[..., k]] for k, c in enumerate(correlations)) @ weights

    offsets, table = _central(h)
    parts = np.array([variance(offsets, weights) for weights in table])
    # m² is close to a χ² of the same mean and variance, and the cube root of that to a Gaussian.
    spread = 2 / 9 * np.sum(parts**2) / parts.sum() ** 2
    quartile = sqrt(parts.sum() * (1 - spread - 0.6745 * sqrt(spread)) ** 3)
    square = np.array([*product(*([-1, 0, 1] if k in plane(h) else [0] for k in range(len(h))))])
    rough = variance(square, np.where(square[:, plane(h)], 1, -2).prod(axis=1))
    return Gains(sqrt(parts.max()), quartile, sqrt(max(rough, 1e-30)))


class NoiseEdgeStatistics(NamedTuple):
    noise: Scalar
    """The deviation of the gradient's noise."""
    strength: Scalar
    """The gradient's length on a typical edge."""
    clarity: Scalar
    """That, over the noise on the edges."""
    crowding: Scalar
    """How much structure raises the gradient even where it is weak: 1 if it does not."""
    significance: Scalar
    """How many deviations an edge must rise above the noise."""
    level: Scalar
    """The length that an edge must reach, wherever the noise is no worse than `noise`."""
    ceiling: Scalar
    """The deviation of a white noise that bounds this one, at wider smoothings too."""
    split: Scalar
    """Otsu's threshold of the gradient's length."""
    detection_limit: Scalar
    """The least length above which noise explains few of the voxels; infinity if there is none."""


def _quantile(weights: np.ndarray, share: float) -> float:
    totals = np.cumsum(weights)
    at = int(np.searchsorted(totals, share * totals[-1]))
    excess = totals[at] - share * totals[-1]
    return float(_BOUNDS[at + 1] - np.diff(_BOUNDS)[at] * excess / weights[at])


def _above(level: float) -> np.ndarray:
    """The share of each bin that lies above `level`."""
    return np.clip((_BOUNDS[1:] - level) / np.diff(_BOUNDS), 0, 1)


def _detection_limit(lengths: np.ndarray, quartile: float, sigma: float, ndim: int) -> float:
    """Noise with this lower quartile has a Rayleigh distribution, or a shorter tail than that."""
    found = np.cumsum(lengths[::-1])[::-1]
    expected = found[0] * 0.75 ** ((_BOUNDS[:-1] / quartile) ** 2)
    a_few_spots = 4 * (3 * max(sigma, 1)) ** ndim
    enough = found > expected / _FALSE_SHARE + a_few_spots
    return float(_BOUNDS[enough.argmax()]) if enough.any() else np.inf


def _conclude(
    histograms: np.ndarray, sigma: float, ceiling: float, ctx: Context
) -> NoiseEdgeStatistics:
    """docs/methods/primal-sketch.md gives the reasons for these rules."""
    lengths, raw_sums, smoothed = histograms
    count = lengths.sum()
    if not count:
        return NoiseEdgeStatistics(0.0, 0.0, np.inf, 1.0, 0.0, 0.0, 0.0, 0.0, np.inf)
    gain = gains(sigma, ctx.h)
    quartile = _quantile(lengths, 0.25)

    # Three readings of the noise. All agree on white noise; structure raises the first, and
    # correlation lowers the second a little and the third a lot.
    coarse = quartile * gain.gradient / gain.quartile
    fine = _quantile(smoothed, 0.25) / _QUARTILE * gain.gradient / gain.roughness
    per_raw = MEAN_TO_DEVIATION * gain.gradient / gains(0, ctx.h).roughness
    white = per_raw * raw_sums.sum() / count
    correlation = max(sqrt(fine / white), 1) if white else 1
    noise = min(coarse, fine * min(correlation, 2), ceiling * gain.gradient)
    ceiling = noise * max(min(correlation, 2), 0.4 * correlation) / gain.gradient

    weights = _above(4 * noise) * _BOUNDS[1:]
    strength, on_edges = 4 * noise, noise
    if lengths @ weights:
        strength = _quantile(lengths * weights, 0.5)
        on_edges = max(noise, per_raw * (raw_sums @ weights) / (lengths @ weights))
    noise = max(noise, 0.005 * strength)

    shading = 1.3 * max(quartile * (1 - noise / coarse), 0)
    edge_share = lengths @ _above(shading + 6 * noise) / count + 1e-7
    significance = sqrt(2 * log((1200 if ctx.ndim == 3 else 300) / edge_share))
    level = max(
        shading + significance * noise,
        0.05 * strength,
        min(8 * coarse, max(0.55 * strength, 0.22 * _quantile(lengths, 0.995))),
    )
    clarity, crowding = strength / max(on_edges, noise), max(coarse / noise, 1)
    split = float(_BOUNDS[1 + otsu_split(lengths, _BOUNDS[1:])])
    limit = _detection_limit(lengths, quartile, sigma, ctx.ndim)
    return NoiseEdgeStatistics(
        noise, strength, clarity, crowding, significance, level, ceiling, split, limit
    )


def _sampled(ctx: Context) -> tuple[int, np.ndarray | None]:
    """An axis, and the block's indices along it to sample: None for all. A flip keeps them."""
    axis = int(np.argmax(ctx.shape[:-1] or ctx.shape))
    stride = min(prod(ctx.shape) // SAMPLES, ctx.shape[axis] // 16, 17)
    if stride < 4:
        return axis, None
    from_middle = np.abs(2 * ctx.indices()[axis].ravel() + 1 - ctx.shape[axis]) // 2
    return axis, np.flatnonzero(from_middle % stride == 0)


@reduction(
    merge=np.add,
    finish=_conclude,
    halo=lambda widest, ctx: [radius + 1 for radius in radii(widest, ctx.h)],
    hidden=True,
    cost=3,
    workspace=lambda ctx: 9 * ctx.dtype.itemsize,
    _strided=True,
    _without_halo=("mask",),
)
def noise_edge_statistics(
    image: Image,
    sigma: Scalar,
    ceiling: Scalar,
    mask: Mask | None = None,
    *,
    widest: float,
    ctx: Context,
) -> np.ndarray:
    """Histograms of the gradient's length and of the roughness, after smoothing by `sigma`.

    `ceiling` is the one found at a finer scale, where close objects do not yet look like noise.
    """
    first, rows = _sampled(ctx)
    if rows is not None and not len(rows):
        return np.zeros((3, len(_BOUNDS) - 1))
    weights = gaussian_weights(sigma, ctx.h, radii(sigma, ctx.h))
    halo = [len(side) + 1 for side in weights]
    raw, smooth = middle(image, ctx, [1] * ctx.ndim), middle(image, ctx, halo)
    if rows is None:
        smooth = correlate_axis(smooth, first, weights[first])
    else:  # each row with its two neighbours, stacked
        before: Any = (slice(None),) * first
        raw = raw[(*before, (rows[:, None] + np.arange(3)).ravel())]
        slabs = smooth[(*before, rows[:, None] + np.arange(2 * halo[first] + 1))]
        slabs = correlate_axis(slabs, first + 1, weights[first])
        smooth = slabs.reshape(*slabs.shape[:first], -1, *slabs.shape[first + 2 :])
    for axis in sorted({*range(ctx.ndim)} - {first}):
        smooth = correlate_axis(smooth, axis, weights[axis])

    inner = tuple(slice(None) if k in plane(ctx.h) else slice(1, -1) for k in range(ctx.ndim))
    sampled = (slice(None),) * first + (slice(None, None, 1 if rows is None else 3),)
    gradient = weigh_differences(smooth, (1,) * ctx.ndim, *_central(ctx.h))
    columns = (
        np.sqrt(sum(np.square(component[sampled]) for component in gradient)),
        roughness(raw[inner], ctx.h)[sampled],
        roughness(smooth[inner], ctx.h)[sampled],
    )
    m, rough, rest = (column.astype(np.float32, copy=False).ravel() for column in columns)
    if mask is not None and not mask.all():
        m = m * (mask if rows is None else mask.take(rows, first)).ravel()
    if not m.min():  # padding and masked background hold no noise
        m, rough, rest = (column[m != 0] for column in (m, rough, rest))
    return np.vstack(
        [magnitude_histogram(m, _LOW_BITS, rough), magnitude_histogram(rest, _LOW_BITS)]
    )
