"""Growing and shrinking labels by a distance, and finding their outlines.

The squared distance is found one axis at a time, as in a distance transform. Each pass has a halo
along its own axis only, so a large distance needs little memory.
"""

from math import prod
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Labels, Mask, composite, kernel, local, param
from gfflow_nodes._shared.filtering.balls import SLACK
from gfflow_nodes._shared.kernels.rows import adjacent
from gfflow_nodes._shared.kernels.runs import as_words, label_dtype
from gfflow_nodes.objects.labelling import as_labels
from gfflow_nodes.objects.tile_components import Connectivity

_STRETCH = 512
"""A pass takes this many voxels at a time, and stops when none of them can come nearer."""
_EXAMPLES: list[dict[str, Any]] = [{"distance": 1.3, "physical": True}]

Distance = Annotated[
    float, param("How far, in units of the smallest spacing.", ge=0, le=1e9, unit="length")
]
PhysicalDistance = Annotated[bool, param("Whether `distance` is in physical units.")]


@composite(examples=_EXAMPLES)
def expand_labels(
    labels: Labels, *, distance: Distance = 1.0, physical: PhysicalDistance = False, ctx: Context
) -> Labels:
    """Grow each label into the background by a distance, without overlap.

    A background voxel within `distance` of a label gets the nearest label, measured in physical
    space. Of two that are equally near, the one at the lower x wins, then at the lower y and z, as
    in scikit-image. A mask is labelled first.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.expand_labels(np.array([[0, 0, 0, 1, 0, 0, 2]] * 2), distance=2)[0]
    array([0, 1, 1, 1, 1, 2, 2])
    """
    return _passes(labels, distance / min(ctx.spacing) if physical else distance, True, ctx)


@composite(examples=_EXAMPLES)
def shrink_labels(
    labels: Labels, *, distance: Distance = 1.0, physical: PhysicalDistance = False, ctx: Context
) -> Labels:
    """Shrink each label by a distance, away from the background and from other labels.

    A voxel keeps its label if all voxels within `distance` have it too: each object is eroded by a
    ball. The image's border does not erode. A mask is labelled first.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.shrink_labels(np.array([[0, 1, 1, 1, 2, 2, 2]] * 2), distance=1)[0]
    array([0, 0, 1, 0, 0, 2, 2])
    """
    return _passes(labels, distance / min(ctx.spacing) if physical else distance, False, ctx)


def _passes(labels: Any, reach: float, grow: bool, ctx: Context) -> Any:
    labels, squares = as_labels(labels), None
    for axis in range(ctx.ndim):
        labels, squares = _pass(labels, squares, axis=axis, reach=reach, grow=grow)
    return labels


class _Nearest(NamedTuple):
    labels: Labels
    squares: Image


def _halo(axis: int, reach: float, ctx: Context) -> tuple[int, ...]:
    radius = min(int(reach * SLACK / ctx.h[axis]), ctx.shape[axis] - 1)
    return tuple(radius * (k == axis) for k in range(ctx.ndim))


@local(
    halo=_halo,
    cost=lambda ctx: 4 + 0.5 * sum(ctx.halo),
    workspace=16,
    dtype=lambda labels: {"labels": label_dtype(labels), "squares": "float64"},
)
def _pass(
    labels: Labels, squares: Image | None, *, axis: int, reach: float, grow: bool, ctx: Context
) -> _Nearest:
    """The squared distance to a label, or to another label, within the axes up to `axis`."""
    limit = reach**2 * SLACK
    far = np.nextafter(limit, np.inf)
    if squares is None:
        squares = (labels == 0) * far if grow else np.full(labels.shape, far)
        squares.flags.writeable = False
    lines, stride = prod(labels.shape[:axis]), prod(labels.shape[axis + 1 :])
    words, costs = as_words(labels), (ctx.h[axis] * np.arange(ctx.halo[axis] + 1)) ** 2
    least = np.empty(ctx.size)
    given = words.reshape(lines, -1), squares.reshape(lines, -1), stride, costs
    if grow:
        nearest = np.empty(ctx.size, words.dtype)
        _to_any_label(*given, nearest.reshape(lines, -1), least.reshape(lines, -1))
        return _Nearest(nearest.astype(labels.dtype, copy=False), least)
    _to_another_label(*given, least.reshape(lines, -1))
    is_last = axis == ctx.ndim - 1
    return _Nearest(ctx.core(labels) * (least > limit) if is_last else labels, least)


@kernel
def _to_any_label(
    labels: np.ndarray,
    squares: np.ndarray,
    stride: int,
    costs: np.ndarray,
    nearest: np.ndarray,
    least: np.ndarray,
) -> None:
    """least[x] = min over j of squares[x + j] + costs[|j|], and the label at the lowest such j."""
    radius = len(costs) - 1
    for i in range(len(labels)):
        for first in range(0, least.shape[1], _STRETCH):
            best, owner = least[i, first : first + _STRETCH], nearest[i, first : first + _STRETCH]
            centre = first + radius * stride
            here, own = squares[i, centre:], labels[i, centre:]
            for x in range(len(best)):
                best[x], owner[x] = here[x], own[x]
            for j in range(1, radius + 1):
                back, ahead = squares[i, centre - j * stride :], squares[i, centre + j * stride :]
                before, after = labels[i, centre - j * stride :], labels[i, centre + j * stride :]
                cost, unsettled = costs[j], 0
                for x in range(len(best)):
                    a, b, square = back[x] + cost, ahead[x] + cost, best[x]
                    label, label_a, label_b = owner[x], before[x], after[x]
                    label, square = (label_a, a) if a <= square else (label, square)
                    label, square = (label_b, b) if b < square else (label, square)
                    best[x], owner[x] = square, label
                    unsettled += square > cost
                if not unsettled:
                    break


@kernel
def _to_another_label(
    labels: np.ndarray, squares: np.ndarray, stride: int, costs: np.ndarray, least: np.ndarray
) -> None:
    """least[x] = min over j of squares[x + j] + costs[|j|], where another label's square is 0."""
    radius = len(costs) - 1
    for i in range(len(labels)):
        for first in range(0, least.shape[1], _STRETCH):
            best, centre = least[i, first : first + _STRETCH], first + radius * stride
            here, own = squares[i, centre:], labels[i, centre:]
            for x in range(len(best)):
                best[x] = here[x] * (own[x] != 0)
            for j in range(1, radius + 1):
                back, ahead = squares[i, centre - j * stride :], squares[i, centre + j * stride :]
                before, after = labels[i, centre - j * stride :], labels[i, centre + j * stride :]
                cost, unsettled = costs[j], 0
                for x in range(len(best)):
                    a, b = back[x] * (before[x] == own[x]), ahead[x] * (after[x] == own[x])
                    offer = (a if a < b else b) + cost
                    square = offer if offer < best[x] else best[x]
                    best[x] = square
                    unsettled += square > cost
                if not unsettled:
                    break


def at_offset(block: np.ndarray, offset: np.ndarray, ctx: Context) -> np.ndarray:
    """A view of a block with a halo: for each voxel, the value `offset` away from it."""
    starts = np.add(ctx.halo, offset)
    return block[tuple(slice(at, at + n) for at, n in zip(starts, ctx.size, strict=True))]


@local(halo=1, cost=3, workspace=4, examples=[{"mode": "outer", "connectivity": 2}])
def find_boundaries(
    labels: Labels,
    *,
    mode: Annotated[
        Literal["thick", "inner", "outer"],
        param('"inner" marks the objects\' own voxels, "outer" those around them, "thick" both.'),
    ] = "thick",
    connectivity: Connectivity = 1,
    ctx: Context,
) -> Mask:
    """Mark the outlines of labels: the voxels that have a neighbour with another label.

    Where two objects touch, "outer" marks both sides. The image's border is no outline. For
    outlines that keep their labels, give the "inner" ones to `mask_labels`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels = np.array([[0, 1, 1, 1, 2, 2]] * 2)
    >>> ops.find_boundaries(labels, mode="inner")[0].astype(int)
    array([0, 1, 0, 1, 1, 0])
    """
    here, out = ctx.core(labels), np.zeros(ctx.size, bool)
    for offset in adjacent(ctx.ndim, connectivity):
        out |= here != at_offset(labels, offset, ctx)
    if mode == "inner":
        out &= here != 0
    elif mode == "outer":
        is_outside, is_object = here == 0, labels != 0
        for offset in adjacent(ctx.ndim, ctx.ndim):
            other = here != at_offset(labels, offset, ctx)
            is_outside |= other & at_offset(is_object, offset, ctx)
        out &= is_outside
    return out
