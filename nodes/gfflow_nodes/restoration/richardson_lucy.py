"""Richardson–Lucy deconvolution."""

from functools import reduce
from math import frexp, prod
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, InputError, Scalar, composite, formula, iteration, local, param
from gfflow_nodes._shared.arithmetic_steps import constant_like
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.domain import Negatives, not_negative, restored
from gfflow_nodes._shared.filtering.valid_filters import smooth
from gfflow_nodes.filters.convolution import convolved, kernel_of
from gfflow_nodes.filters.gaussian import gaussian
from gfflow_nodes.restoration.psf import Psf, PsfSigma, check_psf, check_spacing, unit_sum

_DIRECT = 150
"""The most voxels in a point-spread function for which the plain sum beats the FFT."""
_TILED = 65
"""Up to this edge it meets the fixed tiles, which are nearer to cubes and so have less halo."""


@composite(
    check=check_psf,
    examples=[{"steps": 2}, {"psf": [[0, 1, 2, 0], [4, 9, 1, 1], [1, 0, 0, 0]], "steps": 2}],
)
def richardson_lucy(
    image: Image,
    *,
    psf: Psf = None,
    sigma: PsfSigma = None,
    steps: Annotated[int, param("More steps sharpen more, and raise the noise.", ge=1)] = 50,
    negatives: Negatives = "refuse",
    ctx: Context,
) -> Image:
    """Undo a known blur in an image of counts, such as a fluorescence stack, step by step.

    From a flat start, J ← J · (H′ ∗ (I / (H ∗ J))). H is the point-spread function, scaled to the
    sum 1, and H′ its mirror image. H lies on the image's voxels, with its centre at the index
    n // 2, as in `convolve`. The image is mirrored at its border. The result is never below 0
    unless `negatives` is "shift", and it is not clipped. Subtract a camera's offset first.

    References
    ----------
    The method of Richardson (1972) and Lucy (1974), as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> blurred = np.array([[0, 0, 25, 50, 25, 0, 0]] * 2)
    >>> ops.richardson_lucy(blurred, psf=[1, 2, 1], steps=200)[0].round()
    array([  0.,   0.,   0., 100.,   0.,   0.,   0.], dtype=float32)
    """
    image, floor = not_negative(image, negatives, "richardson_lucy")
    start = constant_like(image, value=1)
    if psf is None:
        sigmas = tuple(per_axis("sigma", 1.0 if sigma is None else sigma, ctx))
        return restored(_steps(start, image, sigma=sigmas, steps=steps).estimate, floor)
    weights, shape = kernel_of(psf, "psf", ctx)
    if not isinstance(psf, list):
        check_spacing(psf.grid, ctx)
    weights = _not_negative(unit_sum(weights, op="richardson_lucy"))
    return restored(_steps(start, image, weights, shape=shape, steps=steps).estimate, floor)


@formula()
def _not_negative(psf: Scalar) -> Scalar:
    if psf.min() < -1e-6 * psf.max():
        raise InputError(
            'The "psf" of "richardson_lucy" has values below 0, which light cannot have. '
            'Set them to 0, as with a "clip" node.'
        )
    return np.maximum(psf, 0)


@iteration(output="estimate")
def _steps(
    estimate: Image,
    image: Image,
    psf: Scalar | None = None,
    *,
    sigma: tuple[float, ...] = (),
    shape: tuple[int, ...] = (),
    steps: int,
) -> Image:
    def blurred(values: Any, is_mirrored: bool) -> Any:
        if psf is None:
            return gaussian(values, sigma=sigma)
        large = _tile_by_tile if max(shape) <= _TILED else _block_by_block
        blur = convolved if prod(shape) <= _DIRECT else large
        return blur(values, psf, shape=shape, is_mirrored=is_mirrored)

    return _product(estimate, blurred(_ratio(image, blurred(estimate, False)), True))


@local(cost=1, workspace=1)
def _ratio(image: Image, blurred: Image) -> Image:
    is_lit = blurred >= np.finfo(image.dtype).tiny
    return np.divide(image, blurred, out=np.zeros_like(image), where=is_lit)


@local(cost=0.5, workspace=1)
def _product(estimate: Image, factor: Image) -> Image:
    product = estimate * factor
    product[product < np.finfo(product.dtype).tiny] = 0  # subnormal numbers are slow
    return product


_LARGE: dict[str, Any] = {
    "halo": lambda shape: [n // 2 for n in shape],
    "cost": 40,
    "workspace": lambda ctx: 7 * ctx.dtype.itemsize,
}


@local(tiled=True, **_LARGE)
def _tile_by_tile(
    image: Image, psf: Scalar, *, shape: tuple[int, ...], is_mirrored: bool, ctx: Context
) -> Image:
    return _blurred(image, psf, is_mirrored, ctx)


@local(**_LARGE)
def _block_by_block(
    image: Image, psf: Scalar, *, shape: tuple[int, ...], is_mirrored: bool, ctx: Context
) -> Image:
    return _blurred(image, psf, is_mirrored, ctx)


def _blurred(image: np.ndarray, psf: np.ndarray, is_mirrored: bool, ctx: Context) -> np.ndarray:
    """Axis by axis if `psf` is a product of symmetric lines, as a Gaussian is; else by the FFT."""
    from scipy import fft

    psf = np.pad(psf.astype(image.dtype), [(0, 1 - n % 2) for n in psf.shape])
    lines = [psf.swapaxes(0, k).reshape(n, -1).sum(1, np.float64) for k, n in enumerate(psf.shape)]
    product = reduce(np.multiply.outer, [(line + line[::-1]) / 2 for line in lines])
    if np.abs(product - psf).sum() <= 4 * np.finfo(image.dtype).eps:
        return smooth(image, [line[len(line) // 2 + 1 :] for line in lines])
    lengths = [fft.next_fast_len(n, real=True) for n in image.shape]
    scale = 2.0 ** max(frexp(float(image.max()))[1] - 1, -120)  # so that sums do not overflow

    def transformed(array: np.ndarray) -> np.ndarray:
        """One axis at a time, so that the zeros around a small array are not transformed."""
        array = fft.rfft(array, lengths[-1])
        for axis in reversed(range(ctx.ndim - 1)):
            array = fft.fft(array, lengths[axis], axis, overwrite_x=True)
        return array

    out = transformed(image / scale)
    out *= transformed(np.flip(psf) if is_mirrored else psf)
    for axis, (r, n) in enumerate(zip(ctx.halo, ctx.size, strict=True)):
        inverse = fft.ifft if axis < ctx.ndim - 1 else fft.irfft
        out = inverse(out, lengths[axis], axis, overwrite_x=True)
        out = out[(slice(None),) * axis + (slice(2 * r, 2 * r + n),)]
    return out * scale
