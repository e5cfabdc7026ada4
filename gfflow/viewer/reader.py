"""Opening a file as lazy layers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from gfflow.errors import warn
from gfflow.io.opening import ReadOptions, open_source
from gfflow.io.parts import pick_channels
from gfflow.io.pyramids import coarser_levels
from gfflow.io.readers.dispatch import may_read
from gfflow.io.readers.errors import SeveralImages
from gfflow.io.source import Source
from gfflow.io.xarray.lazy_array import as_dask
from gfflow.viewer.layers import File, LayerData, array_layers
from gfflow.viewer.placement import Placement

MOST_IMAGES = 12
"""Of a file with several images, such as a plate, this many are opened."""
_TILE_EDGE = 2048


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    """What napari calls to ask whether gfflow reads a path. A list is a stack of files."""
    first, *others = [path] if isinstance(path, str | os.PathLike) else path
    name = os.fsdecode(first)
    return None if others or not may_read(name) else lambda _: read(name, ReadOptions())


def read(path: str, options: ReadOptions) -> list[LayerData]:
    """The layers of all images at `path`. Of each, only a sample is read, to set its contrast."""
    try:
        return _image(path, options, _title(path))
    except SeveralImages as error:
        if options.series or "::" in path:
            raise
        choices = list(error.choices)
    if len(choices) > MOST_IMAGES:
        warn(
            f"{path}: holds {len(choices)} images, of which the first {MOST_IMAGES} are opened. "
            "Open another with: gfflow view FILE --series ID"
        )
    layers = []
    for number, choice in enumerate(choices[:MOST_IMAGES]):
        for layer in _image(path, replace(options, series=choice), f"{_title(path)} {choice}"):
            layer.arguments["visible"] &= not number
            layers.append(layer)
    return layers


def _title(path: str) -> str:
    return os.path.basename(path.rstrip("/\\")) or path


def _image(path: str, options: ReadOptions, name: str) -> list[LayerData]:
    source = open_source(path, options)
    for note in source.notes:
        warn(note, 2)
    levels = [] if options.region else coarser_levels(path, options.whole)
    if options.channel:
        levels = [pick_channels(level, options.channels[None], name) for level in levels]
    spec = source.spec
    arrays = [
        _lazy(source),
        *(_lazy(each) for each in levels if each.spec.grid.dims == spec.grid.dims),
    ]
    layers = array_layers(name, spec, arrays, Placement.of(spec.grid), File(path, options))
    # The label images of an OME-Zarr store. A region counts in the voxels of the image alone.
    marked = getattr(source, "details", {}).get("labels")
    if marked and not (options.region or options.axes or "::" in path):
        for part in marked.split(", "):
            inner = replace(
                options, channel=None, series=f"{options.series or ''}/{part}".lstrip("/")
            )
            layers += _image(path, inner, part.removeprefix("labels/"))
    return layers


def _lazy(source: Source) -> Any:
    """In chunks that are thin along z, since napari shows a slice at a time."""
    grid = source.spec.grid
    stored = dict(zip(grid.dims, source.chunks or [1] * len(grid.dims), strict=True))
    edges = []
    for dim, length in zip(grid.axes, grid.extent, strict=True):
        wanted = 1 if dim not in grid.axes[-2:] else length if source.sequential else _TILE_EDGE
        edges.append(min(length, max(1, wanted // stored[dim]) * stored[dim]))
    return as_dask(source, source.spec, tuple(edges))
