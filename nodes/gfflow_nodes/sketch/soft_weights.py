"""Weights that fade where the paper's cut, so that noise leaves no holes in the field."""

from typing import Annotated

import numpy as np

from gfflow import Context, Image, Vector, composite, kernel, local, param
from gfflow_nodes._shared.filtering.stencils import Rows, inner_rows
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import rows_in_place
from gfflow_nodes._shared.kernels.simd import WIDTH, fma, if_above, load, minimum
from gfflow_nodes.gradient.calculus import magnitude

EDGE_WIDTH = 4.0
"""The width of a smoothed edge, whose whole rise `thin` gathers on its crest."""
_STEEPNESS = 8.0


@composite(examples=[{}, {"factor": 0}])
def noise_gate(
    gradient: Vector,
    noise: Image,
    *,
    factor: Annotated[float, param("The gate is half open at this many deviations.", ge=0)] = 2.2,
) -> Image:
    """A weight that shuts out gradients within the noise: 1 / (1 + (factor · noise / m)⁴).

    It is 0 where m is 0. `auto_smooth` gives the `noise`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.noise_gate(gradient, np.full(image.shape, 5))[1].round(2)
    array([0.  , 0.04, 0.92, 0.99, 0.96, 0.04, 0.  ], dtype=float32)
    """
    return _gate(magnitude(gradient), noise, factor=factor)


@local(cost=0.7, workspace=0)
def _gate(m: Image, noise: Image, *, factor: float) -> Image:
    out = np.empty_like(m)
    _gate_voxels(m.reshape(-1), noise.reshape(-1), m.dtype.type(factor), out.reshape(-1))
    return out


@kernel
def _gate_voxels(m: np.ndarray, noise: np.ndarray, factor: float, out: np.ndarray) -> None:
    zero, one, shut = m.dtype.type(0), m.dtype.type(1), m.dtype.type(1e3)
    for i in range(len(m)):
        ratio = min(factor * noise[i] / m[i], shut)  # denormal weights would be slow
        square = ratio * ratio
        out[i] = one / (one + square * square) if m[i] > 0 else zero


@composite(examples=[{}, {"strength": 1}])
def thin(
    gradient: Vector,
    field: Image,
    *,
    strength: Annotated[float, param("From 0, no thinning, to 1.", ge=0, le=1)] = 0.75,
) -> Image:
    """A soft T: a weight that gathers an edge's gradient on its crest, where m is greatest.

    `field` is the q of `inflection`. S = 8 q / m, clipped to ±1, falls by 2 across a crest, so
    δ = max(0, −n · ∇S) / 2 sums to 1 across it. The weight is 1 − strength + strength · 4 δ.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.thin(gradient, ops.inflection(gradient, hessian).field)[1].round(2)
    array([0.25, 0.25, 0.25, 1.75, 1.75, 0.25, 0.25], dtype=float32)
    """
    m = magnitude(gradient)
    return _crest_weight(gradient, m, _side(field, m), strength=strength)


@local(cost=0.7, workspace=0)
def _side(q: Image, m: Image) -> Image:
    out = np.empty_like(m)
    _side_voxels(q.reshape(-1), m.reshape(-1), out.reshape(-1))
    return out


@kernel
def _side_voxels(q: np.ndarray, m: np.ndarray, out: np.ndarray) -> None:
    zero, one, steepness = m.dtype.type(0), m.dtype.type(1), m.dtype.type(_STEEPNESS)
    for i in range(len(m)):
        side = min(max(steepness * q[i] / m[i], -one), one)
        out[i] = side if m[i] > 0 else zero


@local(halo=1, cost=1.5, workspace=0, _strided=True, _without_halo=("gradient", "m"))
def _crest_weight(
    gradient: Vector, m: Image, side: Image, *, strength: float, ctx: Context
) -> Image:
    sides, strides = inner_rows(simd.widened(side, 1), ctx.ndim)
    if m.shape[-1] < WIDTH:
        gradient, m = simd.widened(gradient, 0), simd.widened(m, 0)
    scales = (strength * EDGE_WIDTH / 4 / np.array(ctx.h)).astype(ctx.dtype)
    out = np.empty(m.shape, ctx.dtype).reshape(-1, m.shape[-1])
    _fall((sides, rows_in_place(gradient), rows_in_place(m)), strides, scales, 1.0 - strength, out)
    return out[:, : ctx.size[-1]].reshape(ctx.size)


@kernel
def _fall(
    blocks: tuple[Rows, ...], strides: np.ndarray, scales: np.ndarray, rest: float, out: np.ndarray
) -> None:
    (side, starts), (g, g_starts), (m, m_starts) = blocks
    rows, width = out.shape
    for row in range(rows):
        for start in range(0, width, WIDTH):
            x = min(start, width - WIDTH)
            at, fall = starts[row] + x, simd.zeros(m)
            for k in range(len(strides)):
                drop = load(side, at - strides[k]) - load(side, at + strides[k])
                fall = fma(scales[k] * drop, load(g, g_starts[k * rows + row] + x), fall)
            length = load(m, m_starts[row] + x)
            crest = if_above(minimum(fall, length), 0, fall / length, 0)
            simd.store(out, row * width + x, crest + rest)
