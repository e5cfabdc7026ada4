"""Cosine and sine transforms of the whole image, as building blocks.

All are orthonormal. A mirrored image is a sum of cosines, so the DCT-II is the Fourier transform
that agrees with every other op's border.
"""

from math import prod

import numpy as np

from gfflow import Context, Image, separable
from gfflow_nodes._shared.kernels import cosine_kernel

LARGE_VOXELS = 2**22
"""On a smaller image, our own kernel saves less time than it takes to compile."""


def _first_axis_first(ctx: Context) -> range:
    return range(ctx.ndim)


def angles(ctx: Context) -> list[np.ndarray]:
    """For a block of cosine coefficients: θ_k = π i / n_k along each axis, shaped to broadcast."""
    return [np.pi * index / n for index, n in zip(ctx.indices(), ctx.shape, strict=True)]


@separable(hidden=True, workspace=lambda ctx: ctx.dtype.itemsize, _strided=True)
def cosine(image: Image, *, ctx: Context) -> Image:
    """The DCT-II."""
    return _transformed(image, False, ctx)


@separable(
    hidden=True, workspace=lambda ctx: ctx.dtype.itemsize, axes=_first_axis_first, _strided=True
)
def inverse_cosine(image: Image, *, ctx: Context) -> Image:
    """The inverse of `cosine`."""
    return _transformed(image, True, ctx)


def _transformed(image: np.ndarray, inverse: bool, ctx: Context) -> np.ndarray:
    is_large = prod(ctx.shape) >= LARGE_VOXELS and image.dtype == np.float32
    if is_large and cosine_kernel.suits(ctx.shape[ctx.axis]):
        return cosine_kernel.transform(image, ctx.axis, inverse)
    from scipy import fft

    return np.asarray((fft.idct if inverse else fft.dct)(image, axis=ctx.axis, norm="ortho"))


@separable(hidden=True, axes=lambda inverse, ctx: _first_axis_first(ctx) if inverse else None)
def inner_sine(image: Image, *, inverse: bool, ctx: Context) -> Image:
    """The DST-I of all but the border, which becomes 0. It is its own inverse."""
    from scipy import fft

    out = np.zeros_like(image)
    inner = (slice(None),) * ctx.axis + (slice(1, -1),)
    if image.shape[ctx.axis] > 2:
        out[inner] = fft.dst(image[inner], type=1, axis=ctx.axis, norm="ortho")
    return out
