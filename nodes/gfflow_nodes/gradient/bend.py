"""The second derivative along the gradient, q = nᵀ H n."""

from typing import Any

import numpy as np

from gfflow import Context, Image, Tensor, Vector, kernel, local
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import flat
from gfflow_nodes._shared.kernels.simd import WIDTH, fma, if_above, load

FLAT = 1e-3
"""|q| up to this share of the gradient's length counts as 0."""


@local(hidden=True, cost=4, workspace=0)
def bend(gradient: Vector, hessian: Tensor, *, ctx: Context) -> Image:
    """q, from derivatives that are stored."""
    g, h = (simd.widened(flat(field, ctx.ndim), 0) for field in (gradient, hessian))
    out = np.empty(g.shape[1], ctx.dtype)
    _bend_voxels(g, h, out)
    return out[: gradient[0].size].reshape(ctx.size)


@kernel
def _bend_voxels(g: np.ndarray, h: np.ndarray, out: np.ndarray) -> None:
    ndim, count = g.shape
    for start in range(0, count, WIDTH):
        i, zero = min(start, count - WIDTH), simd.zeros(g)
        rows = (zero, zero, zero), _three(h, 0, ndim, i), _three(h, ndim, ndim, i)
        if ndim == 3:
            rows = rows[1], rows[2], _three(h, 6, 3, i)
        simd.store(out, i, bend_of(_three(g, 0, ndim, i), rows))


@simd.inlined
def _three(field: np.ndarray, first: int, ndim: int, i: int) -> Any:
    """The components z, y and x from `first` on. In 2D, z is 0."""
    at, count = (first + ndim) * field.shape[1] + i, field.shape[1]
    z = load(field, at - 3 * count) if ndim == 3 else simd.zeros(field)
    return z, load(field, at - 2 * count), load(field, at - count)


@simd.inlined
def bend_of(g: Any, rows: Any) -> Any:
    """In a kernel: q from SIMD vectors of the gradient and of the Hessian's three rows."""
    m = simd.sqrt(g[0] * g[0] + g[1] * g[1] + g[2] * g[2])
    scale = if_above(m, 0, 1 / m, 0)
    n = g[0] * scale, g[1] * scale, g[2] * scale
    q = _dot((_dot(rows[0], n), _dot(rows[1], n), _dot(rows[2], n)), n)
    return if_above(simd.absolute(q), FLAT * m, q, 0)


@simd.inlined
def _dot(a: Any, b: Any) -> Any:
    return fma(a[2], b[2], fma(a[1], b[1], a[0] * b[0]))
