"""Separating the stains of a colour image, and finding the nuclei that one of them marks."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import (
    Channels,
    Context,
    Image,
    InputError,
    Mask,
    Scalar,
    composite,
    formula,
    local,
    note,
    param,
    reduction,
)
from gfflow_nodes._shared.arithmetic_steps import plus, share_of
from gfflow_nodes._shared.mask_steps import complement, without
from gfflow_nodes._shared.statistics.summaries import average
from gfflow_nodes.adaptive.coarse import cell_sums, interpolated, spread, with_values
from gfflow_nodes.adaptive.preparation import subtract_uneven_light
from gfflow_nodes.adaptive.size import Diameter, measured_size
from gfflow_nodes.objects.selection import holding
from gfflow_nodes.segmentation.thresholds import otsu, threshold
from gfflow_nodes.sketch.auto_smooth import smooth_by

STAINS = {
    "haematoxylin": (0.65, 0.70, 0.29),
    "eosin": (0.07, 0.99, 0.11),
    "dab": (0.27, 0.57, 0.78),
}
"""The optical densities in red, green and blue, from Ruifrok and Johnston."""
DARKEST = 1 / 255
"""Less light than this share of white is taken as this, so that black has a density."""

OUTLINE, LOWEST_OUTLINE = 0.43, 0.45
"""An outline lies at this share of its object's height, and at least at this share of the level."""

StainName = Literal["haematoxylin", "eosin", "dab"]
Stains = tuple[StainName | tuple[float, float, float], ...]


def _vectors(stains: Any) -> np.ndarray:
    rows = np.array([STAINS[s] if isinstance(s, str) else s for s in stains], float)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _check_colour(ctx: Context, allowed: tuple[int, ...] = (3, 4)) -> None:
    count = len(ctx.channels)
    if count not in allowed:
        raise ValueError(
            f"needs a colour image with the channels red, green and blue, but this has {count}. "
            'For fluorescence, take one channel and use the graph "segment".'
        )


def _check(stains: Any, ctx: Context) -> None:
    _check_colour(ctx)
    if not 1 <= len(stains) <= 3 or np.linalg.matrix_rank(_vectors(stains), 1e-3) < len(stains):
        raise ValueError("stains must be one, two or three colours, none a mixture of the others.")


def _names(stains: Any) -> list[str]:
    return [s if isinstance(s, str) else f"stain {k + 1}" for k, s in enumerate(stains)]


@composite(check=_check, examples=[{}, {"stains": ["dab", [0.1, 0.2, 0.9]], "white": 255}])
def separate_stains(
    image: Channels,
    *,
    stains: Annotated[
        Stains, param("Up to three: names, or optical densities in red, green and blue.")
    ] = ("haematoxylin", "eosin", "dab"),
    white: Annotated[
        float | Literal["auto"],
        param('The value of bare glass. "auto" is the greatest in each channel.', gt=0),
    ] = "auto",
) -> Channels:
    """Colour deconvolution: the amount of each stain in a brightfield image, as one channel each.

    The optical densities −log₁₀(I / white) in red, green and blue are a sum of the stains' colours,
    each of length 1, times their amounts. This solves for the amounts; for fewer than three stains
    by least squares. Negative amounts, from colours that the stains cannot make, become 0. Light
    below 1/255 of white counts as that.

    References
    ----------
    Ruifrok and Johnston (2001), Quantification of histochemical staining by color deconvolution.
    Anal. Quant. Cytol. Histol. 23(4), 291–299; with the colours as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> blue = xr.DataArray(np.full((2, 2, 3), [57, 51, 131]), dims=("y", "x", "c"))
    >>> ops.separate_stains(blue, white=255).isel(y=0, x=0).values.round(1)
    array([1., 0., 0.], dtype=float32)
    """
    level = _whites(image) if white == "auto" else None
    return _amounts(_densities(image, level, white=white, floor=DARKEST), stains=stains)


def _lit(whites: np.ndarray) -> Scalar:
    if whites.max() < 0:
        raise InputError(
            "Stains need amounts of light, but all values are negative. Add an offset."
        )
    return np.where(whites > 0, whites, 1)


@reduction(merge=np.maximum, finish=_lit, cost=1, workspace=0)
def _whites(image: Channels) -> np.ndarray:
    return np.array([channel.max() for channel in image[:3]], float)


@local(channels=lambda ctx: min(len(ctx.channels), 3), cost=10)
def _densities(
    image: Channels, whites: Scalar | None, *, floor: float, white: Any = None, flare: float = 0.0
) -> Channels:
    tops = np.array([white] * 3 if whites is None else whites, image.dtype)
    pairs = zip(image, tops, strict=False)
    return np.stack([-np.log10(np.maximum(c / top, floor) + flare) for c, top in pairs])


def _mixed(image: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Term by term, as a matrix product may round differently from block to block."""
    return np.add.reduce([c * w for c, w in zip(image, weights.astype(image.dtype), strict=True)])


@local(channels=_names, cost=6)
def _amounts(densities: Channels, *, stains: Any) -> Channels:
    return np.stack([_mixed(densities, row) for row in np.linalg.pinv(_vectors(stains)).T]).clip(0)


class Nuclei(NamedTuple):
    mask: Mask
    image: Image
    diameter: Scalar


@composite(
    check=lambda ctx: _check_colour(ctx, (1, 3, 4)),
    examples=[{}, {"stain": "dab", "diameter": 6, "factor": 0.7}],
)
def threshold_stain(
    image: Channels,
    mask: Mask | None = None,
    *,
    stain: Annotated[StainName, param("The stain that marks the objects.")] = "haematoxylin",
    diameter: Diameter = "auto",
    factor: Annotated[
        float, param("The height that an object must reach. 1 is Otsu's threshold.", gt=0)
    ] = 1.0,
    ctx: Context,
) -> Nuclei:
    """Mark the nuclei, or other objects, that take up a stain, in a brightfield image.

    A first mask is Otsu's, of the stain's amount with uneven light taken out. As every laboratory's
    colours differ, Fisher's discriminant then finds the mixture of optical densities that best
    parts that mask from the rest. From this 40% of the local mean is subtracted, which parts
    crowded nuclei. The result, smoothed by an eighth of the diameter, is `image`: 0 at the
    background's mean, and 1 at `factor`.

    An object of `mask` reaches 1 somewhere. Its outline lies at 0.43 of its own height, but no
    lower than 0.45. So dark nuclei do not swell, and pale ones stay whole.

    A grey image is taken as one dark stain. With a `mask` as input, only the voxels in it count.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> slide = np.full((40, 60, 3), 250)
    >>> slide[14:26, 8:20], slide[14:26, 38:50] = [70, 60, 140], [220, 60, 190]
    >>> found = ops.threshold_stain(xr.DataArray(slide, dims=("y", "x", "c"))).mask
    >>> found.values[20, [14, 30, 44]]
    array([ True, False, False])
    """
    # Some flare keeps the noise of nearly black pixels from ruling their densities.
    densities = _densities(image, _whites(image), floor=0.0, flare=0.02)
    weights = np.linalg.inv(_vectors(STAINS))[:, list(STAINS).index(stain)]
    amount = _mixture(densities, weights if len(ctx.channels) > 1 else np.ones(1))
    found = _stained(amount, densities, mask, diameter=diameter, factor=factor)
    note(diameter=found.diameter)
    return found


@composite()
def _stained(
    amount: Image,
    densities: Channels,
    mask: Mask | None,
    *,
    diameter: Any,
    factor: float,
    ctx: Context,
) -> Nuclei:
    size = measured_size(amount, mask, "round", diameter, False, ctx).diameter
    sigma = share_of(size, share=1 / 20, least=1.0, most=3.0)
    even = subtract_uneven_light(smooth_by(amount, sigma, widest=3.0), mask, diameter=size)
    smoothed = smooth_by(densities, sigma, widest=3.0)
    mixture = _mixture(smoothed, _discriminant(smoothed, otsu(even, mask).mask, mask))
    even = subtract_uneven_light(mixture, mask, diameter=size)
    mean = _local_mean(cell_sums(even, mask, share_of(size, share=1 / 3)), size)
    relief = plus(even, interpolated(even, mean), factor=-0.4)
    split = otsu(relief, mask)
    ground = average(relief, complement(split.mask) if mask is None else without(mask, split.mask))
    height = _height(relief, ground, split.threshold, factor=factor)
    widest = 3.0 if ctx.ndim == 3 else 10.0
    smooth = smooth_by(height, share_of(size, share=1 / 8, most=widest), widest=widest)
    tops = cell_sums(smooth, _weight(smooth, mask), share_of(size, share=1 / 6))
    top = interpolated(smooth, _local_mean(tops, share_of(size, share=0.3)))
    return Nuclei(holding(_inside(height, top, mask), threshold(smooth, value=1), 1), smooth, size)


@local(cost=3)
def _mixture(densities: Channels, weights: Scalar) -> Image:
    return _mixed(densities, weights)


def _fisher(moments: np.ndarray) -> Scalar:
    """S⁻¹ (μ₁ − μ₀). A hundredth of the trace added to S keeps faint colour noise out."""
    counts, sums, squares = moments[:, :1, 0], moments[:, 0, 1:], moments[:, 1:, 1:]
    if not counts.all():
        return np.zeros(sums.shape[1])
    means = sums / counts
    scatter, step = (squares.sum(0) - means.T @ sums) / counts.sum(), means[1] - means[0]
    ridge = 0.01 * np.trace(scatter) + 1e-6 * (step @ step) + 1e-12
    weights = np.linalg.solve(scatter + ridge * np.eye(len(step)), step)
    return np.round(weights / (np.linalg.norm(weights) or 1), 4)


@reduction(merge=np.add, finish=_fisher, cost=20, workspace=80)
def _discriminant(densities: Channels, found: Mask, mask: Mask | None) -> np.ndarray:
    moments = []
    for side in (~found, found):
        values = densities[:, side if mask is None else side & mask]
        rows = np.vstack([np.ones(values.shape[1]), values])
        moments.append(rows @ rows.T)
    return np.array(moments)


@formula()
def _local_mean(grid: Scalar, sigma: Scalar) -> Scalar:
    weights = np.maximum(spread(grid, "weights", sigma), 1e-9)
    return with_values(grid, spread(grid, "sums", sigma) / weights)


@local(cost=0.5)
def _height(image: Image, ground: Scalar, split: Scalar, *, factor: float) -> Image:
    unit = image.dtype.type(factor * (split - ground))
    return (image - image.dtype.type(ground)) / unit if unit > 0 else np.zeros_like(image)


@local(cost=1)
def _weight(height: Image, mask: Mask | None) -> Image:
    """With this weight, a local mean is close to the top of the nearest object."""
    height = np.maximum(height, 0)
    weight = height * height * height + 1e-3
    return weight if mask is None else weight * mask


@local(cost=0.5)
def _inside(height: Image, top: Image, mask: Mask | None) -> Mask:
    inside = height > np.maximum(OUTLINE * top, LOWEST_OUTLINE)
    return inside if mask is None else inside & mask
