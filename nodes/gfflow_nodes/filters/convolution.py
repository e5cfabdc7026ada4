"""Convolution with any kernel, typed into the graph or wired as an image."""

from math import prod
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Field, Image, Scalar, composite, local, param, reduction
from gfflow_nodes._shared.axes import spatial_dims
from gfflow_nodes._shared.filtering.stencils import weigh_differences
from gfflow_nodes._shared.statistics.sample import assembled

NestedNumbers = list[float] | list[list[float]] | list[list[list[float]]]
Kernel = Annotated[
    NestedNumbers, param("The weights, as nested lists in array order, or an image.", port="image")
]

_LARGEST = 2**24
"""The most voxels in a kernel, which every task holds whole."""


def check_numbers(numbers: Any, name: str) -> None:
    """Refuse a typed kernel that is not a full box."""
    if not isinstance(numbers, list):
        return
    try:
        is_box = np.array(numbers, float).size > 0
    except ValueError:
        is_box = False
    if not is_box:
        raise ValueError(f"{name} needs rows of one length, as in [[0, 1, 0], [1, 4, 1]].")


def kernel_of(given: Any, name: str, ctx: Context) -> tuple[Any, tuple[int, ...]]:
    """In a composite: a typed or wired kernel as an array or a scalar, and its shape.

    One with fewer axes than the image lies along the last of them.
    """
    is_typed = isinstance(given, list)
    shape = np.shape(given) if is_typed else given.grid.shape[-len(spatial_dims(given.grid)) :]
    dims = [dim for dim in ctx.grid.dims if dim not in ctx.grid.batch]
    if len(shape) == ctx.ndim:
        dims = list(ctx.grid.axes)
    lengths = dict(zip(reversed(dims), reversed(shape), strict=False))
    fitted = tuple(lengths.get(dim, 1) for dim in ctx.grid.axes)
    if prod(fitted) != prod(shape):
        raise ValueError(
            f"{name} has the shape {shape}, but the image extends only along "
            f"{', '.join(ctx.grid.axes)}. Give one with no more axes than that."
        )
    if prod(shape) > _LARGEST:
        raise ValueError(f'{name} has the shape {shape}. Cut it to its middle with "crop".')
    return (np.reshape(given, fitted) if is_typed else _gathered(given, shape=fitted)), fitted


def _assembled(pieces: list[Any], shape: tuple[int, ...], ctx: Context) -> Scalar:
    return assembled(pieces, ctx.shape, ctx.dtype).reshape(shape)


@reduction(merge=lambda a, b: a + b, finish=_assembled, cost=1, workspace=8)
def _gathered(image: Image, *, shape: tuple[int, ...], ctx: Context) -> list[Any]:
    return [(ctx.start, image.copy())]


def _check(kernel: Any) -> None:
    check_numbers(kernel, "kernel")


@composite(check=_check, examples=[{"kernel": [[1, 2, 0, -1], [0, 5, 3, 0.5], [1, 0, 0, 2]]}])
def convolve(image: Field, *, kernel: Kernel, ctx: Context) -> Field:
    """Convolve with a kernel: Σ_j k(j) · I(x − j), with j counted from the index n // 2.

    The kernel is taken voxel for voxel and is not rescaled. One with fewer axes than the image lies
    along the last of them, so a 2D kernel works on each slice of a volume.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.convolve(image, kernel=[[1, 2, 3]])[2]
    array([ 0.,  9., 18., 27.,  0.], dtype=float32)
    """
    weights, shape = kernel_of(kernel, "kernel", ctx)
    return convolved(image, weights, shape=shape)


@composite(check=_check, examples=[{"kernel": [[1, 2, 0, -1], [0, 5, 3, 0.5]]}])
def correlate(image: Field, *, kernel: Kernel, ctx: Context) -> Field:
    """Correlate with a kernel: Σ_j k(j) · I(x + j). It is `convolve` with the kernel mirrored.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.correlate(np.pad([[9]], 2), kernel=[[1, 2, 3]])[2]
    array([ 0., 27., 18.,  9.,  0.], dtype=float32)
    """
    weights, shape = kernel_of(kernel, "kernel", ctx)
    return convolved(image, weights, shape=shape, is_mirrored=True)


@local(
    halo=lambda shape: [n // 2 for n in shape],
    cost=lambda shape: 1 + 0.2 * prod(shape),
    workspace=8,
    hidden=True,
)
def convolved(
    image: Image, kernel: Scalar, *, shape: tuple[int, ...], is_mirrored: bool = False, ctx: Context
) -> Image:
    """The convolution with the result of `kernel_of`, or with its mirror image."""
    places = np.argwhere(kernel)
    if not len(places):
        return np.zeros(ctx.size)
    offsets = places - ctx.halo if is_mirrored else ctx.halo - places
    out = weigh_differences(image, ctx.halo, offsets, kernel[tuple(places.T)])
    out += float(kernel.sum(dtype=np.float64)) * ctx.core(image)
    return out
