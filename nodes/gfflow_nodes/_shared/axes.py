"""An image's axes: parameters that have a value for each, and those of smallest spacing."""

from collections.abc import Mapping, Sequence
from typing import Any

from gfflow import Context, Grid

SPACE = ("z", "y", "x")
Slices = tuple[slice, ...]


def spatial_dims(grid: Grid) -> list[str]:
    """The names of the spatial axes. Unlike `grid.axes`, with those of length 1."""
    return [dim for dim in grid.dims if dim in SPACE]


def by_axis(name: str, given: Any, grid: Grid, allowed: Sequence[str] = SPACE) -> dict[str, Any]:
    """A parameter by axis name. It is one value for all spatial axes, one for each, or by name."""
    spatial = spatial_dims(grid)
    if isinstance(given, Mapping):
        known = [dim for dim in grid.dims if dim in allowed]
        if unknown := [dim for dim in given if dim not in known]:
            raise ValueError(
                f'{name} has no axis "{unknown[0]}" here. Name any of {", ".join(known)}.'
            )
        return dict(given)
    if not isinstance(given, Sequence):
        return {} if given is None else dict.fromkeys(grid.axes, given)
    if len(given) not in (len(spatial), len(grid.axes)):
        raise ValueError(
            f"{name} has {len(given)} numbers, but the spatial axes are {', '.join(spatial)}. "
            "Give one for each, or one for all."
        )
    return dict(zip(spatial if len(given) == len(spatial) else grid.axes, given, strict=True))


def per_axis(name: str, given: float | Sequence[float], ctx: Context) -> list[float]:
    """One number for each spatial axis. A list may also count the axes of length 1."""
    named = by_axis(name, given, ctx.grid)
    return [named[dim] for dim in ctx.grid.axes]


def plane(h: Sequence[float]) -> list[int]:
    """The two axes of smallest spacing. Thick slices differ too much for the anatomy to cancel."""
    return sorted(sorted(range(len(h)), key=lambda axis: (h[axis], -axis))[:2])
