"""The part of an image that was measured, as opposed to padded or filled in."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, composite, local, original_input, param
from gfflow_nodes._shared.filtering.windows import over_windows, widths
from gfflow_nodes.measures.frame_search import with_frame
from gfflow_nodes.measures.padding_search import NO_PADDING, decide, halo, near_gaps, radii


class FieldOfView(NamedTuple):
    mask: Mask
    inner: Mask
    image: Image
    original: Image
    padding: Scalar


@composite(examples=[{}, {"padding": 128}, {"padding": "none"}])
def field_of_view(
    image: Image,
    *,
    padding: Annotated[
        float | Literal["auto", "none"],
        param('The value of the padding. "auto" finds it; "none" takes every voxel as measured.'),
    ] = "auto",
) -> FieldOfView:
    """Find the voxels that were measured: not a scanner's padding, and not filled in by `--nan`.

    `mask` marks them. `inner` also keeps about 4 voxels away from the padding, where smoothing
    feels it; wire it to the `mask` port of ops that take a statistic. In `image` the other voxels
    have the mean of the measured ones beside them, so that they make no strong edge. `original` is
    the image as it was, with which `where` puts them back. `padding` is the value, or −∞.

    Padding is found if it is the least or the greatest value, lies on the border, and a gap parts
    it from all other values. It must also be below −1024, as in CT; or else surround one convex,
    noisy field that takes at least 45% of the image. So an ordinary black background is no padding.
    A rectangular frame around such a field needs no gap: the same value inside it stays measured.
    A value that is found goes into the run's record.

    If the image was computed from an input, the padding is sought in that input, and `image` is
    left as it is.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> scan = np.pad(np.arange(36).reshape(6, 6), 1, constant_values=-3024)
    >>> found = ops.field_of_view(scan)
    >>> print(found.padding, found.mask[1].astype(int))
    -3024.0 [0 1 1 1 1 1 1 0]
    """
    read, filled = (image, None) if padding == "none" else original_input(image)
    given: Any = {"auto": None, "none": NO_PADDING}.get(str(padding), padding)
    found = decide(read, filled, given)
    value, limits, level, margin, box = with_frame(read, found) if padding == "auto" else found
    mask = _measured(read, filled, found.value, limits, margin, box)
    original = _as_real(image)
    even = _evened(image, mask, level, reach=int(filled is not None)) if read is image else original
    inner = _inner(mask, margin, has_specks=filled is not None)
    return FieldOfView(mask, inner, even, original, value)


@local(cost=0.5, workspace=2, _strided=True)
def _measured(
    image: Image,
    filled: Mask | None,
    value: Scalar,
    limits: Scalar,
    margin: Scalar,
    box: Scalar,
    *,
    ctx: Context,
) -> Mask:
    mask = np.ones(image.shape, bool) if filled is None or margin < 0 else ~filled
    if value != NO_PADDING and margin >= 0:
        mask &= (image != image.dtype.type(value)) & (image >= limits[0])
    for index, (first, end) in zip(ctx.indices(), () if box is None else box, strict=False):
        mask &= (index >= first) & (index < end)
    return mask


@local(halo=halo, cost=20, workspace=4, _strided=True)
def _inner(mask: Mask, margin: Scalar, *, has_specks: bool, ctx: Context) -> Mask:
    return mask if margin <= 0 or mask.all() else ~near_gaps(~mask, has_specks, ctx)


@local(cost=0, workspace=0, _strided=True)
def _as_real(image: Image) -> Image:
    return image


@local(
    halo=lambda reach, ctx: radii(reach, ctx),
    cost=0.5,
    workspace=lambda reach, ctx: 6 * reach * ctx.dtype.itemsize,
    _strided=True,
)
def _evened(image: Image, mask: Mask, level: Scalar, *, reach: int, ctx: Context) -> Image:
    """A missing voxel gets the mean of its measured neighbours within `reach`, or else `level`."""
    if mask.all():
        return image
    fill: Any = image.dtype.type(level)
    if reach:
        weights = mask.astype(image.dtype)
        total = over_windows(np.add, image * weights, widths(ctx.halo))
        count = over_windows(np.add, weights, widths(ctx.halo))
        fill = np.where(count > 0, total / np.maximum(count, 1), fill)
    return np.where(ctx.core(mask), ctx.core(image), fill)
