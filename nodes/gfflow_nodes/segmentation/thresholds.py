"""From an image to a mask, by a level that is given or found."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from gfflow import Image, Mask, Scalar, composite, local, note, param
from gfflow_nodes._shared.integers import Numeric, above, is_small_integer, number
from gfflow_nodes._shared.placeholders import check_levels
from gfflow_nodes._shared.statistics.otsu import otsu_level
from gfflow_nodes.objects.selection import holding
from gfflow_nodes.objects.tile_components import Connectivity


def _check(value: Any, low: Any, below: bool) -> None:
    if below and low is not None:
        raise ValueError('hysteresis finds bright objects only. Put "negate" before it.')
    check_levels(low, value, "value")


@composite(
    check=_check,
    examples=[
        {"value": 128},
        {"value": 128, "below": True},
        {"value": 190, "low": 140, "connectivity": 3},
    ],
)
def threshold(
    image: Image,
    *,
    value: Annotated[Numeric, param("Voxels above this are in the mask.", port=True)] = 0.0,
    low: Annotated[
        Numeric | None,
        param("Hysteresis: so are those above this that connect to them.", port=True),
    ] = None,
    below: Annotated[bool, param("Take the other voxels: those at or below `value`.")] = False,
    connectivity: Connectivity = 1,
) -> Mask:
    """Mark the voxels above a value: I > value.

    With `low`, the mask is the components of I > low that hold a voxel with I > value.
    A wired `low` that turns out above `value` counts as `value`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.threshold(image, value=10)[0]
    array([False, False,  True,  True])
    """
    strong = _above(image, value, value, below=below)
    if low is None:
        return strong
    return holding(_above(image, low, value, below=False), strong, connectivity)


@local(exact=True, _small_integers=True, cost=0.3, workspace=1, _strided=True)
def _above(image: Image, level: Scalar, other: Scalar, *, below: bool) -> Mask:
    """Compares with the lesser of two levels."""
    level = min(number(level), number(other))
    if is_small_integer(image.dtype):
        with np.errstate(over="ignore"):
            level = np.float32(level)  # as for the same values in float32
    mask = above(image, level)
    return ~mask if below else mask


class Otsu(NamedTuple):
    mask: Mask
    threshold: Scalar


@composite(examples=[{}, {"bins": 16, "below": True}])
def otsu(
    image: Image,
    mask: Mask | None = None,
    *,
    bins: Annotated[int, param("How many bins span the image's range.", ge=2, le=65536)] = 256,
    below: Annotated[bool, param("Take the dark class as the mask.")] = False,
) -> Otsu:
    """Split the image's histogram into the two classes that differ most, by Otsu's method.

    The split maximises n₀ n₁ (μ₀ − μ₁)², for classes of n voxels with mean μ. `threshold` is the
    greatest value of the dark class, and `mask` is I > threshold: empty for a constant image.

    With a `mask` as input, the histogram is that of the voxels in it. All voxels are compared.

    References
    ----------
    Otsu (1979), A threshold selection method from gray-level histograms. IEEE Trans. Syst. Man
    Cybern. 9, 62–66.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[10, 12, 14, 90, 92]] * 2)
    >>> ops.otsu(image).mask[0]
    array([False, False, False,  True,  True])
    """
    level = otsu_level(image, bins, mask)
    note(threshold=level)
    return Otsu(_above(image, level, level, below=below), level)
