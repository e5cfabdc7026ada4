"""Balls that are round in physical space, as sets of voxels."""

from functools import lru_cache
from typing import Annotated

import numpy as np

from gfflow import Context, param
from gfflow_nodes._shared.filtering.windows import Edges, check_odd, radii

SLACK = 1 + 1e-9
"""So that rounding drops no voxel that lies exactly on the ball's surface."""

Radius = Annotated[
    float, param("The ball's radius, in units of the smallest spacing.", ge=0, unit="length")
]
BallRadius = Annotated[
    float | None,
    param(
        "For a ball in place of the box: its radius, in units of the smallest spacing.",
        ge=0,
        unit="length",
    ),
]


def check_window(size: Edges, radius: float | None) -> None:
    check_odd(size)
    if radius is not None and size != 3:
        raise ValueError("size is for a box and radius for a ball. Give only one of them.")


def window_radii(
    size: Edges, isotropic: bool, radius: float | None, ctx: Context
) -> tuple[int, ...]:
    """The halo of a filter whose window is a box or a ball."""
    return radii(size, isotropic, ctx) if radius is None else ball_radii(radius, ctx)


def ball_radii(radius: float, ctx: Context) -> tuple[int, ...]:
    """How many voxels the ball reaches along each axis."""
    return tuple(int(min(radius / edge * SLACK, 2**40)) for edge in ctx.h)


def radii_in_image(radius: float, ctx: Context) -> tuple[int, ...]:
    """The halo of a minimum or a maximum, to which the mirrored image adds no new value."""
    return tuple(min(r, n - 1) for r, n in zip(ball_radii(radius, ctx), ctx.shape, strict=True))


@lru_cache(maxsize=32)
def half_widths(radius: float, h: tuple[float, ...], halo: tuple[int, ...]) -> np.ndarray:
    """For each offset (z, y) from 0 on, how far the ball's row reaches along x; −1 for no row."""
    (hz, hy, hx), (rz, ry, rx) = (1.0, 1.0, *h)[-3:], (0, 0, *halo)[-3:]
    z, y = np.ogrid[: rz + 1, : ry + 1]
    left = min(radius, 1e150) ** 2 * SLACK - (z * hz) ** 2 - (y * hy) ** 2
    widths = np.minimum(np.sqrt(np.abs(left)) / hx, rx).astype(np.int64)
    return np.where(left < 0, -1, widths)


def footprint_of(radius: float, h: tuple[float, ...], halo: tuple[int, ...]) -> np.ndarray:
    """The ball as a mask, with the edges 2 · halo + 1."""
    z, y, x = np.ix_(*(np.abs(np.arange(-r, r + 1)) for r in (0, 0, *halo)[-3:]))
    return (x <= half_widths(radius, h, halo)[z, y]).reshape([2 * r + 1 for r in halo])
