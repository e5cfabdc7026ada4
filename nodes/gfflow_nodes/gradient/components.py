"""One component of a vector or a tensor, as an image."""

from typing import Annotated, Any

from gfflow import Array, Context, Image, composite, local, param
from gfflow_nodes.gradient.derivatives import derivatives


@composite(examples=[{"axes": "x"}, {"axes": "yx"}])
def component(
    image: Array,
    *,
    axes: Annotated[str, param('The axis of a vector, as "x", or the two of a tensor, as "yx".')],
    ctx: Context,
) -> Image:
    """One component of a vector or a tensor, such as the derivative along x.

    Given an image, it is that derivative by central differences. For Sobel's, Prewitt's or a
    Gaussian one, connect an output of `derivatives`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> ops.component(3 * y + x**2, axes="x")[2, 1:4]
    array([2., 4., 6.], dtype=float32)
    """
    given: Any = image
    rank = {"vector": 1, "tensor": 2}.get(given.port_type)
    if len(axes) not in ([rank] if rank else [1, 2]) or not set(axes) <= set(ctx.grid.axes):
        count = {1: "one", 2: "two", None: "one or two"}[rank]
        raise ValueError(f'axes must be {count} of {", ".join(ctx.grid.axes)}, not "{axes}".')
    if rank is None:
        image = derivatives(image, method="central")[len(axes) - 1]
    return _picked(image, index=tuple(map(ctx.grid.axes.index, axes)))


@local(cost=0.3, workspace=0)
def _picked(image: Array, *, index: tuple[int, ...]) -> Image:
    return image[index]
