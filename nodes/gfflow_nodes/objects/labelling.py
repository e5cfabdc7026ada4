"""Connected components, numbered by their first voxels."""

from itertools import groupby
from typing import Any

import numpy as np

from gfflow import Context, InputError, Labels, Mask, Scalar, composite, local
from gfflow_nodes._shared.placeholders import port_type_of
from gfflow_nodes.objects import seams
from gfflow_nodes.objects.seams import TileSeams
from gfflow_nodes.objects.tile_components import WORKSPACE, Connectivity, Pieces, in_image

MOST_LABELS = 2**32 - 1


@composite(examples=[{}, {"connectivity": 3}])
def label(mask: Mask, *, connectivity: Connectivity = 1) -> Labels:
    """Number the connected components of a mask from 1, by their first voxels in array order.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]], bool)
    >>> ops.label(mask)
    array([[1, 1, 0, 0, 0],
           [1, 1, 0, 0, 2]], dtype=uint32)
    """
    numbers = _summarize_groups(mask, connectivity=connectivity)
    return _number(mask, numbers, connectivity=connectivity)


def as_labels(given: Any, connectivity: int = 1) -> Any:
    """In a composite: what is at a port for labels. A mask there is labelled first."""
    return label(given, connectivity=connectivity) if port_type_of(given) == "mask" else given


def _groups(pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
    """The first piece of each group, and how many it has.

    Pieces that start one after the other in a row and touch no seam get consecutive labels,
    whatever other tiles hold. They are one group. A shared piece is a group of its own.
    """
    rows = pieces.firsts // pieces.mask.shape[-1]
    opens = np.ones(len(pieces) + 1, bool)
    opens[1:-1] = rows[1:] != rows[:-1]
    opens[pieces.shared] = opens[pieces.shared + 1] = True
    bounds = np.flatnonzero(opens)
    return bounds[:-1], np.diff(bounds)


def _owners(
    tiles: list[TileSeams], found: list[np.ndarray], count: int, ctx: Context
) -> list[np.ndarray]:
    """For each tile, which of its shared pieces hold the first voxel of their component."""
    least = np.full(count, np.iinfo(np.int64).max)
    owners = []
    for tile, components in zip(tiles, found, strict=True):
        firsts = in_image(tile["firsts"][tile["is_shared"]], tile["box"], ctx.shape)
        np.minimum.at(least, components, firsts)
    # Backwards: of the tiles that see a voxel, the last is the one to which it belongs.
    for tile, components in zip(tiles[::-1], found[::-1], strict=True):
        firsts = in_image(tile["firsts"][tile["is_shared"]], tile["box"], ctx.shape)
        owners.append(firsts == least[components])
        least[components[owners[-1]]] = -1
    return owners[::-1]


def _first_labels(summaries: list[TileSeams], ctx: Context) -> Scalar:
    """For each tile, the label of the first piece of each group."""
    if not summaries:
        return None
    tiles = seams.in_order(summaries)
    found, count = seams.components(tiles)
    owners = _owners(tiles, found, count, ctx)
    numbers: list[np.ndarray] = []
    used = 0
    # Labels rise from one layer of tiles to the next, so only a layer is sorted at a time.
    for _, members in groupby(zip(tiles, owners, strict=True), lambda pair: pair[0]["box"][0][0]):
        firsts, counts = [], []
        for tile, is_owner in members:
            firsts.append(in_image(tile["firsts"], tile["box"], ctx.shape))
            counts.append(tile["counts"].copy())
            counts[-1][tile["is_shared"]] = is_owner
        order = np.argsort(np.concatenate(firsts), kind="stable")
        ordered = np.concatenate(counts)[order].astype(np.int64)
        labels = np.empty(len(order), np.uint32)
        labels[order] = used + 1 + np.cumsum(ordered) - ordered
        numbers += np.split(labels, np.cumsum([*map(len, counts)])[:-1])
        used += int(ordered.sum())
    if used > MOST_LABELS:
        raise InputError(
            f'The mask has {used} components, but "label" can number only {MOST_LABELS}. '
            'Put "remove_small" before it.'
        )
    of_component = np.empty(count, np.uint32)
    for tile, labels, components, is_owner in zip(tiles, numbers, found, owners, strict=True):
        of_component[components[is_owner]] = labels[tile["is_shared"]][is_owner]
    for tile, labels, components in zip(tiles, numbers, found, strict=True):
        labels[tile["is_shared"]] = of_component[components]
    return seams.answers(tiles, numbers)


@seams.first_pass(finish=_first_labels, cost=3, workspace=WORKSPACE)
def _summarize_groups(mask: Mask, *, connectivity: int, ctx: Context) -> list[TileSeams]:
    if seams.is_whole(ctx):
        return []
    pieces = Pieces(mask, connectivity, ctx)
    leaders, counts = _groups(pieces)
    is_shared = np.zeros(len(leaders), bool)
    is_shared[np.searchsorted(leaders, pieces.shared)] = True
    firsts = pieces.firsts[leaders].astype(np.min_scalar_type(mask.size))
    counts = counts.astype(np.min_scalar_type(ctx.size[-1]))
    return [seams.summarize(pieces, firsts=firsts, counts=counts, is_shared=is_shared)]


@local(halo=1, tiled=True, cost=5, workspace=WORKSPACE)
def _number(mask: Mask, numbers: Scalar, *, connectivity: int, ctx: Context) -> Labels:
    pieces = Pieces(mask, connectivity, ctx)
    labels = np.arange(len(pieces), dtype=np.uint32)
    if numbers is None:
        return pieces.paint(labels + 1)
    leaders, counts = _groups(pieces)
    labels += np.repeat(seams.answer(numbers, ctx) - leaders.astype(np.uint32), counts)
    return pieces.paint(labels)
