"""Sharpening in space: by the Laplacian, by a blurred copy, and in blocks of cosines."""

from functools import reduce
from math import prod
from typing import Annotated

import numpy as np

from gfflow import Context, Field, Image, composite, local, param
from gfflow_nodes._shared.arithmetic_steps import plus
from gfflow_nodes._shared.filtering.windows import Edges, Isotropic, tile_edges
from gfflow_nodes.filters.gaussian import gaussian
from gfflow_nodes.gradient.calculus import laplacian

Blur = Annotated[
    float,
    param("The width of the blur, in units of the smallest spacing.", ge=0, le=1e4, unit="length"),
]
Amount = Annotated[float, param("How much detail to add.", ge=0)]

_BANDS = (3 / 8, 3 / 4)
"""Where the middle and the high band start, as shares of the finest axis's Nyquist frequency."""


@composite(examples=[{}, {"amount": 0.3, "diagonals": True}])
def sharpen(
    image: Field,
    *,
    amount: Amount = 1.0,
    diagonals: Annotated[bool, param("As in `laplacian`.")] = False,
) -> Field:
    """Sharpen with the Laplacian: I − amount · ΔI.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.sharpen(image, amount=0.5)[1]
    array([  0.,   0., -45., 135.,  90.,  90.], dtype=float32)
    """
    return plus(image, laplacian(image, diagonals=diagonals), factor=-amount)


@composite()
def unsharp(image: Field, *, sigma: Blur = 1.0, amount: Amount = 0.75) -> Field:
    """Unsharp masking: I + amount · (I − G_σ ∗ I).

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.unsharp(image, amount=1)[1].round().astype(int)
    array([  0,  -5, -27, 117,  95,  90])
    """
    return plus(image, plus(image, gaussian(image, sigma=sigma), factor=-1), factor=amount)


@composite()
def high_boost(
    image: Field,
    *,
    boost: Annotated[float, param("A: 1 leaves only the detail, 2 keeps the mean.", ge=1)] = 2.0,
    sigma: Blur = 1.0,
) -> Field:
    """High-boost filtering: A · I − G_σ ∗ I.

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.high_boost(image + 10, boost=3)[1].round()
    array([ 20.,  15.,  -7., 227., 205., 200.], dtype=float32)
    """
    return plus(plus(image, gaussian(image, sigma=sigma), factor=-1), image, factor=boost - 1)


def _block(size: Edges, isotropic: bool, ctx: Context) -> tuple[int, ...]:
    return tile_edges(size, isotropic, ctx, "size")


@local(
    halo=lambda size, isotropic, ctx: [edge - 1 for edge in _block(size, isotropic, ctx)],
    cost=lambda ctx: 6 + 1.5 * sum(ctx.halo),
    workspace=lambda ctx: 4 * ctx.dtype.itemsize,
    examples=[{}, {"size": 5, "isotropic": True, "gains": [2, 1, 0]}],
)
def dct_enhance(
    image: Image,
    *,
    size: Annotated[
        Edges, param("A block's edge in voxels, or one for each axis.", ge=1, le=64, unit="window")
    ] = 4,
    gains: Annotated[
        tuple[float, float, float], param("The factors of the low, middle and high band.", ge=0)
    ] = (1.1, 1.3, 1.5),
    isotropic: Isotropic = False,
    ctx: Context,
) -> Image:
    """Raise local contrast by amplifying the cosine coefficients of small blocks.

    Blocks start at the image's first voxel. Coefficient i of a block of n voxels has the frequency
    f = √Σ (i_k / n_k h_k)². The low band is 0 < f < 3/8, the middle one reaches to 3/4, and the
    rest is high. Each block keeps its mean.

    References
    ----------
    João, Gambaruto, Tiago and Sequeira (2016), Computational advances applied to medical image
    processing: an update.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.dct_enhance(np.array([[10, 10, 30, 30]] * 4), gains=(1.5, 1.5, 1.5))[0].round(1)
    array([ 5.,  5., 35., 35.], dtype=float32)
    """
    from scipy import fft

    edges, ndim = _block(size, isotropic, ctx), ctx.ndim
    lead = np.mod(ctx.start, edges)
    counts = -(-(lead + ctx.size) // edges)
    spans = zip(np.subtract(ctx.halo, lead), counts * edges, strict=True)
    covered = image[tuple(slice(at, at + length) for at, length in spans)]
    # The place within a block comes first, so that each operation runs over all blocks.
    order = [*range(1, 2 * ndim, 2), *range(0, 2 * ndim, 2)]
    blocks = covered.reshape(np.stack([counts, edges], 1).ravel()).transpose(order)
    change = blocks.reshape(*edges, prod(counts))
    change = change - change[(0,) * ndim]

    indices = zip(np.ix_(*map(range, edges)), edges, ctx.h, strict=True)
    f = np.sqrt(reduce(np.add, [(i / (n * edge)) ** 2 for i, n, edge in indices]))
    extra = np.where(f > 0, np.take(gains, np.digitize(f + 1e-9, _BANDS)) - 1, 0)
    bases = [fft.dct(np.eye(n), axis=0, norm="ortho").astype(ctx.dtype) for n in edges]
    change = _transformed(change, bases)
    change *= extra[..., None].astype(ctx.dtype)
    change = _transformed(change, [basis.T for basis in bases])

    whole = change.reshape(blocks.shape).transpose(np.argsort(order)).reshape(covered.shape)
    spans = zip(lead, ctx.size, strict=True)
    return ctx.core(image) + whole[tuple(slice(at, at + length) for at, length in spans)]


def _transformed(blocks: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """One matrix along each axis. BLAS would round differently with the number of blocks."""
    for axis, matrix in enumerate(matrices):
        parts, blocks = blocks.swapaxes(0, axis), np.zeros(blocks.shape, blocks.dtype)
        for total, row in zip(blocks.swapaxes(0, axis), matrix, strict=True):
            for part, factor in zip(parts, row, strict=True):
                total += factor * part
    return blocks
