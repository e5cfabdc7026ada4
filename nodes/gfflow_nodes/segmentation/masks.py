"""Combining masks, choosing voxels by a mask, and masks from a range of values."""

from typing import Annotated, Any

import numpy as np

from gfflow import Image, InputError, Mask, local, param
from gfflow_nodes._shared.integers import Numeric, number
from gfflow_nodes._shared.ranges import High, Low, check_range, within


@local(cost=0.1, workspace=0)
def logical_and(mask: Mask, other: Mask) -> Mask:
    """The voxels that are in both masks.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.logical_and(image > 5, image < 30)[0]
    array([False,  True,  True, False])
    """
    return mask & other


@local(cost=0.1, workspace=0)
def logical_or(mask: Mask, other: Mask) -> Mask:
    """The voxels that are in either mask, or in both.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.logical_or(image < 5, image > 30)[0]
    array([ True, False, False,  True])
    """
    return mask | other


@local(cost=0.1, workspace=0)
def logical_xor(mask: Mask, other: Mask) -> Mask:
    """The voxels that are in one of two masks, but not in both.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.logical_xor(image > 5, image > 30)[0]
    array([False,  True,  True, False])
    """
    return mask ^ other


@local(cost=0.1, workspace=0)
def logical_not(mask: Mask) -> Mask:
    """The voxels that are not in a mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.logical_not(np.array([[True, False]] * 2))[0]
    array([False,  True])
    """
    return ~mask


def _check_fill(other: Any, value: Any) -> None:
    if other is not None and value is not None:
        raise ValueError('takes either an image at the port "other" or a "value", but has both.')


@local(check=_check_fill, exact=True, cost=1, workspace=0)
def where(
    mask: Mask,
    image: Image,
    other: Image | None = None,
    *,
    value: Annotated[
        Numeric | None, param('A number in place of "other". The default is 0.', port=True)
    ] = None,
) -> Image:
    """Take one image inside a mask, and another image or a number outside it.

    An image of 32- or 64-bit integers keeps its dtype. For labels, see also `mask_labels`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2, "uint8")
    >>> ops.where(image > 15, image, value=-1)[0]
    array([-1., -1., 20., 40.], dtype=float32)
    """
    return np.where(mask, image, _fill(value, image.dtype) if other is None else other)


def _fill(value: Any, dtype: np.dtype) -> Any:
    value = 0 if value is None else number(value)
    limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    if not number(limits.min) <= value <= number(limits.max) or (dtype.kind != "f" and value % 1):
        raise InputError(
            f'"where" cannot put {value} into an image of {dtype}. Give another value, or "cast" '
            "the image to float64 first."
        )
    return dtype.type(value)


@local(check=check_range, exact=True, cost=0.6, workspace=3, examples=[{"low": 90, "high": 160}])
def in_range(image: Image, *, low: Low = None, high: High = None) -> Mask:
    """Mark the voxels in a range of values, both ends included: low ≤ I ≤ high.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.in_range(np.array([[0, 10, 20, 40]] * 2), low=10, high=20)[0]
    array([False,  True,  True, False])
    """
    return within(image, low, high)
