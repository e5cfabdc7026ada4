"""The length of each object's outline and the area of its surface, from counts of voxel steps.

The counts are integers, so that their sums over blocks are exact. Spacing comes in at the end.
"""

from math import hypot, pi, prod

import numpy as np

from gfflow import Context, kernel
from gfflow_nodes._shared.blocks import unmirrored
from gfflow_nodes._shared.kernels.rows import flat_offsets, neighbours
from gfflow_nodes._shared.kernels.runs import Runs, as_words

HALO = {2: 2, 3: 1}
"""By dimension. The outline asks whether a pixel's neighbours lie on it too."""


def _directions(ndim: int) -> np.ndarray:
    """The 4 or 13 directions from a voxel to its neighbours."""
    offsets = neighbours(ndim)
    return offsets[len(offsets) // 2 :]


def step_counts(
    labels: np.ndarray, objects: int, runs: Runs, index: np.ndarray, ctx: Context
) -> dict[str, np.ndarray]:
    """For a block with a halo, and the runs of its core, which start at `index` (axis × run)."""
    inside, image = np.zeros_like(labels), unmirrored(ctx)
    inside[image] = labels[image]
    starts = flat_offsets(labels.shape, index.T + ctx.halo)
    given = as_words(inside.reshape(-1)), runs._replace(starts=starts)
    offsets = flat_offsets(labels.shape, _directions(ctx.ndim))
    exits = np.zeros((len(offsets), objects), np.int64)
    _count_exits(*given, offsets, exits)
    if ctx.ndim == 3:
        return {"exits": exits}
    sixths = np.zeros((3, objects), np.int64)
    _count_outline(*given, labels.shape[1], sixths)
    return {"exits": exits, "sixths": sixths}


@kernel
def _count_exits(labels: np.ndarray, runs: Runs, offsets: np.ndarray, exits: np.ndarray) -> None:
    """How often a step by each of the offsets leaves each object."""
    starts, lengths, slots = runs
    for run in range(len(starts)):
        own = labels[starts[run]]
        for k in range(len(offsets)):
            first, count = starts[run] + offsets[k], 0
            for i in range(np.uint64(first), np.uint64(first + lengths[run])):
                count += labels[i] != own
            exits[k, slots[run]] += count


@kernel
def _on_outline(labels: np.ndarray, i: int, width: int, of: int) -> int:
    """1 if pixel i has the label of the pixel `of`, and one of its four neighbours has not."""
    own = labels[of]
    is_inner = (labels[i - 1] == own) & (labels[i + 1] == own)
    is_inner &= (labels[i - width] == own) & (labels[i + width] == own)
    return 1 if labels[i] == own and not is_inner else 0


@kernel
def _count_outline(labels: np.ndarray, runs: Runs, width: int, sixths: np.ndarray) -> None:
    """The steps along y, along x and across the diagonal between outline pixels, in sixths.

    The cases are those of scikit-image's `perimeter`, with its steps of length 1 told apart.
    """
    starts, lengths, slots = runs
    for run in range(len(starts)):
        slot = slots[run]
        for i in range(starts[run], starts[run] + lengths[run]):
            if not _on_outline(labels, i, width, i):
                continue
            y, x, diagonal = 0, 0, 0
            for side in range(-1, 2, 2):
                y += _on_outline(labels, i + side * width, width, i)
                x += _on_outline(labels, i + side, width, i)
                diagonal += _on_outline(labels, i + side * width - 1, width, i)
                diagonal += _on_outline(labels, i + side * width + 1, width, i)
            straight, slanted = 0, 0
            if 2 <= y + x <= 3 and diagonal <= 2:
                straight = 6 // (y + x)
            elif y + x == 1 and 1 <= diagonal <= 2:
                straight, slanted = 3, 3
            elif y + x <= 1 and diagonal == y + x + 2:
                slanted = 6
            sixths[0, slot] += straight * y
            sixths[1, slot] += straight * x
            sixths[2, slot] += slanted


def outline_length(sixths: np.ndarray, ctx: Context) -> np.ndarray:
    """The length of the line through the centres of each object's outline pixels."""
    dy, dx = ctx.spacing
    return (sixths[0] * dy + sixths[1] * dx + sixths[2] * hypot(dy, dx)) / 6


def crofton(exits: np.ndarray, ctx: Context) -> np.ndarray:
    """The perimeter or surface area: π or 4 times the mean, over directions, of the cross-section.

    Each direction stands for the part of the circle or sphere that is nearer to it than to others.
    """
    from scipy.spatial import SphericalVoronoi

    steps = _directions(ctx.ndim) * ctx.h
    lengths = np.linalg.norm(steps, axis=1)
    units = steps / lengths[:, None]
    shares = SphericalVoronoi(np.concatenate([units, -units])).calculate_areas()[: len(units)]
    weights = shares / shares.sum() * prod(ctx.spacing) / (lengths * min(ctx.spacing))
    return (pi if ctx.ndim == 2 else 4) * (weights[:, None] * exits).sum(axis=0)
