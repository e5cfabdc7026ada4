"""The point-spread function of a deconvolution: how it is given, and its checks."""

from typing import Annotated, Any

import numpy as np

from gfflow import Context, InputError, Scalar, formula, param
from gfflow_nodes.filters.convolution import NestedNumbers, check_numbers

Psf = Annotated[
    NestedNumbers | None,
    param("The point-spread function, as nested lists or an image.", port="image"),
]
PsfSigma = Annotated[
    float | tuple[float, ...] | None,
    param(
        "With no psf: the width of a Gaussian one in units of the smallest spacing, or one "
        "for each axis; by default 1.",
        ge=0,
        le=32,
        unit="length",
    ),
]


def check_psf(psf: Any, sigma: Any) -> None:
    check_numbers(psf, "psf")
    if psf is not None and sigma is not None:
        raise ValueError('takes a "psf" or the "sigma" of a Gaussian one, but has both.')


def check_spacing(grid: Any, ctx: Context) -> None:
    """Where both files give a spacing with a unit, it must be the same."""
    spacings = [dict(zip("zyx", each.spacing, strict=True)) for each in (grid, ctx.grid)]
    own, wanted = ([spacing[dim] for dim in grid.axes] for spacing in spacings)
    if (ratio := grid._unit_in(ctx.grid.unit)) is None:
        return
    own = [edge * ratio for edge in own]
    if not np.allclose(own, wanted, 0.02, 0):
        raise ValueError(
            f"psf has the spacing {own}, but the image has {wanted}. "
            'Bring it to that with "resample".'
        )


@formula(hidden=True)
def unit_sum(psf: Scalar, *, op: str) -> Scalar:
    """`psf`, scaled to the sum 1."""
    total = float(psf.sum(dtype=np.float64))
    # Values that cancel leave a sum of rounding errors.
    if not total > 1e-7 * np.abs(psf).sum(dtype=np.float64):
        raise InputError(
            f'The "psf" of "{op}" has the sum {total if total < 0 else 0:g}. '
            "Give one whose sum is above 0."
        )
    return (psf / total).astype(np.result_type(psf, np.float32))
