"""Small steps of arithmetic, for composites."""

import numpy as np

from gfflow import Image, Scalar, formula, local


@local(cost=0.5, workspace=0, hidden=True, _strided=True)
def plus(image: Image, other: Image, *, factor: float = 1) -> Image:
    """The image, plus a multiple of another."""
    if abs(factor) == 1:
        return image + other if factor > 0 else image - other
    out = factor * other
    return np.add(image, out, out=out)


@local(cost=0.3, workspace=0, hidden=True)
def negated_if(image: Image, condition: Scalar) -> Image:
    """The image, or its negative."""
    return -image if condition else image


@local(cost=0.1, workspace=0, hidden=True)
def constant_like(image: Image, *, value: float) -> Image:
    """An image on the same grid, with one value."""
    return np.full_like(image, value)


@formula(hidden=True)
def share_of(value: Scalar, *, share: float, least: float = 0.0, most: float = 1e300) -> Scalar:
    """A multiple of a value, kept within limits."""
    return min(max(share * value, least), most)
