"""Opening a graph's inputs, each with its channel, and all within one region."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.core.index_map import IndexMap, corners, in_space_of, unit_factor
from gfflow.errors import InputError
from gfflow.io.choices import Span
from gfflow.io.opening import ReadOptions, open_source
from gfflow.io.parts import box_of, cut, pick_channels
from gfflow.io.source import Source
from gfflow.plan.alignment.pairing import Pairing, coincide, has_geometry, pair


def open_inputs(
    port_types: Mapping[str, str],
    given: Mapping[str, Any],
    needed: Collection[str],
    options: ReadOptions,
) -> dict[str, Source]:
    """The sources of the `needed` inputs. A region counts in the voxels of the first input."""
    names = [name for name in port_types if name in given]
    # Which outputs are wanted must not change what a region or a channel means.
    is_partial = options.region or None in options.channels
    names = names if is_partial else [name for name in names if name in needed]
    sources = {}
    for name in names:
        if name in options.channels:
            # Picked first, since the colours of a picture would become one mask.
            is_field = port_types[name] in ("vector", "tensor")
            whole = open_source(given[name], options.whole, port_types[name] if is_field else None)
            picked = pick_channels(whole, options.channels[name], f'the input "{name}"')
            sources[name] = open_source(picked, ReadOptions(), port_types[name])
        else:
            sources[name] = open_source(given[name], options.whole, port_types[name])
    if options.spacing is not None and options.align != "index" and len(sources) > 1:
        sources = _kept_together(sources, given, options)
    if wanted := options.channels.get(None):
        free = [name for name in sources if name not in options.channels]
        several = [name for name in free if sources[name].spec.grid.sizes.get("c", 1) > 1]
        for name in several or free[:1]:
            sources[name] = pick_channels(sources[name], wanted, f'the input "{name}"')
    if not sources and is_partial:
        raise InputError("--region and --channel are for inputs, but the graph has none.")
    if options.region:
        sources = _in_region(sources, options.region, options.align == "index")
    return {name: source for name, source in sources.items() if name in needed}


def _kept_together(
    sources: Mapping[str, Source], given: Mapping[str, Any], options: ReadOptions
) -> dict[str, Source]:
    """`sources`, where those that had the image's voxels still do, now that they have a spacing.

    Each has been stretched from its own first voxel, which would move a mirrored mask away.
    """

    def as_stored(name: str) -> Grid | None:
        try:
            plain = replace(options.whole, spacing=None)
            grid = open_source(given[name], plain, sources[name].spec.port_type).spec.grid
        except InputError:  # it has no geometry without a spacing
            return None
        return grid if has_geometry(grid) else None

    first = min(sources, key=lambda name: sources[name].spec.port_type in ("mask", "labels"))
    image, kept = sources[first].spec.grid, dict(sources)
    apart = [name for name, source in sources.items() if not coincide(source.spec.grid, image)]
    if not apart or not (before := as_stored(first)):
        return kept
    for name in apart:
        source, own = sources[name], as_stored(name)
        if not own or not (pairing := pair(own, before, False)) or not pairing.placed:
            continue
        if IndexMap.between(own, before).is_exact:
            to_unit = np.diag([unit_factor(own, before) or 1] * 3 + [1])
            change = image.affine @ np.linalg.inv(before.affine)
            moved = own.with_affine(change @ to_unit @ own.affine)
            place: Any = {"spacing": moved.spacing, "origin": moved.origin, "unit": image.unit}
            kept[name] = cut(source, {}, replace(source.spec.grid, **place))
        else:
            kept[name] = cut(source, {})
            kept[name].notes += (
                f'Warning: "{name}" has other voxels than "{first}", but --spacing gives both the '
                "same. They no longer lie where their files put them.",
            )
    return kept


def _in_region(
    sources: Mapping[str, Source], region: tuple[Span, ...], by_index: bool
) -> dict[str, Source]:
    first = next(iter(sources))
    image = sources[first].spec.grid
    box = box_of(region, image, f'the input "{first}"')
    parts: dict[str, Source] = {first: cut(sources[first], box)}
    for name, source in list(sources.items())[1:]:
        grid = source.spec.grid
        times = {"t": box["t"]} if "t" in box and grid.sizes.get("t") == image.sizes["t"] else {}
        pairing = _pairing(source, image, by_index)
        if pairing is None:  # such as a point-spread function, or a 2D mask for every slice
            is_plane = all(image.sizes.get(dim) == grid.sizes[dim] for dim in grid.axes)
            spans = {dim: span for dim, span in box.items() if is_plane and dim in grid.axes}
            parts[name] = cut(source, times | spans) if times or spans else source
        elif pairing.placed:
            spans = _at_same_place(pairing.placed, parts[first].spec.grid, source.spec.port_type)
            parts[name] = cut(source, times | spans, pairing.placed)
        else:
            axes = zip(grid.axes, image.axes, strict=True)
            spans = {own: box[dim] for own, dim in axes if dim in box}
            # Once cut, both would have an origin, and be paired by that. So they share one.
            if by_index or grid.axes != image.axes:
                parts[name] = cut(source, times | spans)
            elif has_geometry(grid) and not has_geometry(image):
                parts[name] = cut(source, times | spans)
                parts[first] = cut(sources[first], box, _placed_like(image, grid))
            else:
                parts[name] = cut(source, times | spans, _placed_like(grid, image))
            if pairing.remark:
                remark = pairing.remark.replace("{}", f'"{first}"')
                parts[name].notes += (f'{"Warning: " * pairing.is_doubtful}"{name}" {remark}',)
    return parts


def _placed_like(grid: Grid, other: Grid) -> Grid:
    """`grid` with the geometry of `other`, and with its own axes of length 1."""
    return replace(in_space_of(grid, other), dims=grid.dims, shape=grid.shape)


def _pairing(source: Source, image: Grid, by_index: bool) -> Pairing | None:
    """How the planner would pair all of an input with the image. None if it would not."""
    grid = source.spec.grid
    if by_index or not (has_geometry(grid) and has_geometry(image)):
        return Pairing(None) if grid.extent == image.extent else None
    is_discrete = source.spec.port_type in ("mask", "labels")
    pairing = pair(grid, image, is_discrete)
    # A small image with no position of its own is no part of the scene, but a kernel or a sample.
    has_position = grid.direction is not None or any(grid.origin)
    if pairing and pairing.placed and not (is_discrete or has_position):
        return pairing if IndexMap.between(grid, image).share > 0.5 else None
    return pairing


def _at_same_place(grid: Grid, part: Grid, port_type: str) -> dict[str, slice]:
    """The box of `grid` that holds all that `part` needs of it."""
    found = IndexMap.between(grid, part).snapped
    reach = 0.0 if found.is_exact else 0.5 - 1e-6
    reached = found.at(corners(np.full(3, -reach), found.new - 1 + reach))
    is_interpolated = not (found.is_exact or port_type in ("mask", "labels"))
    box = {}
    for dim, along in zip(SPACE, reached.T, strict=True):
        if dim in grid.axes:
            start = int(np.floor(along.min() + 0.5)) - is_interpolated
            stop = int(np.floor(along.max() + 0.5)) + 1 + is_interpolated
            box[dim] = slice(max(start, 0), min(stop, grid.sizes[dim]))
    # One that lies outside the region stays whole, for the planner to say so.
    return box if all(span.start < span.stop for span in box.values()) else {}
