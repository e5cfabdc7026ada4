"""Removing small objects, and filling holes."""

from math import ceil, pi, prod
from typing import Annotated, Any, Literal, NamedTuple

from gfflow import Context, Labels, Mask, Scalar, composite, formula, note, param
from gfflow_nodes._shared.mask_steps import as_mask, complement, without
from gfflow_nodes._shared.placeholders import port_type_of
from gfflow_nodes.objects.editing import margin
from gfflow_nodes.objects.labelling import label
from gfflow_nodes.objects.selection import holding
from gfflow_nodes.objects.sizes import label_sizes, only_labels
from gfflow_nodes.objects.tile_components import Connectivity

PhysicalSize = Annotated[
    bool, param("Whether that size is a physical area or volume, not a count.")
]


def _voxels(size: float, physical: bool, ctx: Context) -> float:
    return float(f"{size / prod(ctx.spacing):.12g}") if physical else size


TypicalDiameter = Annotated[
    float | None,
    param('For "auto": the objects\' typical diameter.', gt=0, unit="scale", port=True),
]
Fraction = Annotated[float, param('For "auto": the limit\'s width, in diameters.', gt=0, le=1e3)]


def _check_auto(size: Any, diameter: Any) -> None:
    if size == "auto" and diameter is None:
        raise ValueError('"auto" needs a diameter. Give one, or wire that of "estimate_size".')


def _ball(diameter: Any, fraction: float, least: int, ctx: Context) -> Any:
    """The voxels in a disc or a ball that is `fraction` of the diameter wide."""
    volume = pi / (2 * ctx.ndim) * fraction**ctx.ndim / prod(ctx.h)
    return _count(diameter, volume=volume, ndim=ctx.ndim, least=least)


@formula()
def _count(diameter: Scalar, *, volume: float, ndim: int, least: int) -> Scalar:
    return max(ceil(volume * diameter**ndim), least)


class Remaining(NamedTuple):
    mask: Mask
    labels: Labels


@composite(
    check=lambda min_size, diameter: _check_auto(min_size, diameter),
    examples=[
        {"min_size": 9},
        {"min_size": "auto", "diameter": 12},
        {"min_size": 1.5, "physical": True, "connectivity": 2},
    ],
)
def remove_small(
    mask: Mask,
    *,
    min_size: Annotated[
        float | Literal["auto"],
        param("Objects of fewer voxels than this are removed.", ge=0, unit="size"),
    ] = 64,
    physical: PhysicalSize = False,
    connectivity: Connectivity = 1,
    diameter: TypicalDiameter = None,
    fraction: Fraction = 0.28,
    ctx: Context,
) -> Remaining:
    """Remove the objects below a size.

    The objects of a mask are its connected components, and `labels` numbers those that remain.
    Given labels, each label is an object, touching another or not, and keeps its number.
    "auto" is the size of a disc or a ball that is `fraction` diameters wide, and at least 6 voxels.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]], bool)
    >>> ops.remove_small(mask, min_size=2).mask.astype(int)
    array([[1, 1, 0, 0, 0],
           [1, 1, 0, 0, 0]])
    """
    if min_size == "auto":
        least = _ball(diameter, fraction, 6, ctx)
        note(min_size=least)
    else:
        least = ceil(_voxels(min_size, physical, ctx))
    if port_type_of(mask) == "labels":
        labels = only_labels(mask, _large(label_sizes(mask), least))
        return Remaining(as_mask(labels), labels)
    kept = holding(mask, mask, connectivity, least)
    return Remaining(kept, label(kept, connectivity=connectivity))


@formula()
def _large(sizes: Scalar, least: Scalar) -> Scalar:
    return sizes[0][sizes[1] >= least]


@composite(
    check=lambda max_size, diameter: _check_auto(max_size, diameter),
    examples=[{}, {"max_size": 3, "connectivity": 2}, {"max_size": "auto", "diameter": 4}],
)
def fill_holes(
    mask: Mask,
    *,
    max_size: Annotated[
        float | Literal["auto"] | None,
        param("Only holes of at most this many voxels. The default is all.", ge=0, unit="size"),
    ] = None,
    physical: PhysicalSize = False,
    connectivity: Connectivity = 1,
    diameter: TypicalDiameter = None,
    fraction: Fraction = 0.62,
    ctx: Context,
) -> Mask:
    """Fill the holes: the components of the background that do not reach the image's border.

    `connectivity` is the background's. "auto" fills holes that are smaller than a disc or a ball
    that is `fraction` diameters wide.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ring = np.array([[1, 1, 1, 0], [1, 0, 1, 0], [1, 1, 1, 0]], bool)
    >>> ops.fill_holes(ring).astype(int)
    array([[1, 1, 1, 0],
           [1, 1, 1, 0],
           [1, 1, 1, 0]])
    """
    background = complement(mask)
    filled = complement(holding(background, margin(mask, widths=(1,) * ctx.ndim), connectivity))
    if max_size is None:
        return filled
    if max_size == "auto":
        least = _ball(diameter, fraction, 1, ctx)
        note(max_size=least)
    else:
        least = int(_voxels(max_size, physical, ctx)) + 1
    holes = without(filled, mask)
    return without(filled, holding(holes, holes, connectivity, least))
