"""Local shape, from the eigenvalues of the structure tensor and of the Hessian."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import Annotated, NamedTuple

import numpy as np

from gfflow import Array, Context, Image, Mask, Tensor, Vector, composite, local, param
from gfflow_nodes._shared.domain import squarable
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import central, smooth
from gfflow_nodes._shared.placeholders import is_image
from gfflow_nodes.filters.gaussian import gaussian
from gfflow_nodes.gradient.derivatives import as_tensor, derivatives
from gfflow_nodes.gradient.eigen import eigen, eigenvalues, sort_by_magnitude

Window = Annotated[
    float, param("The width of the structure tensor's window.", ge=0, le=1e3, unit="length")
]
Presmooth = Annotated[
    float, param("The width of a Gaussian before the gradient.", ge=0, le=1e3, unit="length")
]

_REACH = 0.55
"""A crest this many edges away is in a voxel: just over half, so that none falls between two."""
_FLAT = 1e-3
"""An eigenvalue up to this share of the greatest counts as 0."""


@local(halo=1, cost=2, workspace=0)
def _gradient(image: Image, *, ctx: Context) -> Vector:
    return central(image, ctx.h)


def window_products(gradient: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """The smoothed outer product of a block of vectors with itself."""
    axes, products = range(len(gradient)), {}
    for j, k in combinations_with_replacement(axes, 2):
        products[j, k] = products[k, j] = smooth(gradient[j] * gradient[k], weights)
    return np.array([[products[j, k] for k in axes] for j in axes])


@local(
    halo=lambda sigma, ctx: gaussian_radii(sigma, ctx.h),
    cost=lambda ctx: ctx.ndim * (6 + sum(ctx.halo)),
    workspace=lambda ctx: 9 * ctx.dtype.itemsize,
)
def _products(gradient: Vector, *, sigma: float, ctx: Context) -> Tensor:
    return window_products(gradient, gaussian_weights(sigma, ctx.h))


@composite(examples=[{}, {"sigma": 0.6, "presmooth": 0.5}])
def structure_tensor(
    image: Array, *, sigma: Window = 1.0, presmooth: Presmooth = 0.0, ctx: Context
) -> Tensor:
    """The gradient's outer product, averaged in a Gaussian window: J = G_σ ∗ (∇I ∇Iᵀ).

    It takes an image, whose gradient is then by central differences, or a gradient.

    References
    ----------
    Weickert (1999), Coherence-enhancing diffusion filtering. Int. J. Comput. Vis. 31, 111–127.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((15, 15))
    >>> ops.structure_tensor(y + 2 * x)[:, :, 7, 7].round(2)
    array([[1., 2.],
           [2., 4.]], dtype=float32)
    """
    smoothed = squarable(gaussian(image, sigma=presmooth) if presmooth else image)
    gradient = _gradient(smoothed) if is_image(image, "vector") else smoothed
    if not wide.is_wide(gaussian_radii(sigma, ctx.h)):
        return _products(gradient, sigma=sigma)
    pairs = [sorted(pair) for pair in product(range(ctx.ndim), repeat=2)]
    return as_tensor([gaussian(_product(gradient, j=j, k=k), sigma=sigma) for j, k in pairs])


@local(cost=1, workspace=0)
def _product(gradient: Vector, *, j: int, k: int) -> Image:
    return gradient[j] * gradient[k]


class Eigenvalues(NamedTuple):
    eigenvalues: Vector
    largest: Image


@local(cost=lambda ctx: 20 if ctx.ndim == 3 else 4, workspace=0)
def _eigenvalues(tensor: Tensor) -> Eigenvalues:
    values = eigenvalues(tensor)
    return Eigenvalues(values, values[0])


@composite(examples=[{}, {"sigma": 0.8}])
def hessian_eigenvalues(
    image: Array,
    *,
    sigma: Annotated[
        float, param("The width of a Gaussian applied first.", ge=0, le=1e3, unit="length")
    ] = 0.0,
) -> Eigenvalues:
    """The Hessian's eigenvalues, by falling magnitude: |λ₁| ≥ |λ₂| ≥ |λ₃|. `largest` is λ₁.

    It takes a Hessian or any other symmetric tensor; or an image, whose Hessian is then that of
    `derivatives` with its defaults.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> ops.hessian_eigenvalues(x**2 - 3 * y**2).eigenvalues[:, 2, 2].round(2)
    array([-6.,  2.], dtype=float32)
    """
    smoothed = gaussian(image, sigma=sigma) if sigma else image
    return _eigenvalues(derivatives(smoothed).hessian if is_image(image, "tensor") else smoothed)


@local(cost=4)
def _contrast(values: Vector, *, cutoff: float) -> Image:
    first, second = np.abs(values[:2])
    ratio = np.divide(first - second, first + second, np.zeros_like(first), where=first > 0)
    return np.where(ratio * ratio > cutoff, ratio * ratio, 0)


@composite(examples=[{}, {"sigma": 0.6, "cutoff": 0.3}])
def structure_coherence(
    image: Array,
    *,
    sigma: Window = 1.0,
    presmooth: Presmooth = 0.0,
    cutoff: Annotated[float, param("Coherence up to this gives 0.", ge=0, le=1)] = 0.0,
) -> Image:
    """Another N: ((μ₁ − μ₂) / (μ₁ + μ₂))², from the structure tensor's two greatest eigenvalues.

    It is 1 where the gradient keeps to one direction, and 0 where it has none. It takes an image
    or a gradient, as `structure_tensor` does.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((15, 15))
    >>> stripes, bowl = np.sin(x), (y - 7) ** 2 + (x - 7) ** 2
    >>> [round(float(ops.structure_coherence(each)[7, 7]), 2) for each in (stripes, bowl)]
    [1.0, 0.0]
    """
    tensor = structure_tensor(image, sigma=sigma, presmooth=presmooth)
    return _contrast(_eigenvalues(tensor).eigenvalues, cutoff=cutoff)


class Ridges(NamedTuple):
    mask: Mask
    ridges: Mask
    valleys: Mask


@local(
    cost=lambda ctx: 40 * ctx.ndim,
    workspace=lambda ctx: (2 * ctx.ndim**2 + 4 * ctx.ndim) * ctx.dtype.itemsize,
    examples=[{}, {"level": 5, "all_directions": True}],
)
def ridges(
    gradient: Vector,
    hessian: Tensor,
    *,
    level: Annotated[float, param("The least |λ| that counts.", ge=0, port=True)] = 0.0,
    all_directions: Annotated[
        bool, param("Try every eigenvector, not just that of the greatest |λ|.")
    ] = False,
    ctx: Context,
) -> Ridges:
    """Ridges and valleys: where the slope along an eigenvector ξ of the Hessian is zero.

    A voxel is marked if the point where ∇I · ξ = 0, which lies −(∇I · ξ) / λ along ξ, falls inside
    it: in `ridges` for λ < 0, in `valleys` for λ > 0, and in `mask` for either. In 3D this marks
    sheets. With `all_directions`, the flanks of every round hill count too.

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 40, 90, 40, 10, 0]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.ridges(gradient, hessian).ridges[1].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """
    values, vectors = eigen(hessian)
    sort_by_magnitude(values, vectors)
    floor = np.maximum(_FLAT * np.abs(values[0]), float(level))
    crests, troughs = np.zeros((2, *ctx.size), bool)
    for value, vector in zip(values if all_directions else values[:1], vectors, strict=False):
        slope = np.abs(sum(vector * gradient))
        longest = np.max([np.abs(v) / edge for v, edge in zip(vector, ctx.h, strict=True)], axis=0)
        is_inside = slope * longest <= _REACH * np.abs(value)
        crests |= is_inside & (value < -floor)
        troughs |= is_inside & (value > floor)
    return Ridges(crests | troughs, crests, troughs)
