"""Finding float32 inputs whose values are so small or large that their squares leave its range."""

from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.io.pieces import slab
from gfflow.io.source import Source
from gfflow.plan.builtin_ops import LEAST, MOST

_PIECE_VOXELS = 65_536
_MOST_PIECES = 64
_MOST_CHANNELS = 16


def is_extreme(source: Source) -> bool:
    """Whether a float32 input must be computed in float64.

    The answer comes from a sample that follows from the shape alone, so every run agrees. Of an
    ordinary image, one small piece of each channel is read.
    """
    if source.spec.dtype != np.float32:
        return False
    channels = range(min(source.spec.grid.sizes.get("c", 1), _MOST_CHANNELS))
    return any(_is_extreme_channel(source, channel) for channel in channels)


def _is_extreme_channel(source: Source, channel: int) -> bool:
    grid = source.spec.grid
    size = slab(grid.extent, _PIECE_VOXELS)
    counts = (grid.sizes.get("t", 1), *boxes.counts(grid.extent, size))
    total, has_tiny_values = prod(counts), False
    for number in sorted({k * total // _MOST_PIECES for k in range(_MOST_PIECES)}):
        t, *index = map(int, np.unravel_index(number, counts))
        box = boxes.at_index(index, size, grid.extent)
        values = np.abs(source.read(grid.region({"t": t, "c": channel}, box)))
        greatest = np.fmax.reduce(values, axis=None)
        if greatest > MOST:
            # A few huge values mark missing data, which no precision would make right.
            return bool(10 * np.count_nonzero(values > MOST) > np.count_nonzero(values))
        if greatest >= LEAST:
            return False
        has_tiny_values |= bool(greatest > 0)
    return has_tiny_values
