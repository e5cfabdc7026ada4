"""Filters that bring out spots of one size."""

from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, composite, local, param
from gfflow_nodes._shared.arithmetic_steps import plus
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.stencils import correlate_axis
from gfflow_nodes.filters.gaussian import gaussian, sigma_param

SpotWidths = float | tuple[float, ...]
_WIDTH = "in units of the smallest spacing; or one for each axis"


@composite(examples=[{}, {"low_sigma": 0.6, "high_sigma": 2}])
def difference_of_gaussians(
    image: Image,
    *,
    low_sigma: Annotated[SpotWidths, sigma_param(f"The smaller width, {_WIDTH}.")] = 1.0,
    high_sigma: Annotated[
        SpotWidths | None, sigma_param("The larger width. By default 1.6 times the smaller.")
    ] = None,
    ctx: Context,
) -> Image:
    """Bring out bright spots, and remove both noise and background: G_low ∗ I − G_high ∗ I.

    For spots of radius r, take a `low_sigma` of about r / 2.

    References
    ----------
    Marr and Hildreth (1980), Theory of edge detection. Proc. R. Soc. Lond. B 207, 187–217.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.difference_of_gaussians(np.pad([[100]], 8))[8, 8:12].round(1)
    array([ 9.7,  4.5, -0.7, -0.9], dtype=float32)
    """
    low = np.array(per_axis("low_sigma", low_sigma, ctx))
    high = 1.6 * low if high_sigma is None else np.array(per_axis("high_sigma", high_sigma, ctx))
    if (high < low).any() or (high == low).all():
        raise ValueError(
            f"high_sigma ({high.tolist()}) must be above low_sigma ({low.tolist()}). Raise it."
        )
    return plus(*(gaussian(image, sigma=tuple(each.tolist())) for each in (low, high)), factor=-1)


def _halo(sigma: SpotWidths, ctx: Context) -> list[int]:
    return [max(radius, 1) for radius in gaussian_radii(per_axis("sigma", sigma, ctx), ctx.h)]


@composite(examples=[{}, {"sigma": 0.4}])
def gaussian_laplace(
    image: Image,
    *,
    sigma: Annotated[SpotWidths, param(f"The width, {_WIDTH}.", gt=0, le=1e4, unit="length")] = 1.0,
    ctx: Context,
) -> Image:
    """The Laplacian of Gaussian: Δ(G_σ ∗ I). Bright spots of radius σ √d give its lowest values.

    The derivatives are per smallest spacing. A constant gives exactly 0, and x² gives exactly 2.
    To find bright spots with `peak_local_max`, multiply it by −1.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.gaussian_laplace(np.pad([[100]], 8))[8, 8:12].round(1)
    array([-31.9,  -9.7,   4.3,   1.2], dtype=float32)
    """
    sigmas, radii = per_axis("sigma", sigma, ctx), _halo(sigma, ctx)
    blur, second = (gaussian_weights(sigmas, ctx.h, radii, order) for order in (0, 2))
    if not wide.is_wide(radii):
        return _laplace(image, blur=blur, second=second)
    total: Any = None
    for axis in reversed(range(ctx.ndim)):
        term = wide.along(image, axis, second[axis], 2)
        total = term if total is None else plus(term, wide.along(total, axis, blur[axis]))
        image = wide.along(image, axis, blur[axis])
    return total


@local(
    halo=lambda blur: [*map(len, blur)],
    cost=lambda ctx: 4 + sum(ctx.halo),
    workspace=lambda ctx: 4 * ctx.dtype.itemsize,
)
def _laplace(image: Image, *, blur: Any, second: Any) -> Image:
    total = correlate_axis(image, 0, second[0], 2)
    for axis in range(1, image.ndim):
        image = correlate_axis(image, axis - 1, blur[axis - 1])
        total = correlate_axis(total, axis, blur[axis])
        total += correlate_axis(image, axis, second[axis], 2)
    return total
