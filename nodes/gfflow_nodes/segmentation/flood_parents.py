"""Which neighbour flooded each voxel: the earliest, as a flood with one queue would have it."""

import numpy as np

from gfflow import Context, Labels, kernel, local
from gfflow_nodes._shared.blocks import unmirrored
from gfflow_nodes._shared.kernels.rows import adjacent, flat_offsets, row_starts
from gfflow_nodes.segmentation.flooding import DRY, LOW_HALF

LOOK_BACK = 4
"""For how many steps upstream two equally early neighbours are compared. Integer images and
distance maps tie often; more steps than this change next to nothing."""
_Choice = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The way of each voxel, a list of the voxels that are tied, and the rivals of each of those."""


def moves(shape: tuple[int, ...], connectivity: int) -> np.ndarray:
    """The flat offset of each way. Way 0 stays."""
    return np.append(0, flat_offsets(shape, adjacent(len(shape), connectivity)))


@local(halo=LOOK_BACK + 1, cost=20, workspace=21, dtype="uint8", hidden=True)
def upstream(arrivals: Labels, *, connectivity: int, ctx: Context) -> Labels:
    """The way from each voxel to the neighbour that flooded it; 0 at markers and where dry.

    Of equally early neighbours it is the one whose own water came earlier, and else the first.
    """
    seen, image = np.full(arrivals.size, DRY), unmirrored(ctx)
    seen.reshape(arrivals.shape)[image] = arrivals[image]
    offsets = moves(arrivals.shape, connectivity)
    starts, ways = row_starts(arrivals.shape, (1,) * ctx.ndim), np.zeros(len(seen), np.uint8)
    choice = ways, np.empty(len(seen), np.int64), np.empty(len(seen), np.uint32)
    count = _choose(seen, starts, arrivals.shape[-1] - 2, offsets, choice)
    for steps in range(1, LOOK_BACK + 1):
        count = _break_ties(seen, steps, offsets, choice, count)
    return ways.reshape(arrivals.shape)


@kernel
def _choose(
    arrivals: np.ndarray, starts: np.ndarray, width: int, offsets: np.ndarray, choice: _Choice
) -> int:
    """Take the first earliest way. List and count the voxels with more, a bit for each rival."""
    ways, tied, rivals = choice
    count = 0
    for row in range(len(starts)):
        for voxel in range(starts[row], starts[row] + width):
            if not arrivals[np.uint64(voxel)] & LOW_HALF:
                continue
            first, way, bits = DRY, 0, 0
            for k in range(1, len(offsets)):
                arrival = arrivals[np.uint64(voxel + offsets[k])]
                way = k if arrival < first else way
                bits |= (arrival <= first) << k
                first = min(first, arrival)
            ways[np.uint64(voxel)] = way
            tied[count], rivals[count] = voxel, bits >> way << way
            count += bits >> way > 1
    return count


@kernel
def _break_ties(
    arrivals: np.ndarray, steps: int, offsets: np.ndarray, choice: _Choice, listed: int
) -> int:
    """Keep the rivals whose water was earliest `steps` further upstream; and count what is tied."""
    ways, tied, rivals = choice
    count = 0
    for i in range(listed):
        voxel, first, way, bits = tied[i], DRY, 0, 0
        for k in range(1, len(offsets)):
            if rivals[i] >> k & 1:
                source = voxel + offsets[k]
                for _ in range(steps):
                    source += offsets[ways[np.uint64(source)]]
                arrival = arrivals[np.uint64(source)]
                way = k if arrival < first else way
                bits |= (arrival <= first) << k
                first = min(first, arrival)
        ways[np.uint64(voxel)] = way
        tied[count], rivals[count] = voxel, bits >> way << way
        count += bits >> way > 1
    return count
