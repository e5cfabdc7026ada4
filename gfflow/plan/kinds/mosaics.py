"""Joining the objects of tiles that were labelled one by one, and stored as a mosaic.

`_match` compares each tile with its neighbours, and `_final_labels` numbers the joined objects.
`_without_overlap` and `_renumbered` give the image of those numbers.
"""

from itertools import product
from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Grid, Region
from gfflow.core.own_tiles import OwnTiles, with_extent
from gfflow.core.pages import Pages
from gfflow.errors import InputError
from gfflow.node.context import Context
from gfflow.node.ports import Array, Labels, Scalar
from gfflow.plan.kinds.local import local
from gfflow.plan.kinds.reduction import reduction
from gfflow.plan.kinds.remap import remap
from gfflow.plan.kinds.seam_matching import same_objects
from gfflow.plan.values import AddStep, Value

Layout = tuple[tuple[int, ...], ...]
"""The fields of an `OwnTiles`."""
Matches = dict[str, np.ndarray]
"""For each object of each tile, its "tile" and its "first" voxel in the image. And "pairs", whose
rows are a tile, a label there, another tile, and the label of the same object there."""


def joined(add: AddStep, mosaic: Value, tiles: OwnTiles) -> Value:
    """The labels of the whole image."""
    layout = {"layout": (tiles.extent, tiles.tile, tiles.halo)}
    cells = OwnTiles.of(mosaic.grid.extent, tiles.cell)
    [numbers] = add(_match, {"mosaic": mosaic, **layout}, own_tiles=cells).values()
    [labels] = add(_without_overlap, {"mosaic": mosaic, **layout}).values()
    return add(_renumbered, {"labels": labels, "numbers": numbers, **layout})["labels"]


def _together(a: Matches, b: Matches) -> Matches:
    return {name: np.concatenate([a[name], b[name]], axis=-1) for name in a}


def _final_labels(matches: Matches, layout: Layout) -> Scalar:
    """A page for each tile, which has the final label for each of its own, from 0."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    firsts = matches["first"][np.argsort(matches["tile"], kind="stable")]
    counts = np.bincount(matches["tile"], minlength=prod(OwnTiles(*layout).counts))
    starts = np.cumsum(counts) - counts
    pairs = matches["pairs"]
    ends = starts[pairs[0]] + pairs[1] - 1, starts[pairs[2]] + pairs[3] - 1
    links = coo_array((np.ones(pairs.shape[1], bool), ends), (len(firsts), len(firsts)))
    count, objects = connected_components(links, directed=False)
    if count > np.iinfo(np.uint32).max:
        raise InputError(f"There are {count} objects, more than labels of 32 bits can number.")
    least = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(least, objects, firsts)
    labels = np.empty(count, np.uint32)
    labels[np.argsort(least)] = np.arange(1, count + 1)
    return Pages(np.insert(labels[own], 0, 0) for own in np.split(objects, starts[1:]))


def _match_workspace(layout: Layout) -> float:
    tiles = OwnTiles(*layout)
    return 8 + 80 * max(2 * w / n for w, n in zip(tiles.overlap, tiles.cell, strict=True))


@reduction(merge=_together, finish=_final_labels, workspace=_match_workspace)
def _match(mosaic: Labels, *, layout: Layout, ctx: Context) -> Matches:
    tiles = OwnTiles(*layout)
    index = tiles.index(ctx.box)
    cell, box, number = mosaic[ctx.box], tiles.box(index), tiles.number(index)

    def held(part: Region) -> np.ndarray:
        return cell[boxes.within(tiles.in_mosaic(index, part), ctx.box)]

    # Labels rise with their first voxels, so each is first seen where the running maximum rises.
    highest = np.maximum.accumulate(held(box).reshape(-1))
    firsts = np.searchsorted(highest, np.arange(1, int(highest[-1]) + 1, dtype=highest.dtype))
    places = np.unravel_index(firsts, boxes.shape_of(box))
    places = tuple(at + span.start for at, span in zip(places, box, strict=True))
    pairs = [np.empty((4, 0), np.int64)]
    for other in _later_neighbours(index, tiles.counts):
        shared = boxes.overlap(tiles.box(index, tiles.overlap), tiles.box(other, tiles.overlap))
        if (ours := held(shared)).any():
            in_tiles = np.zeros(ours.shape, bool)
            for part in (box, tiles.box(other)):
                in_tiles[boxes.within(boxes.overlap(part, shared), shared)] = True
            a, b = same_objects(ours, mosaic[tiles.in_mosaic(other, shared)], in_tiles)
            pairs.append(np.stack(np.broadcast_arrays(number, a, tiles.number(other), b)))
    return {
        "tile": np.full(len(firsts), number),
        "first": np.ravel_multi_index(places, tiles.extent),
        "pairs": np.concatenate(pairs, axis=1),
    }


def _later_neighbours(index: tuple[int, ...], counts: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The tiles that share a face, an edge or a corner with that at `index`, and come after it."""
    spans = [range(max(at - 1, 0), min(at + 2, n)) for at, n in zip(index, counts, strict=True)]
    return [other for other in product(*spans) if other > index]


def _mosaic_indices(layout: Layout, ctx: Context) -> dict[int, np.ndarray]:
    """By the position of a spatial axis among all axes, where the mosaic holds `ctx.box`."""
    tiles, indices = OwnTiles(*layout), {}
    for dim, edge, width in zip(ctx.grid.axes, tiles.tile, tiles.overlap, strict=True):
        axis = ctx.grid.dims.index(dim)
        at = np.arange(ctx.box[axis].start, ctx.box[axis].stop)
        indices[axis] = at + (2 * (at // edge) + 1) * width
    return indices


def _mosaic_window(layout: Layout, ctx: Context) -> Region:
    indices = _mosaic_indices(layout, ctx)
    spans = {axis: slice(int(at[0]), int(at[-1]) + 1) for axis, at in indices.items()}
    return tuple(spans.get(axis, span) for axis, span in enumerate(ctx.box))


def _image_grid(layout: Layout, ctx: Context) -> Grid:
    return with_extent(ctx.grid, OwnTiles(*layout).extent)


@remap(grid=_image_grid, window=_mosaic_window, cost=3, workspace=8)
def _without_overlap(mosaic: Array, *, layout: Layout, ctx: Context) -> Array:
    for axis, at in _mosaic_indices(layout, ctx).items():
        mosaic = mosaic.take(at - ctx.window[axis].start, axis)
    return mosaic


@local(cost=5, workspace=16)
def _renumbered(labels: Labels, numbers: Scalar, *, layout: Layout, ctx: Context) -> Labels:
    tiles, final = OwnTiles(*layout), np.empty(labels.shape, np.uint32)
    for tile in boxes.tiles(boxes.snap(ctx.box, tiles.tile), tiles.tile):
        index = boxes.index_of(tile, tiles.tile)
        part = boxes.within(boxes.overlap(tile, ctx.box), ctx.box)
        final[part] = numbers[tiles.number(index)][labels[part]]
    return final
