"""Sums, differences, products and quotients, voxel by voxel."""

from typing import Annotated, Any

import numpy as np

from gfflow import Context, Field, Image, Scalar, composite, local, param
from gfflow_nodes._shared.domain import finite
from gfflow_nodes._shared.statistics.summaries import extrema

Operand = Annotated[float | None, param('A number in place of the image at "other".', port=True)]


def _check(other: Any, value: Any) -> None:
    if (other is None) == (value is None):
        has = "neither" if other is None else "both"
        raise ValueError(f'needs either an image at the port "other" or a "value", but has {has}.')


@local(cost=1, workspace=2)
def _combined(
    image: Image,
    other: Image | None,
    value: Scalar | None,
    *,
    op: str,
    zero: float = 0.0,
    ctx: Context,
) -> Image:
    with np.errstate(over="ignore", invalid="ignore"):
        operand: Any = image.dtype.type(value) if other is None else other
        if op == "divide":
            result = np.divide(image, operand, out=np.full_like(image, zero), where=operand != 0)
        else:
            result = getattr(np, op)(image, operand)
    return finite(result, op, ctx)


@composite(check=_check)
def add(image: Field, other: Field | None = None, *, value: Operand = None) -> Field:
    """Add another image, or a number.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.add(image, value=5)[0]
    array([ 5., 15., 25., 45.], dtype=float32)
    """
    return _combined(image, other, value, op="add")


@composite(check=_check)
def subtract(image: Field, other: Field | None = None, *, value: Operand = None) -> Field:
    """Subtract another image, or a number.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.subtract(image, value=5)[0]
    array([-5.,  5., 15., 35.], dtype=float32)
    """
    return _combined(image, other, value, op="subtract")


@composite(check=_check)
def multiply(image: Field, other: Field | None = None, *, value: Operand = None) -> Field:
    """Multiply by another image, a mask, or a number.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.multiply(image, image > 10)[0]
    array([ 0.,  0., 20., 40.], dtype=float32)
    """
    return _combined(image, other, value, op="multiply")


@composite(check=_check)
def divide(
    image: Field,
    other: Field | None = None,
    *,
    value: Operand = None,
    zero: Annotated[float, param("The result where the divisor is 0.")] = 0.0,
) -> Field:
    """Divide by another image, or a number. Where that is 0, the result is `zero`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.divide(image, image, zero=-1)[0]
    array([-1.,  1.,  1.,  1.], dtype=float32)
    """
    return _combined(image, other, value, op="divide", zero=zero)


@composite(examples=[{}, {"maximum": 0}])
def negate(
    image: Field,
    *,
    maximum: Annotated[
        float | None, param("The value that becomes 0; by default the greatest.", port=True)
    ] = None,
) -> Field:
    """The negative of the image: maximum − I. With `maximum` 0 it is −I.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.negate(image, maximum=255)[0]
    array([255., 245., 235., 215.], dtype=float32)
    """
    return _taken_from(image, extrema(image).high if maximum is None else maximum)


@local(cost=0.3, workspace=0)
def _taken_from(image: Image, maximum: Scalar) -> Image:
    return image.dtype.type(maximum) - image
