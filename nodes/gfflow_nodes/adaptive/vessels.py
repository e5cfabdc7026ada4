"""Vessels and other tubes."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, Vector, composite, formula, local, note, param
from gfflow_nodes._shared.arithmetic_steps import negated_if, share_of
from gfflow_nodes._shared.statistics.otsu import otsu_level
from gfflow_nodes._shared.statistics.summaries import percentile
from gfflow_nodes.adaptive.preparation import log_scale
from gfflow_nodes.adaptive.size import LINE, Dark, Diameter, measured_size
from gfflow_nodes.gradient.calculus import magnitude
from gfflow_nodes.gradient.derivatives import derivatives
from gfflow_nodes.gradient.structure_tensor import hessian_eigenvalues
from gfflow_nodes.objects.cleaning import remove_small
from gfflow_nodes.segmentation.masks import where
from gfflow_nodes.segmentation.thresholds import threshold
from gfflow_nodes.sketch.auto_smooth import smooth_by

SCALES = (0.35, 0.6, 1.0)
"""The widths of the filters, as shares of the σ that suits the typical vessel."""


class Vessels(NamedTuple):
    mask: Mask
    image: Image
    diameter: Scalar


@composite(examples=[{}, {"diameter": 4, "dark": False, "factor": 0.7, "min_size": 3}])
def threshold_vessels(
    image: Image,
    mask: Mask | None = None,
    *,
    diameter: Diameter = "auto",
    dark: Dark = "auto",
    factor: Annotated[float, param("Scales the thresholds: lower finds fainter ones.", gt=0)] = 1.0,
    min_size: Annotated[
        float | Literal["auto"],
        param('Smaller pieces are dropped. "auto" follows the diameter.', ge=0, unit="size"),
    ] = "auto",
    ctx: Context,
) -> Vessels:
    """Mark vessels, neurites or other tubes, dark or bright, by a ridge filter and hysteresis.

    The filter works on the `log_scale` of the image, at three scales up to σ = diameter / 2.5. It
    is the curvature across the tube, less half of that along it and 0.3 of the slope, so that
    spots and steps give little. That is `image`. Vessels are followed down to 0.27 of Otsu's
    threshold of it, plus 1.5 times its median, which stands for noise and texture. They start 0.65
    of that threshold higher. An estimated σ is at most 12, or 5 in a volume.

    With a `mask` as input, vessels are sought only in it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.full((60, 60), 100)
    >>> image[:, 28:32] = 60
    >>> np.flatnonzero(ops.threshold_vessels(image).mask[30])
    array([28, 29, 30, 31])
    """
    size = measured_size(_even_contrast(image, mask, dark, ctx), mask, "tube", diameter, dark, ctx)
    widest = (5.0 if ctx.ndim == 3 else 12.0) if diameter == "auto" else diameter / LINE
    ridges: Any = None
    for scale in SCALES:
        most = max(scale * widest, 0.8)
        sigma = share_of(size.diameter, share=scale / LINE, least=0.8, most=most)
        d = derivatives(smooth_by(size.image, sigma, widest=most), method="central")
        ridges = _ridges(hessian_eigenvalues(d.hessian)[0], magnitude(d.gradient), ridges, sigma)
    most = widest / 4
    ridges = smooth_by(ridges, share_of(size.diameter, share=0.1, most=most), widest=most)
    if mask is not None:
        ridges = where(mask, ridges)
    low, high = _limits(otsu_level(ridges, mask=mask), percentile(ridges, 50, mask), factor=factor)
    found = threshold(ridges, value=high, low=low, connectivity=3)
    fraction = 1.96 if ctx.ndim < 3 else 1.12
    kept = remove_small(
        found, min_size=min_size, diameter=size.diameter, fraction=fraction, connectivity=3
    )
    note(diameter=size.diameter, dark=size.dark, threshold=high)
    return Vessels(kept.mask, ridges, size.diameter)


def _even_contrast(image: Any, mask: Any, dark: Any, ctx: Context) -> Any:
    """The `log_scale`. For a negative, it is that of the positive, turned back."""
    usual = log_scale(image, mask, knee=0.3)
    if dark is True:
        return usual
    is_dark = measured_size(usual, mask, "tube", "auto", dark, ctx).dark
    is_negative = _is_negative(is_dark, *(percentile(usual, q, mask) for q in (1, 50, 99)))
    return negated_if(log_scale(negated_if(image, is_negative), mask, knee=0.3), is_negative)


@formula()
def _is_negative(dark: Scalar, low: Scalar, middle: Scalar, high: Scalar) -> Scalar:
    """Glowing vessels give a histogram a long bright tail. A negative has a long dark one."""
    return bool(not dark and middle - low > 3.5 * (high - middle))


class _Limits(NamedTuple):
    low: Scalar
    high: Scalar


@formula()
def _limits(split: Scalar, median: Scalar, *, factor: float) -> _Limits:
    """In a dense network the median belongs to the vessels, so its part is limited."""
    low = min(0.27 * split + 1.5 * max(median, 0), 0.85 * split)
    return _Limits(factor * low, factor * (low + 0.65 * split))


@local(cost=4)
def _ridges(curvatures: Vector, slope: Image, finer: Image | None, sigma: Scalar) -> Image:
    """σ^1.5 and not σ² gives thin vessels, which are fainter, a little more weight."""
    *across, along = curvatures
    bend = np.maximum(-across[0], 0)
    if len(across) == 2:
        bend = np.sqrt(bend * np.maximum(-across[1], 0))
    response = sigma**1.5 * (bend - 0.5 * np.abs(along)) - 0.3 * sigma**0.5 * slope
    return np.maximum(response, 0 if finer is None else finer)
