"""Values for which a formula has no answer: finding them, and what to do about them."""

from math import sqrt
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Context, Field, Image, InputError, Scalar, local, param
from gfflow_nodes._shared.statistics.summaries import extrema

Negatives = Annotated[
    Literal["refuse", "clip", "shift"],
    param('Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.'),
]

_SCALE_DOWN = 'Scale the image down first, with "normalize" or "multiply".'


def place(wrong: np.ndarray, ctx: Context) -> str:
    """Where in the whole image the first true voxel of a block without halo lies."""
    index = np.add(np.unravel_index(wrong.argmax(), wrong.shape), ctx.start)
    where = {**ctx.item, **dict(zip(ctx.grid.axes, index, strict=True))}
    return ", ".join(f"{axis}={at}" for axis, at in where.items())


def finite(result: np.ndarray, op: str, ctx: Context) -> np.ndarray:
    """A block in the image's precision, refused if that overflows."""
    with np.errstate(over="ignore"):
        result = result.astype(ctx.dtype, copy=False)
    if not (good := np.isfinite(result)).all():
        raise InputError(
            f'The result of "{op}" at {place(~good, ctx)} is too large for {ctx.dtype}. '
            f"{_SCALE_DOWN}"
        )
    return result


@local(hidden=True, cost=0.3, workspace=0)
def squarable(image: Field, *, ctx: Context) -> Field:
    """`image`, refused if sums of its differences' squares could overflow."""
    most = sqrt(np.finfo(image.dtype).max) / 16
    if max(image.max(), -image.min()) > most:
        wrong = np.abs(image) > most
        raise InputError(
            f"The value {image.flat[wrong.argmax()]:g} at {place(wrong, ctx)} is too large to "
            f"square in {image.dtype}. {_SCALE_DOWN}"
        )
    return image


def not_negative(image: Image, negatives: str, op: str) -> tuple[Any, Any]:
    """In a composite: `image` with no value below 0, and the floor that was taken off it."""
    if negatives == "shift":
        floor = extrema(image).low
        return _above(image, floor), floor
    return (_clipped(image) if negatives == "clip" else _refused(image, op=op)), 0.0


def restored(image: Image, floor: Any) -> Any:
    """In a composite: `image` with the floor of `not_negative` put back."""
    return image if isinstance(floor, float) else _above(image, floor, undo=True)


@local(cost=0.3, workspace=0, _strided=True)
def _above(image: Image, floor: Scalar, *, undo: bool = False) -> Image:
    return (np.add if undo else np.subtract)(image, image.dtype.type(min(floor, 0)))


@local(cost=0.3, workspace=0, _strided=True)
def _clipped(image: Image) -> Image:
    return np.maximum(image, 0)


@local(cost=0.2, workspace=1, _strided=True)
def _refused(image: Image, *, op: str, ctx: Context) -> Image:
    if image.min() < 0:
        wrong = image < 0
        raise InputError(
            f'"{op}" is not defined below 0, but meets {image.flat[wrong.argmax()]:g} at '
            f'{place(wrong, ctx)}. Set its parameter "negatives" to "shift", which lifts the '
            'whole image (as CT needs), or to "clip", which takes such values as 0.'
        )
    return image
