"""Gaussian smoothing."""

from typing import Annotated

from gfflow import Context, Field, Image, composite, local, param
from gfflow_nodes._shared import wide
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.stencils import correlate_axis


def check_size(size: int | None) -> None:
    if size is not None and size % 2 == 0:
        raise ValueError(f"size must be odd, so that the window has a centre; not {size}.")


@composite(check=check_size, examples=[{}, {"sigma": 2.5, "size": 3}])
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
    pairs = list(zip(per_axis("sigma", sigma, ctx), ctx.h, strict=True))
    radii = tuple(gaussian_radii(width, [edge], size)[0] for width, edge in pairs)
    if wide.is_wide(radii):
        bells = [wide.bell(*pair, radius) for pair, radius in zip(pairs, radii, strict=True)]
        return wide.filtered(image, bells)
    return _gaussian(image, widths=tuple(width / edge for width, edge in pairs), radii=radii)


@local(halo=lambda radii: radii, cost=lambda radii: 2 + 0.4 * sum(radii))
def _gaussian(image: Image, *, widths: tuple[float, ...], radii: tuple[int, ...]) -> Image:
    for axis, (width, radius) in enumerate(zip(widths, radii, strict=True)):
        image = correlate_axis(image, axis, gaussian_weights(width, radius))
    return image
