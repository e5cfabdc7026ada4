"""For iterations that run until nothing changes."""

from gfflow import Mask, Scalar, reduction

ENDLESS = 2**31
"""As `steps`: no limit."""


@reduction(merge=max, cost=0.1, workspace=0, hidden=True)
def any_set(mask: Mask) -> Scalar:
    """1 if the mask has any voxel, and else 0."""
    return int(mask.any())
