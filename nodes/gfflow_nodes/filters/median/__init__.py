"""The median filter: by a selection network for small windows, by sliding ranks for large ones."""

from math import prod

from gfflow import Context, Field, local
from gfflow_nodes._shared.windows import Isotropic, Size, check_odd, radii, widths
from gfflow_nodes.filters.median import network, sliding

_NETWORK_LIMIT = 350
"""The most voxels in a window for which the network is the faster."""


def _cost(ctx: Context) -> float:
    window = widths(ctx.halo)
    return 0.5 * prod(window) if prod(window) <= _NETWORK_LIMIT else 120 + 5 * prod(window[:-1])


@local(
    halo=radii,
    check=check_odd,
    exact=True,
    cost=_cost,
    workspace=lambda ctx: 4 if prod(widths(ctx.halo)) <= _NETWORK_LIMIT else 28,
    examples=[{}, {"size": 5, "isotropic": True}],
)
def median(image: Field, *, size: Size = 3, isotropic: Isotropic = False, ctx: Context) -> Field:
    """The middle value of each window. It removes outliers, keeps edges and adds no new value.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.median(np.array([[1, 1, 99, 1, 5, 5]] * 3))[1]
    array([1, 1, 1, 5, 5, 5])
    """
    window = widths(ctx.halo)
    return (network if prod(window) <= _NETWORK_LIMIT else sliding).medians(image, window)
