"""Opening, closing and what follows from them, for masks and for grey values."""

from typing import Any

from gfflow import Array, Context, Image, InputError, composite, local
from gfflow_nodes._shared.domain import place
from gfflow_nodes._shared.filtering.balls import Radius
from gfflow_nodes._shared.mask_steps import without
from gfflow_nodes._shared.placeholders import port_type_of
from gfflow_nodes.filters.window_filters import maximum, minimum
from gfflow_nodes.morphology.binary import dilate, erode

_by_ball = composite(examples=[{"radius": 2.6}])


def is_mask(image: Any) -> bool:
    """In a composite: whether it is a mask and not grey values. Anything else is refused."""
    port_type = port_type_of(image)
    if port_type == "labels":
        raise ValueError(
            "needs an image or a mask. It would take the numbers of labels for grey values. "
            'Make a mask of them with "threshold".'
        )
    if port_type not in ("image", "mask"):
        raise ValueError(f'needs an image or a mask, not a {port_type}. Add a "magnitude" node.')
    return port_type == "mask"


def _eroded(image: Any, radius: float) -> Any:
    return (erode if is_mask(image) else minimum)(image, radius=radius)


def _dilated(image: Any, radius: float) -> Any:
    return (dilate if is_mask(image) else maximum)(image, radius=radius)


def _less(upper: Any, lower: Any) -> Any:
    return without(upper, lower) if is_mask(upper) else _difference(upper, lower)


@local(exact=True, cost=0.5, workspace=1)
def _difference(upper: Image, lower: Image, *, ctx: Context) -> Image:
    difference = upper - lower
    if difference.dtype.kind == "i" and difference.min() < 0:
        raise InputError(
            f"The values near {place(difference < 0, ctx)} differ by more than {ctx.dtype} holds. "
            'Add a "cast" node to float64 first.'
        )
    return difference


@_by_ball
def opening(image: Array, *, radius: Radius = 1.0) -> Array:
    """Remove the bright details, or the parts of a mask, into which a ball does not fit.

    It is the erosion followed by the dilation: for grey values, the minimum and then the maximum
    within `radius`. The ball is round in physical space. A mask gives a mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.opening(np.array([[0, 9, 0, 5, 5, 5, 0]] * 3))[1]
    array([0, 0, 0, 5, 5, 5, 0])
    """
    return _dilated(_eroded(image, radius), radius)


@_by_ball
def closing(image: Array, *, radius: Radius = 1.0) -> Array:
    """Fill the dark details, or the gaps in a mask, into which a ball does not fit.

    It is the dilation followed by the erosion: for grey values, the maximum and then the minimum
    within `radius`. The ball is round in physical space. A mask gives a mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.closing(np.array([[1, 0, 1, 0, 0, 0, 1]] * 3, bool))[1].astype(int)
    array([1, 1, 1, 0, 0, 0, 1])
    """
    return _eroded(_dilated(image, radius), radius)


@_by_ball
def morphological_gradient(image: Array, *, radius: Radius = 1.0) -> Array:
    """The dilation less the erosion by a ball: the range of the values within `radius`.

    Of a mask it is the band on both sides of its outline, as a mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.morphological_gradient(np.array([[0, 0, 0, 90, 90, 90]] * 3))[1]
    array([ 0,  0, 90, 90,  0,  0])
    """
    return _less(_dilated(image, radius), _eroded(image, radius))


@_by_ball
def white_tophat(image: Array, *, radius: Radius = 1.0) -> Array:
    """Keep the bright spots and remove an uneven background: the image less its `opening`.

    Choose a radius above that of the largest spot. The ball is round in physical space. A mask
    gives a mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.white_tophat(np.array([[2, 9, 2, 5, 5, 5, 5]] * 3), radius=1)[1]
    array([0, 7, 0, 0, 0, 0, 0])
    """
    return _less(image, opening(image, radius=radius))


@_by_ball
def black_tophat(image: Array, *, radius: Radius = 1.0) -> Array:
    """Make the dark spots bright and remove an uneven background: the `closing` less the image.

    Choose a radius above that of the largest spot. The ball is round in physical space. A mask
    gives a mask.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.black_tophat(np.array([[9, 2, 9, 5, 5, 5, 5]] * 3), radius=1)[1]
    array([0, 7, 0, 0, 0, 0, 0])
    """
    return _less(closing(image, radius=radius), image)
