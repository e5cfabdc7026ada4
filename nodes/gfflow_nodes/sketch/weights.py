"""The weights of the primal sketch, ∇J = ∇I ∘ E ∘ N ∘ T, with m = |∇I| and n = ∇I / m."""

from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Mask, Scalar, Vector, composite, kernel, local, note, param
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import flat, flat_offsets, neighbours, row_starts
from gfflow_nodes._shared.kernels.simd import WIDTH, fma, if_above, load
from gfflow_nodes._shared.statistics import summaries
from gfflow_nodes.gradient.calculus import magnitude


@composite(examples=[{}, {"percentile": 90, "cutoff": 0.1, "kappa": 0.5}])
def enhance(
    image: Vector,
    mask: Mask | None = None,
    *,
    kappa: Annotated[float, param("The overall gain κ.", gt=0)] = 1.0,
    cutoff: Annotated[float, param("The share of R below which m is cut.", ge=0, le=1)] = 0.2,
    percentile: Annotated[float, param("The percentile of m that is R.", gt=0, le=100)] = 100.0,
    scale: Annotated[
        float | None, param("R itself, in place of the percentile.", ge=0, port=True)
    ] = None,
) -> Image:
    """E: a weight that lifts weak gradients towards the strong ones, and cuts the weakest.

    It is κ · √(2R/m − 1) where cutoff · R < m ≤ R, κ above R, and 0 elsewhere. R is taken over the
    whole image, or over the `mask`; at 100 it is the maximum.

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.enhance(gradient)[1].round(2)
    array([0.  , 0.  , 1.58, 1.  , 1.34, 0.  , 0.  ], dtype=float32)
    """
    m = magnitude(image)
    if scale is None:
        scale = summaries.percentile(m, percentile, mask)
    note(scale=scale)
    return _lift(m, scale, kappa=kappa, cutoff=cutoff)


@local(cost=1, workspace=0)
def _lift(m: Image, scale: Scalar, *, kappa: float, cutoff: float) -> Image:
    out, real = np.empty_like(m), m.dtype.type
    _lift_voxels(m.reshape(-1), real(scale), real(kappa), real(cutoff * scale), out.reshape(-1))
    return out


@kernel
def _lift_voxels(m: np.ndarray, scale: float, kappa: float, floor: float, out: np.ndarray) -> None:
    zero, one = m.dtype.type(0), m.dtype.type(1)
    for i in range(len(m)):
        weight = kappa * np.sqrt(max((scale + scale) / m[i] - one, one))
        out[i] = weight if m[i] > floor else zero


@local(halo=1, cost=6, workspace=lambda ctx: ctx.ndim * ctx.dtype.itemsize)
def coherence(
    image: Vector,
    *,
    cutoff: Annotated[float, param("Coherence up to this gives 0.", ge=0, le=1)] = 0.6,
    ctx: Context,
) -> Image:
    """N: how well the gradient's direction agrees with its neighbours'.

    It is the mean of |n₀ · n_j| over the 3^d − 1 neighbours, or 0 unless that is above the cutoff.

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.coherence(gradient)[1].round(2)
    array([0.  , 0.62, 1.  , 1.  , 1.  , 0.62, 0.  ], dtype=float32)
    """
    vector = simd.widened(image, 1)
    shape = vector.shape[1:]
    normals = np.empty_like(flat(vector, ctx.ndim))
    _normals(flat(vector, ctx.ndim), normals)
    starts, offsets = row_starts(shape, ctx.halo), flat_offsets(shape, neighbours(ctx.ndim))
    out = np.empty((len(starts), shape[-1] - 2), image.dtype)
    _agreement(normals, starts, offsets, cutoff, out)
    return out[:, : ctx.size[-1]].reshape(ctx.size)


@kernel
def _normals(vector: np.ndarray, out: np.ndarray) -> None:
    ndim, count = vector.shape
    for start in range(0, count, WIDTH):
        i = min(start, count - WIDTH)
        squares = simd.zeros(vector)
        for k in range(ndim):
            component = load(vector, k * count + i)
            squares += component * component
        m = simd.sqrt(squares)
        scale = if_above(m, 0, 1 / m, 0)
        for k in range(ndim):
            simd.store(out, k * count + i, load(vector, k * count + i) * scale)


@kernel
def _agreement(
    n: np.ndarray, starts: np.ndarray, offsets: np.ndarray, cutoff: float, out: np.ndarray
) -> None:
    (ndim, count), width = n.shape, out.shape[1]
    for row in range(len(starts)):
        for start in range(0, width, WIDTH):
            x = min(start, width - WIDTH)
            at, total = starts[row] + x, simd.zeros(n)
            here = load(n, at), load(n, count + at), load(n, (ndim - 1) * count + at)
            for j in range(len(offsets) // 2):
                total += _cosine(n, here, at + offsets[j]) + _cosine(n, here, at - offsets[j])
            mean = total / len(offsets)
            simd.store(out, row * width + x, if_above(mean, cutoff, mean, 0))


@simd.inlined
def _cosine(n: np.ndarray, here: Any, at: int) -> Any:
    ndim, count = n.shape
    dot = fma(here[1], load(n, count + at), here[0] * load(n, at))
    return simd.absolute(fma(here[2], load(n, 2 * count + at), dot) if ndim == 3 else dot)


@composite(examples=[{}, {"alpha": 5, "beta": 0.5}])
def attenuate(
    image: Vector,
    mask: Mask | None = None,
    *,
    alpha: Annotated[
        float | None, param("The m that stays as it is; by default 0.1 of its mean.", gt=0)
    ] = None,
    beta: Annotated[float, param("The exponent: lower compresses more.", gt=0, le=1)] = 0.85,
) -> Image:
    """A weight that compresses the dynamic range: (m/α)^(β−1), and 0 where m is 0.

    With a `mask`, the mean is that of the voxels in it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.attenuate(gradient, alpha=20, beta=0.5)[1].round(2)
    array([0.  , 2.  , 1.  , 0.76, 0.89, 2.  , 0.  ], dtype=float32)
    """
    m = magnitude(image)
    if alpha is None:
        return _compress(m, summaries.average(m, mask), share=0.1, beta=beta)
    return _compress(m, alpha, share=1.0, beta=beta)


@local(cost=8)
def _compress(m: Image, level: Scalar, *, share: float, beta: float) -> Image:
    # In float64, so that NumPy's vector and scalar powers round to the same float32.
    ratio = m.astype(np.float64) / (share * level or 1.0)
    return np.power(ratio, beta - 1, out=np.zeros_like(ratio), where=m > 0)


@local(cost=1.5, workspace=4, output="gradient", _strided=True)
def modulate(gradient: Vector, weights: list[Image]) -> Vector:
    """Multiply a vector field by any number of weight images or masks.

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.modulate(gradient, [image == 40])[1, 1]
    array([ 0.,  0.,  0., 35.,  0.,  0.,  0.], dtype=float32)
    """
    product = weights[0] if len(weights) == 1 else weights[0] * weights[1]
    for weight in weights[2:]:
        product *= weight
    return gradient * product
