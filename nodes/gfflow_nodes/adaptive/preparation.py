"""Preparing an image for a threshold: even light, even contrast, and smoothing to suit the size."""

from itertools import product
from math import prod
from typing import Annotated, Any, Literal

import numpy as np
from scipy import ndimage

from gfflow import Context, Image, Mask, Scalar, composite, formula, local, note, param
from gfflow_nodes._shared.arithmetic_steps import plus, share_of
from gfflow_nodes._shared.statistics.summaries import extrema, percentile
from gfflow_nodes.adaptive.coarse import cell_minima, interpolated, nearest_known, with_values
from gfflow_nodes.adaptive.size import KnownDiameter
from gfflow_nodes.filters.gaussian import gaussian
from gfflow_nodes.sketch.auto_smooth import smooth_by

NARROWEST_WINDOW = 64.0
"""Light does not change faster than this, and small objects lie in clusters as wide."""
_CELLS_PER_WINDOW = 12


@composite(examples=[{}, {"diameter": 3, "fraction": 0.5, "min_sigma": 1}, {"size": 5}])
def smooth_to_size(
    image: Image,
    *,
    diameter: KnownDiameter = 30.0,
    fraction: Annotated[float, param("σ over the diameter.", ge=0)] = 0.05,
    min_sigma: Annotated[float, param("The least σ.", ge=0, le=3, unit="length")] = 0.0,
    next_sigma: Annotated[
        float,
        param(
            "The σ of a smoothing that follows. This one adds only the rest.", ge=0, unit="length"
        ),
    ] = 0.0,
    sigma: Annotated[
        float | tuple[float, ...] | Literal["auto"],
        param("Sets σ as in `gaussian`, whatever the diameter.", ge=0, le=1e4, unit="length"),
    ] = "auto",
    size: Annotated[
        int | None,
        param("Sets the window's edge. An automatic σ is then a sixth of it.", ge=1, odd=True),
    ] = None,
    ctx: Context,
) -> Image:
    """Smooth with a Gaussian whose σ is a fraction of the objects' diameter.

    Unlike the σ of `gaussian`, the diameter may come from another node. The automatic σ is at most
    10, or 3 in a volume, in units of the smallest spacing. Its window reaches 3σ.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.smooth_to_size(np.pad([[9]], 3), diameter=20)[3].round(2)
    array([0.02, 0.19, 0.87, 1.43, 0.87, 0.19, 0.02], dtype=float32)
    """
    if sigma != "auto" or size:
        return gaussian(image, sigma=(size or 0) / 6 if sigma == "auto" else sigma, size=size)
    widest = 3.0 if ctx.ndim == 3 else 10.0
    total = share_of(diameter, share=fraction, least=min_sigma)
    width = _width(total, later=next_sigma, most=widest)
    note(sigma=width)
    return smooth_by(image, width, widest=widest)


@formula()
def _width(total: Scalar, *, later: float, most: float) -> Scalar:
    return min(max(total**2 - later**2, 0) ** 0.5, most)


@composite(examples=[{}, {"diameter": 2, "window": 1}])
def subtract_uneven_light(
    image: Image,
    mask: Mask | None = None,
    *,
    diameter: KnownDiameter = 30.0,
    window: Annotated[
        float, param("What is wider than this many diameters is background.", ge=1, le=1e6)
    ] = 4.0,
) -> Image:
    """Take uneven light out from under bright objects of a known size.

    The background is found from the least values in the cells of a coarse grid. It is a robust
    cubic, plus a smoothed opening and closing of the rest over about `window` diameters, and at
    least 64 voxels. It lies near the bottom of the noise. The time does not depend on the
    diameter, which may come from another node. With a `mask`, only the voxels in it count.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.tile(np.arange(200.0), (200, 1))
    >>> image[95:105, 95:105] += 50
    >>> even = ops.subtract_uneven_light(image, diameter=10)[100]
    >>> print(round(even[100] - even[20]), round(abs(even[180] - even[20])))
    50 0
    """
    width = share_of(diameter, share=window, least=NARROWEST_WINDOW)
    smoothed = smooth_by(image, share_of(diameter, share=1 / 8, most=1.5), widest=1.5)
    minima = cell_minima(smoothed, mask, share_of(width, share=1 / _CELLS_PER_WINDOW))
    return plus(image, interpolated(image, _background(minima, width)), factor=-1)


@formula()
def _background(grid: Scalar, width: Scalar) -> Scalar:
    floor = nearest_known(grid["values"], np.isfinite(grid["values"]), grid["lengths"])
    cells = np.clip(width / grid["lengths"], 5, 99).astype(int) | 1
    fitted = _cubic(floor)  # first, since an opening cuts off a slope at the border
    for _ in range(2):
        rest = ndimage.grey_opening(floor - fitted, cells * 3 // 4 | 1)
        rest = ndimage.grey_closing(rest, cells)  # an opening alone sinks into every dark halo
        fitted += _local_lines(rest, cells / 3)
    return with_values(grid, fitted)


def _cubic(values: np.ndarray) -> np.ndarray:
    """The cubic with the least absolute error, which passes by objects and their halos."""
    axes = np.ix_(*(np.linspace(-1, 1, n) for n in values.shape))
    powers = [p for p in product(*(range(min(n // 4, 3) + 1) for n in values.shape)) if sum(p) <= 3]

    def term(power: tuple[int, ...]) -> np.ndarray:
        return np.broadcast_to(prod(x**p for x, p in zip(axes, power, strict=True)), values.shape)

    some = tuple(slice(None, None, max(n // 16, 1)) for n in values.shape)
    terms = np.stack([term(power)[some].ravel() for power in powers], 1)
    level = np.median(values[some])
    wanted, weights = values[some].ravel() - level, np.ones(len(terms))
    for _ in range(12):
        factors = np.linalg.lstsq(terms * weights[:, None], wanted * weights)[0]
        weights = (np.abs(wanted - terms @ factors) + (1e-3 * np.ptp(wanted) or 1)) ** -0.5
    return level + sum(factor * term(power) for factor, power in zip(factors, powers, strict=True))


def _local_lines(values: np.ndarray, sigmas: Any) -> np.ndarray:
    """Along each axis, the least-squares line through the values in a Gaussian window."""
    for axis, sigma in enumerate(sigmas):
        if values.shape[axis] == 1:
            continue
        x = np.arange(-int(3 * sigma), int(3 * sigma) + 1)
        weights = [np.exp(-0.5 * (x / sigma) ** 2) * x**power for power in range(3)]
        line = np.moveaxis(values, axis, -1)
        s0, s1, s2, t0, t1 = (
            ndimage.correlate1d(array, weight, mode="constant")
            for array, used in ((np.ones(line.shape[-1]), weights), (line, weights[:2]))
            for weight in used
        )
        values = np.moveaxis((s2 * t0 - s1 * t1) / (s0 * s2 - s1 * s1), -1, axis)
    return values


@composite(examples=[{}, {"knee": 2}])
def log_scale(
    image: Image,
    mask: Mask | None = None,
    *,
    knee: Annotated[
        float, param("Up to this share of the range, the curve is nearly straight.", gt=0)
    ] = 0.4,
) -> Image:
    """Even out the contrast of dim and bright parts, by a logarithm above the image's black level.

    With u = (I − black) / (knee · (white − black)), it is ln(1 + u), or u where that is negative.
    Black is the 2nd percentile. White is the 99.5th, but at least a quarter of the way to the
    greatest value, as objects may be rare. With a `mask`, both come from the voxels in it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.log_scale(np.array([[0, 10, 50, 100]] * 2), knee=1)[0].round(2)
    array([0.  , 0.1 , 0.41, 0.69], dtype=float32)
    """
    return _logarithm(*_curve(image, mask, knee))


def is_mostly_dark(image: Image, mask: Mask | None, knee: float) -> Any:
    """In a composite: whether the median lies below the knee of `log_scale`."""
    unit, black, width = _curve(image, mask, knee)
    return _is_below(percentile(unit, 50, mask), black, width)


def _curve(image: Image, mask: Mask | None, knee: float) -> tuple[Any, Any, Any]:
    """The image above its least value, its black level, and how far the knee lies above that."""
    low, high = extrema(image, mask)
    unit = _above(image, low)  # the percentiles' bins are fine only near 0
    black, white = (percentile(unit, q, mask) for q in (2, 99.5))
    return unit, black, _knee(black, white, low, high, share=knee)


@formula()
def _is_below(median: Scalar, black: Scalar, knee: Scalar) -> Scalar:
    return bool(median < black + knee)


@local(cost=0.3, workspace=0, _strided=True)
def _above(image: Image, low: Scalar) -> Image:
    return image - image.dtype.type(low)


@formula()
def _knee(black: Scalar, white: Scalar, low: Scalar, high: Scalar, *, share: float) -> Scalar:
    return share * max(white - black, (high - low - black) / 4, 0) or 1.0


@local(cost=3, _strided=True)
def _logarithm(image: Image, black: Scalar, knee: Scalar) -> Image:
    u = (image - image.dtype.type(black)) / image.dtype.type(knee)
    return np.log(np.maximum(u, 0) + 1) + np.minimum(u, 0)  # `log1p` is several times slower
