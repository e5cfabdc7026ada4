"""Small steps on masks, for composites."""

from gfflow import Mask, local


@local(cost=0.1, workspace=0, hidden=True)
def complement(mask: Mask) -> Mask:
    """All that is not in the mask."""
    return ~mask


@local(cost=0.1, workspace=1, hidden=True)
def without(mask: Mask, other: Mask) -> Mask:
    """All of the mask that is not in the other."""
    return mask & ~other


@local(cost=0.3, workspace=0, hidden=True)
def as_mask(mask: Mask) -> Mask:
    """All that has a label."""
    return mask
