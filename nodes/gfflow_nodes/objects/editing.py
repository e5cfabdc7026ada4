"""Dropping, cutting and renumbering the objects of a label image."""

from typing import Annotated, NamedTuple

import numpy as np

from gfflow import (
    Array,
    Context,
    InputError,
    Labels,
    Mask,
    Scalar,
    Table,
    composite,
    formula,
    local,
    param,
    reduction,
)
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.blocks import layer
from gfflow_nodes._shared.kernels.runs import label_dtype, replaced
from gfflow_nodes._shared.mask_steps import as_mask, without
from gfflow_nodes._shared.placeholders import Warned, noted, port_type_of
from gfflow_nodes.objects.labelling import MOST_LABELS, as_labels
from gfflow_nodes.objects.selection import holding
from gfflow_nodes.objects.sizes import label_sizes, only_labels, other_labels
from gfflow_nodes.objects.tile_components import Connectivity


def _check_axes(axes: str | None, ctx: Context) -> None:
    if axes is not None and not (axes and set(axes) <= set(ctx.grid.axes)):
        raise ValueError(f'axes must be letters out of "{"".join(ctx.grid.axes)}", not "{axes}".')


@composite(check=_check_axes, output="labels", examples=[{"buffer_size": 1, "axes": "x"}])
def clear_border(
    labels: Labels,
    *,
    buffer_size: Annotated[
        int | tuple[int, ...],
        param("Objects within this many voxels of the border go too.", ge=0, unit="window"),
    ] = 0,
    axes: Annotated[
        str | None, param('Only the borders across these axes, such as "yx". The default is all.')
    ] = None,
    connectivity: Connectivity = 1,
    ctx: Context,
) -> Array:
    """Remove the objects that touch the image's border.

    Each label is one object, even if it is in several pieces, and those that stay keep their
    numbers. The objects of a mask are its connected components, and the result is a mask again.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.clear_border(np.array([[1, 0, 0, 0], [1, 0, 2, 0], [0, 0, 0, 0]]))
    array([[0, 0, 0, 0],
           [0, 0, 2, 0],
           [0, 0, 0, 0]])
    """
    buffers = zip(ctx.grid.axes, per_axis("buffer_size", buffer_size, ctx), strict=True)
    widths = tuple(int(buffer) + 1 if dim in (axes or dim) else 0 for dim, buffer in buffers)
    if port_type_of(labels) == "mask":
        return without(labels, holding(labels, margin(labels, widths=widths), connectivity))
    return other_labels(labels, noted(_in_margin(labels, widths=widths)))


def _margin_slabs(widths: tuple[int, ...], ctx: Context) -> list[tuple[slice, ...]]:
    """The parts of a block that lie within `widths` of the image's border."""
    slabs = []
    for axis, (width, start, n) in enumerate(zip(widths, ctx.start, ctx.shape, strict=True)):
        ends = slice(max(width - start, 0)), slice(max(n - width - start, 0), None)
        slabs += [layer(axis, end) for end in ends]
    return slabs


@local(cost=0.1, workspace=0, hidden=True)
def margin(mask: Mask, *, widths: tuple[int, ...], ctx: Context) -> Mask:
    """The voxels within `widths` of the image's border."""
    out = np.zeros_like(mask)
    for slab in _margin_slabs(widths, ctx):
        out[slab] = True
    return out


def _warning_if_mask(labels: np.ndarray, op: str) -> str | None:
    """Given all distinct labels. A labelling with one object has 1 too, but in 32 bits."""
    found = labels[labels != 0][:2].tolist()
    if found in ([255], [65535]) or (found == [1] and labels.dtype.itemsize != 4):
        return (
            f'The only label is {found[0]}, so "{op}" takes all of it as one object. If it is a '
            'mask, put "label" first, or declare the input as a "mask".'
        )
    return None


def _dropped(total: tuple[np.ndarray, np.ndarray]) -> Warned:
    warning = _warning_if_mask(np.union1d(*total), "clear_border") if total[0].any() else None
    return Warned(total[0], warning)


@reduction(merge=lambda a, b: tuple(map(np.union1d, a, b)), finish=_dropped, cost=0.4, workspace=24)
def _in_margin(labels: Labels, *, widths: tuple[int, ...], ctx: Context) -> tuple[np.ndarray, ...]:
    """The labels in the margin; and the greatest of all, which helps to tell a mask."""
    found = [np.unique(labels[slab]) for slab in _margin_slabs(widths, ctx)]
    return np.unique(np.concatenate(found)), np.ravel(labels.max())


@composite(output="labels", examples=[{"count": 3}])
def keep_largest(
    labels: Labels,
    *,
    count: Annotated[int, param("How many objects to keep.", ge=1)] = 1,
    connectivity: Connectivity = 1,
) -> Array:
    """Keep the largest object, or the largest few. Among equals, the lowest label wins.

    Labels keep their numbers. The objects of a mask are its connected components, and the result
    is a mask again.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.keep_largest(np.array([[1, 0, 2, 2, 0, 3]] * 2))[0]
    array([0, 0, 2, 2, 0, 0])
    """
    objects = as_labels(labels, connectivity)
    kept = only_labels(objects, noted(_largest(label_sizes(objects), count=count)))
    return as_mask(kept) if port_type_of(labels) == "mask" else kept


@formula()
def _largest(sizes: Scalar, *, count: int) -> Warned:
    kept = np.sort(sizes[0][np.argsort(-sizes[1], kind="stable")[:count]])
    return Warned(kept, _warning_if_mask(sizes[0], "keep_largest"))


@composite(examples=[{"invert": True}])
def mask_labels(
    labels: Labels,
    mask: Mask,
    *,
    invert: Annotated[bool, param("Keep what lies outside the mask instead.")] = False,
) -> Labels:
    """Cut labels to a mask: they keep their numbers inside it, and are 0 outside.

    With `invert`, and the nuclei as the mask, cells become their cytoplasm. A mask at the port
    `labels` is labelled first.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels, mask = np.array([[1, 1, 2, 2]] * 2), np.array([[0, 1, 1, 0]] * 2, bool)
    >>> ops.mask_labels(labels, mask)[0]
    array([0, 1, 2, 0])
    """
    return _masked(as_labels(labels), mask, invert=invert)


@local(cost=0.5, workspace=1, dtype=label_dtype)
def _masked(labels: Labels, mask: Mask, *, invert: bool) -> Labels:
    return labels * (~mask if invert else mask)


class Renumbered(NamedTuple):
    labels: Labels
    table: Table


@composite(examples=[{"offset": 10}])
def relabel_sequential(
    labels: Labels,
    *,
    offset: Annotated[int, param("The first new number.", ge=1, le=MOST_LABELS)] = 1,
) -> Renumbered:
    """Renumber the labels 1, 2, 3, … with no gaps, in the order of their old numbers.

    `table` has the columns `label` and `old_label`. A mask is labelled first.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.relabel_sequential(np.array([[70, 0, 5, 900]] * 2)).labels[0]
    array([2, 0, 1, 3], dtype=uint32)
    """
    labels = as_labels(labels)
    table = _new_numbers(label_sizes(labels), offset=offset)
    return Renumbered(_renumbered(labels, table), table)


@formula()
def _new_numbers(sizes: Scalar, *, offset: int) -> Table:
    last = offset + len(sizes[0]) - 1
    if last > MOST_LABELS:
        raise InputError(
            f'"relabel_sequential" would count up to {last}, but its labels end at {MOST_LABELS}. '
            "Give a lower offset."
        )
    return {"label": np.arange(offset, last + 1).astype(np.uint32), "old_label": sizes[0]}


@local(cost=4, workspace=48)
def _renumbered(labels: Labels, table: Table) -> Labels:
    return replaced(labels, table["old_label"], table["label"])
