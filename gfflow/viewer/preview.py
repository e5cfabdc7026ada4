"""The part of an image that is in view, and a run on just that part."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.viewer.inputs import Choice

MOST_VOXELS = 4_000_000
"""A larger view is cut down to its middle."""
SLICES_AROUND = 4
"""A preview has this many slices on each side of the one in view."""
WIDEST_MARGIN = 32

Spans = dict[str, tuple[int, int]]
"""By axis, the first index and the one after the last."""


def part_in_view(choice: Choice, dims: Any, around: int = SLICES_AROUND) -> Spans:
    """`dims` are those of the viewer."""
    layer, sizes = choice.layer, choice.grid.sizes
    point = np.rint(layer.world_to_data(dims.point)).astype(int)
    corners = np.array(layer.corner_pixels, float)
    corners[1] += 1
    if layer.multiscale:
        corners *= layer.downsample_factors[layer.data_level]
    box = {}
    for k, dim in enumerate(choice.axes):
        if dim not in sizes:
            continue
        if k + dims.ndim - layer.ndim not in dims.displayed:
            reach = 0 if dim == "t" else around
            middle = min(max(point[k], 0), sizes[dim] - 1)
            start, stop = middle - reach, middle + reach + 1
        else:
            start, stop = corners[:, k] if dims.ndisplay == 2 else (0, sizes[dim])
        box[dim] = max(0, int(start)), min(sizes[dim], int(stop))
        if box[dim][1] - box[dim][0] < min(2, sizes[dim], stop - start + 1) and dim in "yx":
            raise InputError(f'"{choice.title}" is not in view. Move to it, and try again.')
    while prod(stop - start for start, stop in box.values()) > MOST_VOXELS:
        dim = max(box, key=lambda dim: box[dim][1] - box[dim][0])
        start, stop = box[dim]
        cut = max(1, (stop - start) // 16)
        box[dim] = start + cut, stop - cut
    return box


def box_text(box: Spans) -> str:
    """As --region takes it."""
    return ",".join(f"{dim}={start}:{stop}" for dim, (start, stop) in box.items())


def widened(box: Spans, grid: Grid, plan: Mapping[str, Any]) -> Spans:
    """`box` with the voxels around it that the filters of `plan` look at."""
    margins = dict.fromkeys(grid.axes, 0)
    for stage in plan["stages"]:
        halo = stage.get("halo") or [0]
        if len(halo) != len(margins):
            halo = [WIDEST_MARGIN if stage["kind"] == "iteration" else max(halo)] * len(margins)
        for dim, width in zip(grid.axes, halo, strict=True):
            margins[dim] = min(margins[dim] + width, WIDEST_MARGIN)
    return {
        dim: (max(0, start - margins.get(dim, 0)), min(grid.sizes[dim], stop + margins.get(dim, 0)))
        for dim, (start, stop) in box.items()
    }


def cropped(spec: Spec, array: Any, box: Spans) -> tuple[Spec, Any]:
    """The `box` of an array, which keeps its place."""
    grid = spec.grid
    starts = {dim: start for dim, (start, _) in box.items()}
    array = array[(..., *(slice(*box.get(dim, (0, n))) for dim, n in grid.sizes.items()))]
    origin: Any = np.add(grid.origin, np.multiply([starts.get(d, 0) for d in SPACE], grid.spacing))
    time = grid.time_origin + starts.get("t", 0) * grid.time_step
    shape = array.shape[len(spec.components) :]
    return replace(spec, grid=replace(grid, shape=shape, origin=origin, time_origin=time)), array
