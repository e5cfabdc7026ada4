"""Filters that bring out spots of one size."""

from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, composite, local, param
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_weights
from gfflow_nodes._shared.filtering.stencils import correlate_axis
from gfflow_nodes.filters.gaussian import gaussian

Sigmas = float | tuple[float, ...]
_WIDTH = "in units of the smallest spacing; or one for each axis"


@composite(examples=[{}, {"low_sigma": 0.6, "high_sigma": 2}])
def difference_of_gaussians(
    image: Image,
    *,
    low_sigma: Annotated[
        Sigmas, param(f"The smaller width, {_WIDTH}.", ge=0, le=1e4, unit="length")
    ] = 1.0,
    high_sigma: Annotated[
        Sigmas | None,
        param("The larger width. By default 1.6 times the smaller.", ge=0, le=1e4, unit="length"),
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
    return _difference(*(gaussian(image, sigma=tuple(each.tolist())) for each in (low, high)))


@local(cost=0.3, workspace=0)
def _difference(sharp: Image, smooth: Image) -> Image:
    return sharp - smooth


def _halo(sigma: Sigmas, ctx: Context) -> list[int]:
    pairs = zip(per_axis("sigma", sigma, ctx), ctx.h, strict=True)
    return [max(int(4 * width / edge + 0.5), 1) for width, edge in pairs]


@composite(examples=[{}, {"sigma": 0.4}])
def gaussian_laplace(
    image: Image,
    *,
    sigma: Annotated[Sigmas, param(f"The width, {_WIDTH}.", gt=0, le=1e4, unit="length")] = 1.0,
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
    if not wide.is_wide(radii := _halo(sigma, ctx)):
        return _laplace(image, sigma=sigma)
    total: Any = None
    for axis, width in reversed(list(enumerate(per_axis("sigma", sigma, ctx)))):
        bell, curve = (wide.bell(width, ctx.h[axis], radii[axis], order) for order in (0, 2))
        term = wide.along(image, axis, curve)
        total = term if total is None else _sum(term, wide.along(total, axis, bell))
        image = wide.along(image, axis, bell)
    return total


@local(cost=0.3, workspace=0)
def _sum(first: Image, second: Image) -> Image:
    return first + second


@local(halo=_halo, cost=lambda ctx: 4 + sum(ctx.halo), workspace=lambda ctx: 4 * ctx.dtype.itemsize)
def _laplace(image: Image, *, sigma: Sigmas, ctx: Context) -> Image:
    smooth: Any = image
    total = None
    for axis, width in enumerate(per_axis("sigma", sigma, ctx)):
        edge, radius = ctx.h[axis], ctx.halo[axis]
        bell, curve = (gaussian_weights(width / edge, radius, order) for order in (0, 2))
        term = correlate_axis(smooth, axis, curve / edge**2, 2)
        if total is not None:
            term += correlate_axis(total, axis, bell)
        total, smooth = term, correlate_axis(smooth, axis, bell) if axis < ctx.ndim - 1 else None
    return term
