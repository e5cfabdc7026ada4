"""Limiting a statistic of the whole image to the voxels of an optional mask."""

import numpy as np

from gfflow import InputError


def inside(image: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """The values of a block that count. There may be none."""
    return image if mask is None or mask.all() else image[mask]


def check_not_empty(count: float) -> None:
    if not count:
        raise InputError(
            "A statistic is limited to a mask that is empty. Give a mask that marks some voxels "
            "of each image (of each slice, in a slicewise node), or none."
        )
