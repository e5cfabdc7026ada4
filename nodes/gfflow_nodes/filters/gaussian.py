"""Gaussian smoothing."""

from typing import Annotated

from gfflow import Context, Field, local, param
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.stencils import correlate_axis


def check_size(size: int | None) -> None:
    if size is not None and size % 2 == 0:
        raise ValueError(f"size must be odd, so that the window has a centre; not {size}.")


def _halo(sigma: float | tuple[float, ...], size: int | None, ctx: Context) -> list[int]:
    pairs = zip(per_axis("sigma", sigma, ctx), ctx.h, strict=True)
    return [gaussian_radii(width, [edge], size)[0] for width, edge in pairs]


@local(
    halo=_halo,
    check=check_size,
    cost=lambda ctx: 2 + 0.4 * sum(ctx.halo),
    examples=[{}, {"sigma": 2.5, "size": 3}],
)
def gaussian(
    image: Field,
    *,
    sigma: Annotated[
        float | tuple[float, ...],
        param(
            "The width in units of the smallest spacing, or one for each axis.",
            ge=0,
            le=1e4,
            unit="length",
        ),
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
    for axis, width in enumerate(per_axis("sigma", sigma, ctx)):
        image = correlate_axis(image, axis, gaussian_weights(width / ctx.h[axis], ctx.halo[axis]))
    return image
