"""Curves that map each value to another."""

from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Array, Context, Field, Image, InputError, Scalar, composite, local, param
from gfflow_nodes._shared.domain import Negatives, finite, not_negative
from gfflow_nodes._shared.integers import Numeric
from gfflow_nodes._shared.placeholders import check_levels
from gfflow_nodes._shared.statistics.summaries import average

Gain = Annotated[float, param("The factor c.")]


def _clipped_dtype(low: Any, high: Any, ctx: Context) -> np.dtype:
    """Wide integers stay as they are, unless a limit may be a number that they cannot hold."""
    if ctx.dtype.kind == "f":
        return ctx.dtype
    ends = np.iinfo(ctx.dtype)
    holds_low = low is None or (isinstance(low, int) and low <= ends.max)
    holds_high = high is None or (isinstance(high, int) and high >= ends.min)
    return ctx.dtype if holds_low and holds_high else np.dtype("float64")


@local(
    check=check_levels,
    exact=True,
    dtype=_clipped_dtype,
    cost=0.5,
    workspace=8,
    examples=[{"low": 100, "high": 150}],
)
def clip(
    image: Field,
    *,
    low: Annotated[Numeric | None, param("The least value; by default none.", port=True)] = None,
    high: Annotated[
        Numeric | None, param("The greatest value; by default none.", port=True)
    ] = None,
    ctx: Context,
) -> Field:
    """Limit the values to [low, high].

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.clip(image, low=5, high=30)[0]
    array([ 5, 10, 20, 30])
    """
    if low is not None and high is not None and low > high:
        raise InputError(f'"clip" got a low ({low:g}) above its high ({high:g}). Swap them.')
    image = image.astype(_clipped_dtype(low, high, ctx), copy=False)
    if image.dtype.kind != "f":
        ends = np.iinfo(image.dtype)
        low, high = low and max(low, ends.min), high and min(high, ends.max)
    return np.clip(image, *(None if end is None else image.dtype.type(end) for end in (low, high)))


@local(cost=1.5, workspace=8)
def window(
    image: Image,
    *,
    level: Annotated[float, param("The middle of the window.", port=True)] = 40.0,
    width: Annotated[float, param("From its one end to the other.", gt=0)] = 400.0,
    range: Annotated[tuple[float, float], param("What the two ends map to.")] = (0.0, 255.0),
) -> Image:
    """Map level ± width/2 linearly onto a range, and clip what lies beyond.

    The defaults show soft tissue in Hounsfield units.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.window(image, level=20, width=20, range=(0, 1))[0]
    array([0. , 0. , 0.5, 1. ], dtype=float32)
    """
    share = np.clip((image - (float(level) - width / 2)) / width, 0, 1)
    return range[0] + (range[1] - range[0]) * share


@local(dtype=lambda dtype: dtype, cost=2, workspace=8, examples=[{}, {"dtype": "int8"}])
def cast(
    image: Array,
    *,
    dtype: Annotated[
        Literal["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"],
        param("The type of the result."),
    ] = "float32",
) -> Field:
    """Store the values in another type, without rescaling.

    They are rounded to the nearest, halves to even, and held at the type's ends: none wraps around.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.cast(image, dtype="uint8")[0]
    array([ 0, 10, 20, 40], dtype=uint8)
    """
    if np.can_cast(image.dtype, dtype):
        return image.astype(dtype, copy=False)
    values = image.astype(np.float64)
    if dtype == "float32":
        return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max, out=values)
    return np.clip(np.rint(values, out=values), np.iinfo(dtype).min, np.iinfo(dtype).max, values)


@composite(examples=[{}, {"negatives": "shift", "gain": 3}])
def log(
    image: Image,
    *,
    gain: Gain = 1.0,
    offset: Annotated[float, param("Added first, so that 0 has a logarithm.", gt=0)] = 1.0,
    negatives: Negatives = "refuse",
) -> Image:
    """Compress the dynamic range: c · ln(offset + I).

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.log(image)[0].round(2)
    array([0.  , 2.4 , 3.04, 3.71], dtype=float32)
    """
    return _logarithm(not_negative(image, negatives, "log")[0], gain=gain, offset=offset)


# These work in float64, so that NumPy's vector and scalar loops round to the same float32.
@local(cost=8, workspace=16)
def _logarithm(image: Image, *, gain: float, offset: float, ctx: Context) -> Image:
    return finite(gain * (np.log1p(image / np.float64(offset)) + np.log(offset)), "log", ctx)


@composite(examples=[{}, {"gamma": 2, "offset": 1, "negatives": "clip"}])
def gamma(
    image: Image,
    *,
    gamma: Annotated[float, param("The exponent: below 1 it brightens dark parts.", gt=0)] = 0.6,
    gain: Gain = 1.0,
    offset: Annotated[float, param("Added first.", ge=0)] = 0.0,
    negatives: Negatives = "refuse",
) -> Image:
    """Apply a power law: c · (offset + I)^γ.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.gamma(np.array([[0, 4, 9, 16]] * 2), gamma=0.5)[0]
    array([0., 2., 3., 4.], dtype=float32)
    """
    return _power(not_negative(image, negatives, "gamma")[0], gamma=gamma, gain=gain, offset=offset)


@local(cost=14, workspace=16)
def _power(image: Image, *, gamma: float, gain: float, offset: float, ctx: Context) -> Image:
    with np.errstate(over="ignore", invalid="ignore"):
        return finite(gain * (image + np.float64(offset)) ** gamma, "gamma", ctx)


@composite(examples=[{}, {"m": 100, "k": 9}])
def stretch(
    image: Image,
    *,
    m: Annotated[
        float | None, param("The value that maps to 0.5; by default the mean.", gt=0, port=True)
    ] = None,
    k: Annotated[float, param("The steepness: a large one is a threshold.", gt=0)] = 4.0,
    negatives: Negatives = "refuse",
) -> Image:
    """Stretch the contrast around m: 1 / (1 + (m/I)^k), which lies in [0, 1] and is 0 at 0.

    With `negatives` "shift", m is a value of the lifted image.

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.stretch(image, m=20, k=2)[0].round(2)
    array([0. , 0.2, 0.5, 0.8], dtype=float32)
    """
    image = not_negative(image, negatives, "stretch")[0]
    return _sigmoid(image, average(image) if m is None else m, k=k)


@local(cost=16, workspace=24)
def _sigmoid(image: Image, m: Scalar, *, k: float) -> Image:
    if m < 0:
        raise InputError(f'"stretch" got an m of {m:g}. Wire one that is not below 0.')
    ratio = np.full(image.shape, np.inf)
    with np.errstate(over="ignore"):
        np.divide(np.float64(m), image, out=ratio, where=image > 0)
        return 1 / (1 + ratio**k)


def _check_points(points: tuple[tuple[float, float], ...]) -> None:
    if len(points) < 2 or any(a[0] > b[0] for a, b in pairwise(points)):
        raise ValueError(
            "points must be two or more pairs [in, out] whose first numbers never fall, "
            "as in [[0, 0], [100, 200], [255, 255]]."
        )


@local(check=_check_points, cost=10, workspace=16)
def piecewise(
    image: Image,
    *,
    points: Annotated[
        tuple[tuple[float, float], ...], param("The corners [in, out] of the curve, in order.")
    ] = ((0.0, 0.0), (255.0, 255.0)),
) -> Image:
    """Map the values along straight lines between points; beyond the ends, the curve is level.

    Two points with the same input make a step, and that input gives the later one's output.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.piecewise(image, points=[(0, 0), (20, 100), (40, 120)])[0]
    array([  0.,  50., 100., 120.], dtype=float32)
    """
    inputs, outputs = np.transpose(points)
    return np.interp(image, inputs, outputs)
