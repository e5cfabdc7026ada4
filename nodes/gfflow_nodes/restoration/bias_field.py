"""Bias-field correction by N4.

The field is smooth, so it is fitted to a regular sample of the voxels, which fits in memory for
any image. Its logarithm is a cubic B-spline, which each block then evaluates for itself.
"""

from math import ceil, log, prod
from operator import add
from typing import Annotated, Any, NamedTuple

import numpy as np

from gfflow import Context, Image, InputError, Mask, Scalar, composite, local, param, reduction
from gfflow_nodes._shared.domain import finite
from gfflow_nodes._shared.statistics.sample import assembled, on_lattice
from gfflow_nodes.segmentation.thresholds import otsu

_USUAL_SAMPLES, _MOST_SAMPLES = 2**17, 2**20
_BINS, _NOISE = 200, 0.01
"""Of the histogram, and of the Wiener filter that sharpens it. Both are ITK's."""


class Corrected(NamedTuple):
    image: Image
    field: Image


@composite(examples=[{"levels": 2, "steps": 3, "shrink": 2}])
def bias_field_correction(
    image: Image,
    mask: Mask | None = None,
    *,
    levels: Annotated[
        int, param("Each level halves the spline's mesh, and follows finer changes.", ge=1, le=7)
    ] = 4,
    steps: Annotated[int, param("The most steps at each level.", ge=1, le=10_000)] = 50,
    tolerance: Annotated[
        float, param("A level ends when a step changes the field by less than this share.", ge=0)
    ] = 0.001,
    fwhm: Annotated[
        float, param("The width of the blur that each step takes off the histogram of ln I.", gt=0)
    ] = 0.15,
    shrink: Annotated[
        int | None,
        param("Fit to every n-th voxel along each axis. By default, to about 100,000.", ge=1),
    ] = None,
    ctx: Context,
) -> Corrected:
    """Remove the smooth shading of an MR image by the N4 method: I / field.

    Each step sharpens the histogram of ln I, and fits a B-spline to the change that this asks of
    each voxel. Only voxels above 0 within `mask` steer the fit; by default the mask is Otsu's. The
    whole image is corrected, but far from the mask the field is only a guess. Its scale is
    arbitrary, so the mean of the image changes a little.

    References
    ----------
    Tustison et al. (2010), N4ITK: improved N3 bias correction. IEEE Trans. Med. Imaging 29(6),
    1310–1320; as in ITK.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> shaded = 100 * np.linspace([0.9] * 40, 1.1, 40)
    >>> even = ops.bias_field_correction(shaded, shaded > 0).image
    >>> print(round(np.ptp(shaded)), round(np.ptp(even)))
    20 1
    """
    if ctx.ndim < 2:
        raise ValueError(f"needs a 2D or 3D image, but gets one of shape {ctx.grid.sizes}.")
    how = {"levels": levels, "steps": steps, "tolerance": tolerance, "fwhm": fwhm}
    mask = otsu(image)[0] if mask is None else mask
    return _divided(image, _lattice(image, mask, strides=_strides(shrink, ctx), how=how))


def _strides(shrink: int | None, ctx: Context) -> tuple[int, ...]:
    """Along each axis, how far apart the sampled voxels are."""

    def count(strides: tuple[int, ...]) -> int:
        return prod(map(len, _sampled(strides, ctx)))

    if shrink is not None:
        if count(strides := (shrink,) * ctx.ndim) > _MOST_SAMPLES:
            raise ValueError(
                f"shrink {shrink} leaves {count(strides)} voxels, but the fit holds at most "
                f"{_MOST_SAMPLES}. Raise it, or leave it out."
            )
        return strides
    length = 1.0
    while count(strides := tuple(ceil(length / edge) for edge in ctx.h)) > _USUAL_SAMPLES:
        length *= 1.05
    return strides


def _sampled(strides: tuple[int, ...], ctx: Context) -> list[np.ndarray]:
    """The indices of the sample along each axis. They lie evenly about the centre."""
    pairs = zip(ctx.shape, strides, strict=True)
    return [np.arange((n - 1) % stride // 2, n, stride) for n, stride in pairs]


def _basis(index: np.ndarray, length: int, spans: int) -> tuple[np.ndarray, np.ndarray]:
    """For voxels of an axis: the first of the four control points of each, and their weights."""
    place = index * (spans / (length - 1))
    first = np.minimum(place.astype(np.intp), spans - 1)
    t = place - first
    s = 1 - t
    return first, np.array([s**3, 4 - 3 * t * t * (2 - t), 4 - 3 * s * s * (2 - s), t**3]) / 6


def _matrix(index: np.ndarray, length: int, spans: int) -> np.ndarray:
    """`_basis` as voxels × control points."""
    first, weights = _basis(index, length, spans)
    matrix = np.zeros((len(index), spans + 3))
    matrix[np.arange(len(index)), first + np.arange(4)[:, None]] = weights
    return matrix


def _along_axes(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply each axis by its matrix (old × new)."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 0))
    return array


def _sharpened(values: np.ndarray, fwhm: float) -> np.ndarray:
    """For each value, the true one that is expected if the histogram is a blur of the true one."""
    low, width = values.min(), np.ptp(values) / (_BINS - 1)
    if width < 1e-12:
        return values
    place = (values - low) / width
    bins = np.minimum(place.astype(np.intp), _BINS - 2)
    share, size = place - bins, 2 ** (_BINS.bit_length() + 1)
    start = (size - _BINS) // 2
    bins += start
    counts = np.bincount(bins, 1 - share, size) + np.bincount(bins + 1, share, size)
    steepness = 4 * log(2) * (width / fwhm) ** 2
    gaussian = np.sqrt(steepness / np.pi) * np.exp(-steepness * np.fft.fftfreq(size, 1 / size) ** 2)
    blur = np.fft.rfft(gaussian).real

    def filtered(histogram: np.ndarray, response: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.fft.rfft(histogram) * response)

    true = np.maximum(filtered(counts, blur / (blur**2 + _NOISE)), 0)
    centres, weights = (np.arange(size) - start) * width, filtered(true, blur)
    is_known = weights > 1e-12 * weights.max()
    expected = np.divide(filtered(true * centres, blur), weights, centres.copy(), where=is_known)
    return low + expected[bins] + share * np.diff(expected)[bins]


def _fitted(
    parts: list[Any], strides: tuple[int, ...], how: dict[str, Any], ctx: Context
) -> Scalar:
    """The control points of the field's logarithm."""
    axes = list(zip(_sampled(strides, ctx), ctx.shape, strict=True))
    sample = assembled(parts, [len(index) for index, _ in axes])
    if not len(voxels := np.flatnonzero(sample > 0)):
        raise InputError(
            '"bias_field_correction" found no voxel above 0 within its mask. Give a mask of the '
            'tissue; if that is very small, also give a smaller "shrink".'
        )
    logs, residual = np.log(sample.take(voxels)), np.zeros(sample.shape)
    lattice = np.zeros((4,) * ctx.ndim)
    for level in range(how["levels"]):
        if level:  # the same spline, on a mesh that is twice as fine
            coarse, fine = (_matrix(np.arange(513), 513, 2**k) for k in (level - 1, level))
            lattice = _along_axes(lattice, [np.linalg.lstsq(fine, coarse)[0].T] * ctx.ndim)
        bases = [_matrix(index, length, 2**level) for index, length in axes]
        # Lee, Wolberg and Shin's fit: each control point is a weighted mean of what its voxels ask.
        weights = _along_axes(1.0 * (sample > 0), [basis**2 for basis in bases])
        asking = [basis**3 / np.square(basis).sum(1, keepdims=True) for basis in bases]
        for _ in range(how["steps"]):
            residual.put(voxels, logs - _sharpened(logs, how["fwhm"]))
            update = _along_axes(residual, asking) / np.where(weights > 0, weights, np.inf)
            change = _along_axes(update, [basis.T for basis in bases]).take(voxels)
            lattice, logs, ratio = lattice + update, logs - change, np.exp(-change)
            if ratio.std() <= how["tolerance"] * ratio.mean():
                break
    return lattice


@reduction(merge=add, finish=_fitted, cost=0.5, workspace=lambda ctx: ctx.dtype.itemsize)
def _lattice(
    image: Image, mask: Mask, *, strides: tuple[int, ...], how: dict[str, Any], ctx: Context
) -> list[Any]:
    corner, index = on_lattice(_sampled(strides, ctx), ctx)
    return [(corner, image[index] * mask[index])]


@local(cost=10, workspace=24)
def _divided(image: Image, lattice: Scalar, *, ctx: Context) -> Corrected:
    logs = lattice.astype(ctx.dtype)
    for axis in reversed(range(ctx.ndim)):
        first, weights = _basis(ctx.indices()[axis].ravel(), ctx.shape[axis], len(lattice) - 3)
        weights = weights.astype(ctx.dtype).reshape(4, -1, *[1] * (ctx.ndim - 1 - axis))
        logs = sum(weights[k] * logs.take(first + k, axis) for k in range(4))
    field = np.exp(logs)
    with np.errstate(over="ignore"):
        return Corrected(finite(image / field, "bias_field_correction", ctx), field)
