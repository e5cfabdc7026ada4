"""Gaussian smoothing."""

from functools import partial
from typing import Annotated, Any

from gfflow import Context, Field, Image, composite, local, param
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import smooth
from gfflow_nodes._shared.filtering.windows import check_odd

sigma_param = partial(param, ge=0, le=1e4, unit="length")
"""`param` for the width of a Gaussian."""


@composite(check=lambda size: check_odd(size), examples=[{}, {"sigma": 2.5, "size": 3}])
def gaussian(
    image: Field,
    *,
    sigma: Annotated[
        float | tuple[float, ...],
        sigma_param("The width in units of the smallest spacing, or one for each axis."),
    ] = 1.0,
    size: Annotated[
        int | None,
        param("The window's edge. The default reaches 4σ.", ge=1, unit="window", odd=True),
    ] = None,
    ctx: Context,
) -> Field:
    """Smooth with a Gaussian, exp(−r² / 2σ²), that is round in physical space.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.gaussian(image, sigma=1)[2].round(2)
    array([0.21, 0.87, 1.43, 0.87, 0.21], dtype=float32)
    """
    sigmas = per_axis("sigma", sigma, ctx)
    radii = gaussian_radii(sigmas, ctx.h, size)
    weights = gaussian_weights(sigmas, ctx.h, radii)
    if wide.is_wide(radii):
        return wide.filtered(image, weights)
    return _gaussian(image, weights=weights)


@local(halo=lambda weights: [*map(len, weights)], cost=lambda ctx: 2 + 0.4 * sum(ctx.halo))
def _gaussian(image: Image, *, weights: Any) -> Image:
    return smooth(image, weights)
