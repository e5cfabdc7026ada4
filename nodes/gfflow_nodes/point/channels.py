"""Putting images together as the channels of one."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from gfflow import Channels, Image, local, param


def _check(images: Sequence[Any], names: Sequence[str] | None) -> None:
    if names is not None and len(names) != len(images):
        raise ValueError(f"has {len(images)} images, but {len(names)} names. Give one for each.")


@local(
    channels=lambda images, names: names or len(images),
    check=_check,
    exact=True,
    cost=1,
    workspace=0,
)
def merge_channels(
    images: list[Image],
    *,
    names: Annotated[tuple[str, ...] | None, param("A name for each channel.")] = None,
) -> Channels:
    """Make one image whose channels are the given images, in their order. `select` undoes it.

    Three channels that are named "red", "green" and "blue" are written as a colour picture.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.merge_channels([np.zeros((2, 3)), np.ones((2, 3))])[:, 0]
    array([[0., 0., 0.],
           [1., 1., 1.]])
    """
    return np.stack(images)
