"""Vessels, and the lit field of a camera in which they are sought."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from gfflow import Context, Image, Mask, Scalar, Vector, composite, formula, local, note, param
from gfflow_nodes.adaptive.coarse import cell_sums, interpolated, nearest_known, with_values
from gfflow_nodes.adaptive.preparation import log_scale, share_of
from gfflow_nodes.adaptive.size import LINE, Dark, Diameter, measured_size
from gfflow_nodes.gradient.calculus import magnitude
from gfflow_nodes.gradient.derivatives import derivatives
from gfflow_nodes.gradient.structure_tensor import hessian_eigenvalues
from gfflow_nodes.objects.selection import remove_small
from gfflow_nodes.segmentation.masks import logical_and, where
from gfflow_nodes.segmentation.thresholds import otsu_level, threshold
from gfflow_nodes.sketch.auto_smooth import smooth_by

SCALES = (0.35, 0.6, 1.0)
"""The widths of the filters, as shares of the σ that suits the typical vessel."""


class LitField(NamedTuple):
    mask: Mask
    image: Image


@composite()
def lit_field(image: Image, mask: Mask | None = None, *, ctx: Context) -> LitField:
    """Find the round field of a fundus camera or an endoscope, inside its dark or white rim.

    Unlike the padding that `field_of_view` finds, the rim may be noisy. It must be flat, lie at one
    end of the image's range, and surround one convex field that covers at least a quarter of the
    image. Otherwise `mask` marks everything. It keeps 1.5% of the width, or 3 pixels, from the rim.
    In `image` the field's values are continued outwards, so that filters see no edge there.
    With a `mask` as input, the field lies within it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.mgrid[:41, :41] - 20
    >>> ops.lit_field(np.where(np.hypot(y, x) < 18, 100, 3)).mask[20, ::5].astype(int)
    array([0, 0, 1, 1, 1, 1, 1, 0, 0])
    """
    extent = max(np.multiply(ctx.shape, ctx.h))
    found = _field(cell_sums(image, mask, float(extent) / (200 if ctx.ndim < 3 else 50)))
    note(share=found.share)
    inside = threshold(interpolated(image, found.inside), value=0.5)
    inside = inside if mask is None else logical_and(inside, mask)
    return LitField(inside, where(inside, image, interpolated(image, found.values)))


class _Field(NamedTuple):
    inside: Scalar
    values: Scalar
    share: Scalar


@formula()
def _field(grid: Scalar) -> _Field:
    known = grid["weights"] > 0
    means = (grid["sums"] / np.where(known, grid["weights"], 1)).astype(np.float32)
    inside = known
    for sign, corners in ((1, 0.25), (-1, 0.75)) if known.any() else ():
        if (field := _within_rim(sign * means, known, corners)) is not None:
            inside = field
            break
    values = nearest_known(means, inside, grid["lengths"])
    values = np.where(inside, values, ndimage.gaussian_filter(values, 2))
    return _Field(with_values(grid, inside * 1.0), with_values(grid, values), float(inside.mean()))


def _within_rim(means: np.ndarray, known: np.ndarray, corners: float) -> np.ndarray | None:
    """The cells of the field, if a dark rim lies around one and in this share of the corners."""
    black, lit = np.percentile(means[known], (1, 80))
    step = 0.15 * (lit - black)
    parts, count = ndimage.label(ndimage.binary_fill_holes(known & (means > black + step)))
    if not count:
        return None
    field = parts == np.bincount(parts.ravel())[1:].argmax() + 1
    rim = known & ~field
    if field.mean() < 0.25 or rim.mean() < 0.01 or np.median(means[rim]) > black + 0.4 * step:
        return None
    if (~field)[np.ix_(*[[0, -1]] * rim.ndim)].mean() < corners:
        return None
    try:
        hull = ConvexHull(np.argwhere(field & ~ndimage.binary_erosion(field))).volume
    except (QhullError, ValueError):  # the field is only one cell thick
        return None
    core = ndimage.binary_erosion(field, iterations=3, border_value=1)
    return core if field.sum() > 0.93 * hull and core.any() else None


class Vessels(NamedTuple):
    mask: Mask
    image: Image
    diameter: Scalar


@composite(examples=[{}, {"diameter": 4, "dark": False, "level": 0.7, "min_size": 3}])
def threshold_vessels(
    image: Image,
    mask: Mask | None = None,
    *,
    diameter: Diameter = "auto",
    dark: Dark = "auto",
    level: Annotated[float, param("Scales the thresholds: lower finds fainter ones.", gt=0)] = 1.0,
    min_size: Annotated[
        float | Literal["auto"],
        param('Smaller pieces are dropped. "auto" follows the diameter.', ge=0, unit="size"),
    ] = "auto",
    ctx: Context,
) -> Vessels:
    """Mark vessels, neurites or other tubes, dark or bright, by a ridge filter and hysteresis.

    The filter works on the `log_scale` of the image, at three scales up to σ = diameter / 2.5. It
    is the curvature across the tube, less half of that along it and 0.3 of the slope, so that
    spots and steps give little. That is `image`. Vessels start at 1.3 times Otsu's threshold of
    it, and are followed down to 0.56 times. An estimated σ is at most 12, or 5 in a volume.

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
    size = measured_size(log_scale(image, mask, knee=0.3), mask, "tube", diameter, dark, ctx)
    widest = (5.0 if ctx.ndim == 3 else 12.0) if diameter == "auto" else diameter / LINE
    ridges: Any = None
    for scale in SCALES:
        most = max(scale * widest, 0.8)
        sigma = share_of(size.diameter, share=scale / LINE, least=0.8, most=most)
        d = derivatives(smooth_by(size.image, sigma, widest=most), method="central")
        ridges = _ridges(hessian_eigenvalues(d.hessian)[0], magnitude(d.gradient), ridges, sigma)
    ridges = smooth_by(
        ridges, share_of(size.diameter, share=0.1, most=widest / 4), widest=widest / 4
    )
    if mask is not None:
        ridges = where(mask, ridges)
    high = share_of(otsu_level(ridges, mask=mask), share=1.3 * level)
    found = threshold(ridges, value=high, low=share_of(high, share=0.43), connectivity=3)
    kept = remove_small(
        found,
        min_size=min_size,
        diameter=share_of(size.diameter, share=7.0 if ctx.ndim < 3 else 4.0),
        connectivity=3,
    )
    note(diameter=size.diameter, dark=size.dark, threshold=high)
    return Vessels(kept.mask, ridges, size.diameter)


@local(cost=4)
def _ridges(curvatures: Vector, slope: Image, finer: Image | None, sigma: Scalar) -> Image:
    """σ^1.5 and not σ² gives thin vessels, which are fainter, a little more weight."""
    *across, along = curvatures
    bend = np.maximum(-across[0], 0)
    if len(across) == 2:
        bend = np.sqrt(bend * np.maximum(-across[1], 0))
    response = sigma**1.5 * (bend - 0.5 * np.abs(along)) - 0.3 * sigma**0.5 * slope
    return np.maximum(response, 0 if finer is None else finer)
