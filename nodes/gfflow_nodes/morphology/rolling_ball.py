"""The background under a rolling ball.

The ball's voxels are grouped in small boxes, nearest first. A box is skipped where even its least
value, at its least depth, cannot lower the result. So the result is exact, and most are skipped.
"""

from functools import lru_cache
from math import prod
from typing import Annotated, NamedTuple

import numpy as np

from gfflow import Context, Image, kernel, local, param
from gfflow_nodes._shared.filtering.balls import SLACK, radii_in_image
from gfflow_nodes._shared.filtering.windows import over_windows
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import flat_offsets, row_starts
from gfflow_nodes._shared.kernels.simd import WIDTH, load

_BOX = {2: (8, 8), 3: (4, 4, 8)}


class _Ball(NamedTuple):
    corners: np.ndarray
    """The offset of each box's first voxel."""
    depths: np.ndarray
    """For each box and voxel, how far the ball's surface is below its top; infinite beside it."""
    least: np.ndarray
    """The least depth of each box, which rises from one box to the next."""


@lru_cache(maxsize=1)
def _ball(
    radius: float, height: float, h: tuple[float, ...], halo: tuple[int, ...], dtype: np.dtype
) -> _Ball:
    box = _BOX[len(h)]
    counts = [-(-(2 * r + 1) // edge) for r, edge in zip(halo, box, strict=True)]
    corners = np.argwhere(np.ones(counts, bool)) * box - halo
    voxels, squares = np.argwhere(np.ones(box, bool)), np.zeros((len(corners), prod(box)))
    for axis, (edge, r) in enumerate(zip(h, halo, strict=True)):
        offsets = np.arange(-r, r + box[axis])
        line = np.where(offsets > r, np.inf, (offsets * edge / radius) ** 2)
        squares += line[corners[:, axis, None] + r + voxels[:, axis]]
    is_beside = squares > SLACK
    depths = (height * (1 - np.sqrt(np.maximum(1 - squares, 0)))).astype(dtype)
    depths[is_beside] = np.inf
    least = depths.min(axis=1)
    order = np.argsort(least)[: np.count_nonzero(least < np.inf)]
    return _Ball(corners[order], depths[order], least[order])


@local(
    halo=radii_in_image,
    cost=lambda ctx: 10 + 0.01 * prod(2 * r + 1 for r in ctx.halo),
    workspace=lambda ctx: 5 * ctx.dtype.itemsize + 12,
    examples=[{"radius": 4}, {"radius": 5.5, "height": 200}],
)
def rolling_ball(
    image: Image,
    *,
    radius: Annotated[
        float, param("The ball's radius, in units of the smallest spacing.", gt=0, unit="length")
    ] = 100.0,
    height: Annotated[
        float | None, param("Its radius in grey values. By default the same number.", gt=0)
    ] = None,
    ctx: Context,
) -> Image:
    """Estimate the background: the height of the top of a ball that rolls under the image.

    B(x) = min over |d| ≤ radius of I(x + d) + height · (1 − √(1 − |d|² / radius²)). Take it off the
    image with `subtract`. The ball is round in physical space. The result depends on the scale of
    the grey values: for an image between 0 and 1, give a `height` of about radius / 255.

    References
    ----------
    Sternberg (1983), Biomedical image processing. Computer 16(1), 22–34; as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.rolling_ball(np.array([[10, 10, 90, 10, 10]] * 3), radius=5)[1].round(1)
    array([10. , 10. , 10.1, 10. , 10. ], dtype=float32)
    """
    box = _BOX[ctx.ndim]
    ball = _ball(radius, height or radius, ctx.h, ctx.halo, ctx.dtype)
    # Room for the boxes and the SIMD vectors that reach beyond the halo.
    more = [(0, edge) for edge in (*box[:-1], box[-1] + WIDTH)]
    block = np.pad(image, more, constant_values=np.inf)
    lows = np.pad(over_windows(np.minimum, block, box), [(0, edge - 1) for edge in box])
    rows = np.array(np.unravel_index(row_starts(image.shape, ctx.halo), image.shape)).T
    voxels = np.argwhere(np.ones(box, bool))
    offsets = [flat_offsets(block.shape, each) for each in (rows, ball.corners, voxels)]
    out = np.empty((len(rows), -(-ctx.size[-1] // WIDTH) * WIDTH), ctx.dtype)
    _roll(block, np.ascontiguousarray(lows), block.min(), *offsets, ball.depths, ball.least, out)
    return out[:, : ctx.size[-1]].reshape(ctx.size)


@kernel(**simd.without_reference_counts())
def _roll(
    block: np.ndarray,
    lows: np.ndarray,
    floor: float,
    starts: np.ndarray,
    corners: np.ndarray,
    voxels: np.ndarray,
    depths: np.ndarray,
    least: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(starts)):
        for x in range(0, out.shape[1], WIDTH):
            at = starts[row] + x
            best = load(block, at)
            for box in range(len(corners)):
                corner = at + corners[box]
                if simd.all_above(load(lows, corner) + least[box], best):
                    if simd.all_above(simd.zeros(block) + (floor + least[box]), best):
                        break
                    continue
                other = best
                for k in range(0, len(voxels), 2):
                    best = simd.minimum(best, load(block, corner + voxels[k]) + depths[box, k])
                    offer = load(block, corner + voxels[k + 1]) + depths[box, k + 1]
                    other = simd.minimum(other, offer)
                best = simd.minimum(best, other)
            simd.store(out, row * out.shape[1] + x, best)
