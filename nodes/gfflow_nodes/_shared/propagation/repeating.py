"""For iterations that run until nothing changes."""

from typing import Any

from gfflow import Mask, Scalar, formula, reduction

ENDLESS = 2**31
"""As `steps`: no limit."""


@reduction(merge=max, cost=0.1, workspace=0, hidden=True)
def any_set(mask: Mask) -> Scalar:
    """1 if the mask has any voxel, and else 0."""
    return int(mask.any())


def passes_if(mask: Mask) -> Any:
    """In a composite, as `steps`: no limit if the mask has any voxel, and else none."""
    return _passes(any_set(mask))


@formula()
def _passes(is_needed: Scalar) -> Scalar:
    return ENDLESS if is_needed else 0
