"""Building blocks for ops on whole labels: the size of each, and keeping some of them."""

from math import prod

import numpy as np

from gfflow import Context, Labels, Scalar, local, reduction
from gfflow_nodes._shared.kernels.runs import label_dtype, label_runs, replaced, summed


def _usual_bytes(ctx: Context) -> float:
    """For objects that are some 16 voxels wide in 3D, and fill the image."""
    return 24 * (prod(ctx.shape) // 16**3)


@reduction(merge=summed, holds=_usual_bytes, cost=3, workspace=48, hidden=True)
def label_sizes(labels: Labels) -> Scalar:
    """The labels but 0 in order, and how many voxels each has."""
    starts, lengths = label_runs(labels)
    own = labels.reshape(-1)[starts]
    return summed((own[own != 0], lengths[own != 0]))


@local(cost=4, workspace=48, dtype=label_dtype, hidden=True)
def only_labels(labels: Labels, kept: Scalar) -> Labels:
    """The labels that are among the sorted numbers `kept`."""
    return replaced(labels, kept, kept.astype(labels.dtype, copy=False))


@local(cost=4, workspace=48, dtype=label_dtype, hidden=True)
def other_labels(labels: Labels, dropped: Scalar) -> Labels:
    """The labels that are not among the sorted numbers `dropped`."""
    return labels * replaced(labels, dropped, np.zeros(len(dropped), bool), True)
