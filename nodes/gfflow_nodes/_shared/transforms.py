"""Cosine and sine transforms of the whole image, as building blocks.

All are orthonormal. A mirrored image is a sum of cosines, so the DCT-II is the Fourier transform
that agrees with every other op's border.
"""

import numpy as np

from gfflow import Context, Image, separable


def _first_axis_first(ctx: Context) -> range:
    return range(ctx.ndim)


def angles(ctx: Context) -> list[np.ndarray]:
    """For a block of cosine coefficients: θ_k = π i / n_k along each axis, shaped to broadcast."""
    return [np.pi * index / n for index, n in zip(ctx.indices(), ctx.shape, strict=True)]


@separable(hidden=True, workspace=0, strided=True)
def cosine(image: Image, *, ctx: Context) -> Image:
    """The DCT-II."""
    from scipy import fft

    return fft.dct(image, axis=ctx.axis, norm="ortho")


@separable(hidden=True, workspace=0, axes=_first_axis_first, strided=True)
def inverse_cosine(image: Image, *, ctx: Context) -> Image:
    """The inverse of `cosine`."""
    from scipy import fft

    return fft.idct(image, axis=ctx.axis, norm="ortho")


@separable(hidden=True, axes=lambda inverse, ctx: _first_axis_first(ctx) if inverse else None)
def inner_sine(image: Image, *, inverse: bool, ctx: Context) -> Image:
    """The DST-I of all but the border, which becomes 0. It is its own inverse."""
    from scipy import fft

    out = np.zeros_like(image)
    inner = (slice(None),) * ctx.axis + (slice(1, -1),)
    if image.shape[ctx.axis] > 2:
        out[inner] = fft.dst(image[inner], type=1, axis=ctx.axis, norm="ortho")
    return out
