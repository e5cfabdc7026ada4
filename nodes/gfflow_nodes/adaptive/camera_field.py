"""A camera's field of view, inside its rim."""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from gfflow import Context, Image, Mask, Scalar, composite, formula, note, param
from gfflow_nodes.adaptive.coarse import cell_sums, interpolated, nearest_known, with_values
from gfflow_nodes.segmentation.masks import logical_and, where
from gfflow_nodes.segmentation.thresholds import threshold


class CameraField(NamedTuple):
    mask: Mask
    image: Image


@composite(examples=[{}, {"margin": 1}])
def camera_field_of_view(
    image: Image,
    mask: Mask | None = None,
    *,
    margin: Annotated[
        float, param("The least distance from the rim.", ge=1, le=1e4, unit="length")
    ] = 3.0,
    ctx: Context,
) -> CameraField:
    """Find the round field of a fundus camera or an endoscope, inside its dark or white rim.

    Unlike the padding that `field_of_view` finds, the rim may be noisy. It must be flat, lie at one
    end of the image's range, and surround one convex field that covers at least a quarter of the
    image. Otherwise `mask` marks everything. It keeps 1.5% of the width, or `margin`, from the rim.
    In `image` the field's values are continued outwards, so that filters see no edge there.
    With a `mask` as input, the field lies within it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.mgrid[:41, :41] - 20
    >>> photograph = np.where(np.hypot(y, x) < 18, 100, 3)
    >>> ops.camera_field_of_view(photograph).mask[20, ::5].astype(int)
    array([0, 0, 1, 1, 1, 1, 1, 0, 0])
    """
    extent = max(np.multiply(ctx.shape, ctx.h))
    cells = cell_sums(image, mask, float(extent) / (200 if ctx.ndim < 3 else 50))
    found = _field(cells, margin=margin)
    note(fraction=found.share)
    inside = threshold(interpolated(image, found.inside), value=0.5)
    inside = inside if mask is None else logical_and(inside, mask)
    return CameraField(inside, where(inside, image, interpolated(image, found.values)))


class _FieldFound(NamedTuple):
    inside: Scalar
    values: Scalar
    share: Scalar


@formula()
def _field(grid: Scalar, *, margin: float) -> _FieldFound:
    known = grid["weights"] > 0
    means = (grid["sums"] / np.where(known, grid["weights"], 1)).astype(np.float32)
    inside, depth = known, max(round(margin / grid["lengths"].min()), 3)
    for sign, corners in ((1, 0.25), (-1, 0.75)) if known.any() else ():
        if (field := _within_rim(sign * means, known, corners, depth)) is not None:
            inside = field
            break
    values = nearest_known(means, inside, grid["lengths"])
    values = np.where(inside, values, ndimage.gaussian_filter(values, 2))
    share = float(inside.mean())
    return _FieldFound(with_values(grid, inside * 1.0), with_values(grid, values), share)


def _within_rim(
    means: np.ndarray, known: np.ndarray, corners: float, depth: int
) -> np.ndarray | None:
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
    core = ndimage.binary_erosion(field, iterations=depth, border_value=1)
    return core if field.sum() > 0.93 * hull and core.mean() > 0.1 else None
