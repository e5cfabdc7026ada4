"""What the explicit schemes share: their parameters and their stable steps."""

from collections.abc import Sequence
from math import floor, log10
from typing import Annotated, Literal

from gfflow import Context, note, param

Beta = Annotated[
    float | Literal["auto"],
    param("The slope β, in the image's units, that tells edges from noise.", gt=0, port=True),
]
Steps = Annotated[int | Literal["auto"], param("How many steps to take.", ge=0)]
TimeStep = Annotated[
    float | None, param("The time step. The default is stable for the image's spacing.", gt=0)
]

SAFETY = 0.8
"""The default step as a share of the limit, at which the finest pattern would never fade."""
_SAFETY = {2: SAFETY, 4: 0.64}
"""By the equation's order. At the fourth, this gives the dt = 0.02 of João et al. in 2D."""


def stiffness(h: Sequence[float]) -> float:
    """Σ h_k⁻², a quarter of the Laplacian's greatest eigenvalue."""
    return sum(edge**-2 for edge in h)


def heat_limit(h: Sequence[float], order: int = 2) -> float:
    """The greatest stable step of ∂I/∂t = div(c ∇I), or of −Δ(c ΔI) at order 4, for c up to 1."""
    return 1 / (2 * stiffness(h)) if order == 2 else 1 / (8 * stiffness(h) ** 2)


def check_stable(dt: float | None, limit: float, ctx: Context) -> None:
    if dt is not None and dt > limit * (1 + 1e-9):
        unit = 10.0 ** (floor(log10(limit)) - 3)
        shown = floor(limit / unit + 1e-7) * unit  # rounded down, so that it can be typed in
        spacing = ", ".join(f"{edge:g}" for edge in ctx.spacing)
        raise ValueError(
            f"dt {dt:g} is unstable: the limit is {shown:.4g} in {ctx.ndim}D at spacing {spacing}. "
            "Give a smaller dt, or leave it out."
        )


def check_heat(dt: float | None, ctx: Context, order: int = 2) -> None:
    check_stable(dt, heat_limit(ctx.h, order), ctx)


def heat_dt(dt: float | None, ctx: Context, order: int = 2) -> float:
    """In a composite: `dt`, or else a stable one. It goes in the record."""
    dt = dt or _SAFETY[order] * heat_limit(ctx.h, order)
    note(dt=dt)
    return dt
