"""Wiener deconvolution of the mirrored image.

The mirrored image is a sum of products of cosines. A response W that is not even along an axis
turns part of each cosine into a sine there. So W is split by the axes along which it is odd, and
each part is summed back with sines along those axes and with cosines along the others.
"""

from functools import reduce
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Scalar, composite, kernel, local, param, separable
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.transforms import angles, cosine
from gfflow_nodes.filters.convolution import kernel_of
from gfflow_nodes.restoration.psf import Psf, PsfSigma, check_psf, check_spacing, unit_sum


class _Parities(NamedTuple):
    """Named by the last three axes: even or odd along each."""

    eee: Image
    eeo: Image
    eoe: Image
    eoo: Image
    oee: Image
    oeo: Image
    ooe: Image
    ooo: Image


@composite(
    check=check_psf,
    examples=[{}, {"psf": [[0, 1, 2, 0], [4, 9, 1, 1], [1, 0, 0, 0]], "penalty": "constant"}],
)
def deconvolve(
    image: Image,
    *,
    psf: Psf = None,
    sigma: PsfSigma = None,
    balance: Annotated[float, param("λ: more holds noise down, and sharpens less.", gt=0)] = 0.01,
    penalty: Annotated[
        Literal["laplacian", "constant"],
        param("R: the Laplacian, or 1, which makes λ the ratio of noise to signal in power."),
    ] = "laplacian",
    ctx: Context,
) -> Image:
    """Undo a known blur with the Wiener filter H* / (|H|² + λ |R|²), on the whole image at once.

    H is the response of the point-spread function, scaled to the sum 1. That may have any shape and
    need not be symmetric. It lies on the image's voxels, with its centre at the index n // 2, as in
    `convolve`. The image's mean is kept.

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> blurred = ops.gaussian(image, sigma=0.7)
    >>> blurred[1].round()
    array([ 0.,  1., 19., 71., 89., 90.], dtype=float32)
    >>> ops.deconvolve(blurred, sigma=0.7, balance=1e-6)[1].round().astype(int)
    array([ 0,  0,  0, 90, 90, 90])
    """
    if psf is None:
        sides = gaussian_weights(per_axis("sigma", 1.0 if sigma is None else sigma, ctx), ctx.h)
        lines = [np.r_[side[::-1], 1 - 2 * side.sum(), side] for side in sides]
        psf = reduce(np.multiply.outer, lines).tolist()
    weights, shape = kernel_of(psf, "psf", ctx)
    if isinstance(psf, list):
        uneven = [not _is_even(weights, axis) for axis in range(ctx.ndim)]
    else:
        check_spacing(psf.grid, ctx)
        uneven = [n > 1 for n in shape]
    weights = unit_sum(weights, op="deconvolve")
    spectra = _filtered(cosine(image), weights, uneven=uneven, balance=balance, penalty=penalty)
    parts = {odd: getattr(spectra, _name(odd)) for odd in _parities(uneven)}
    for axis in range(ctx.ndim):
        parts = {
            rest: _summed(parts[(0, *rest)], parts.get((1, *rest)), axis=axis)
            for rest in _parities(uneven[axis + 1 :])
        }
    return parts[()]


def _is_even(psf: np.ndarray, axis: int) -> bool:
    return psf.shape[axis] % 2 == 1 and np.array_equal(psf, np.flip(psf, axis))


def _parities(uneven: list[bool]) -> list[tuple[int, ...]]:
    return list(product(*(range(1 + each) for each in uneven)))


def _name(odd: tuple[int, ...]) -> str:
    return "".join("eo"[each] for each in odd).rjust(3, "e")


def _response(psf: np.ndarray, thetas: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """The real and the imaginary part of the transform of `psf`, at each combination of angles."""
    parts = np.array([psf, np.zeros_like(psf)], dtype)
    for length, theta in zip(psf.shape, thetas, strict=True):
        phases = np.outer(length // 2 - np.arange(length), theta)
        waves = np.array([np.cos(phases), np.sin(phases)], dtype)
        lines = parts.reshape(2, length, -1)
        parts = np.zeros((2, lines.shape[2], theta.size), dtype)
        _transform_first_axis(lines, waves, parts)
    return parts.reshape(2, *(theta.size for theta in thetas))


@kernel
def _transform_first_axis(lines: np.ndarray, waves: np.ndarray, out: np.ndarray) -> None:
    """The complex matrix product linesᵀ · waves, which moves the transformed axis to the end.

    BLAS would start threads of its own, beside the workers.
    """
    for row in range(out.shape[1]):
        real, imaginary = out[0, row], out[1, row]
        for j in range(lines.shape[1]):
            a, b, cos, sin = lines[0, j, row], lines[1, j, row], waves[0, j], waves[1, j]
            for k in range(len(real)):
                real[k] += a * cos[k] - b * sin[k]
                imaginary[k] += a * sin[k] + b * cos[k]


@local(
    cost=lambda uneven: 10 + 5 * 2 ** sum(uneven),
    workspace=lambda uneven, ctx: (10 + 2 ** sum(uneven)) * ctx.dtype.itemsize,
)
def _filtered(
    spectrum: Image, psf: Scalar, *, uneven: list[bool], balance: float, penalty: str, ctx: Context
) -> _Parities:
    """The coefficients of each part: i^(odd axes) times that part of W, times the spectrum."""
    thetas = angles(ctx)
    damping: Any = balance
    if penalty == "laplacian":
        lines = [4 * np.sin(t / 2) ** 2 / edge**2 for t, edge in zip(thetas, ctx.h, strict=True)]
        damping = balance * reduce(np.add, [line.astype(ctx.dtype) for line in lines]) ** 2
    parts = {odd: np.zeros(ctx.size, ctx.dtype) for odd in _parities(uneven)}
    # Turning all angles round only conjugates W, so half of the flips suffice.
    flips = _parities(uneven)[: max(len(parts) // 2, 1)]
    for flip in flips:
        turned = [-t if each else t for t, each in zip(thetas, flip, strict=True)]
        real, imaginary = _response(psf, turned, ctx.dtype)
        power = np.maximum(real**2 + imaginary**2 + damping, np.finfo(ctx.dtype).tiny)
        scaled = spectrum / len(flips)
        terms = real / power * scaled, imaginary / power * scaled
        for odd, total in parts.items():
            sign = (-1) ** (np.dot(odd, flip) + sum(odd) // 2)
            (np.add if sign > 0 else np.subtract)(total, terms[sum(odd) % 2], out=total)
    if not any(ctx.start):
        parts[(0,) * ctx.ndim].flat[0] = spectrum.flat[0]
    named: dict[str, Any] = dict.fromkeys(_Parities._fields)
    return _Parities(**named | {_name(odd): total for odd, total in parts.items()})


@separable(axes=lambda axis: [axis], cost=8, workspace=lambda ctx: 2 * ctx.dtype.itemsize)
def _summed(cosines: Image, sines: Image | None, *, axis: int) -> Image:
    """Σ_k of the cosines and the sines of θ_k (i + ½) along one axis."""
    from scipy import fft

    out = fft.idct(cosines, axis=axis, norm="ortho")
    if sines is not None:
        shifted = np.roll(sines, -1, axis)  # the first sine is that of θ_1
        shifted.swapaxes(0, axis)[-1] = 0
        out += fft.idst(shifted, axis=axis, norm="ortho", overwrite_x=True)
    return out
