"""The smoothing and the level at which an image's edges are the outlines of its objects."""

from typing import Annotated, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, composite, formula, local, note, param
from gfflow_nodes.adaptive.preparation import is_mostly_dark, log_scale
from gfflow_nodes.adaptive.size import measured_size
from gfflow_nodes.sketch.auto_smooth import NO_CEILING, PILOT, AutoWidth, noise_levels, smooth_by
from gfflow_nodes.sketch.noise_edge_statistics import noise_edge_statistics

USUAL, WIDEST = 2.0, 3.5
ABOVE_OTSU = 1.3
"""An edge starts at this multiple of Otsu's threshold, and is followed to a little below that."""


class Outlined(NamedTuple):
    image: Image
    level: Image
    sigma: Scalar
    guide: Image


@composite(examples=[{}, {"sigma": 0.7}])
def smooth_for_edges(
    image: Image,
    mask: Mask | None = None,
    *,
    sigma: AutoWidth = "auto",
    knee: Annotated[float, param("That of `log_scale`. 1000 is all but linear.", gt=0)] = 0.4,
    ctx: Context,
) -> Outlined:
    """Smooth an image's `log_scale`, and find the `level` at which `trace_edges` draws outlines.

    The level is 1.3 times Otsu's threshold of the gradient's length. It is raised until noise could
    explain at most 15% of the voxels above it, but no higher than the level of `auto_smooth`. So
    it serves images with edges everywhere, such as electron micrographs, and noise has no edges.

    The automatic σ is 2. It is less, down to 1, for objects under 12 voxels wide, and up to 3.5
    where the noise raises the level. With a `mask`, all is measured in it alone.

    The `inflection` of `guide` says where the lines lie. In a mostly dark image it is the same as
    `image`, which puts outlines around the glow of bright objects. Otherwise it is the smoothed
    input, as the logarithm would move outlines into the dark objects.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.mgrid[:64, :64] - 32
    >>> found = ops.smooth_for_edges(100.0 * (np.hypot(y, x) < 12))
    >>> print(found.sigma, found.level[32, 32].round(1))
    2.0 0.1
    """
    linear = noise_edge_statistics(image, PILOT, NO_CEILING, mask, widest=PILOT)
    given, image = image, _either(log_scale(image, mask, knee=knee), image, linear.detection_limit)
    pilot = noise_edge_statistics(image, PILOT, NO_CEILING, mask, widest=PILOT)
    widest = WIDEST if sigma == "auto" else sigma
    diameter = None
    if sigma == "auto":
        diameter = measured_size(image, mask, "round", "auto", "auto", ctx).diameter
    width = _width(diameter, pilot.split, pilot.detection_limit, pilot.level, sigma=sigma)
    found = noise_edge_statistics(image, width, pilot.ceiling, mask, widest=widest)
    cautious = noise_levels(image, width, found.noise, found.significance, found.level).level
    note(sigma=width, noise=found.noise, otsu=found.split)
    level = _level(cautious, found.split, found.detection_limit)
    guide = _guide(image, given, is_mostly_dark(given, mask, knee))
    smooth, guide = (smooth_by(one, width, widest=widest) for one in (image, guide))
    return Outlined(smooth, level, width, guide)


@local(cost=0, workspace=0)
def _guide(logarithm: Image, image: Image, is_dark: Scalar) -> Image:
    return logarithm if is_dark else image


@local(cost=0, workspace=0)
def _either(logarithm: Image, image: Image, detectable: Scalar) -> Image:
    """Where nothing stands out, a logarithm would only make the dark end of a slope do so."""
    return logarithm if np.isfinite(float(detectable)) else image


@formula()
def _width(
    diameter: Scalar | None, split: Scalar, detectable: Scalar, level: Scalar, *, sigma: float | str
) -> Scalar:
    if diameter is None:
        return sigma
    # Smoothing lowers the noise's gradient as 1 / σ², and an edge's only as 1 / σ.
    needed = PILOT * min(detectable, level) / (ABOVE_OTSU * split) if split else 0
    return round(min(max(min(diameter / 6, USUAL), needed, 1.0), WIDEST), 2)


@local(cost=0.5, workspace=0)
def _level(cautious: Image, split: Scalar, detectable: Scalar) -> Image:
    return np.maximum(np.minimum(cautious, float(detectable)), float(ABOVE_OTSU * split))
