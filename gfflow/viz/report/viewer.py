"""The report's slices and histograms. Arrays on one grid share a viewer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isqrt

import numpy as np

from gfflow.core.grid import Grid
from gfflow.io.source import Source
from gfflow.run.session import Session
from gfflow.viz.report import charts, pictures
from gfflow.viz.report.preview_voxels import Preview, View, lattice, views
from gfflow.viz.report.sampling import sample

PIXELS = 3_000_000
"""In all pictures together, counting a colour pixel as three. It bounds the file's size."""
MAX_EDGE = 768
MAX_LAYERS = 12
MAX_CHANNELS = 3


@dataclass
class Layer:
    """One input or output."""

    name: str
    source: Source
    is_input: bool
    colour: tuple[int, ...] | None = None
    """That of a mask."""
    pictures: list[str] = field(default_factory=list)
    """A data URL for each figure of the viewer."""
    windows: list[tuple[float, float]] = field(default_factory=list)
    histogram: str = ""
    sampled: int = 0

    @property
    def title(self) -> str:
        length = " (length)" * bool(self.source.spec.components)
        return f"{'input ' * self.is_input}{self.name}{length}"

    @property
    def is_overlay(self) -> bool:
        return self.source.spec.port_type in pictures.OVERLAYS

    @property
    def is_colour(self) -> bool:
        return self.source.spec.port_type == "image" and self.source.spec.grid.is_rgb

    @property
    def channels(self) -> int:
        return min(self.source.spec.grid.batch.get("c", 1), MAX_CHANNELS)


@dataclass
class Viewer:
    layers: list[Layer]
    figures: list[tuple[str, View]] = field(default_factory=list)

    @property
    def grid(self) -> Grid:
        return self.layers[0].source.spec.grid

    @property
    def channels(self) -> int:
        return max(1 if layer.is_colour else layer.channels for layer in self.layers)

    @property
    def before(self) -> int:
        return next((n for n, layer in enumerate(self.layers) if not layer.is_overlay), 0)

    @property
    def after(self) -> int:
        made = (n for n, each in enumerate(self.layers) if not (each.is_overlay or each.is_input))
        return next(made, self.before)

    @property
    def overlaid(self) -> int | None:
        """The overlay that is shown at first: labels before masks, and outputs before inputs."""
        overlays = [
            (each.is_input, each.colour is not None, n)
            for n, each in enumerate(self.layers)
            if each.is_overlay and n != self.before
        ]
        return min(overlays)[2] if overlays else None

    @property
    def split(self) -> int:
        """Where the right side starts, in percent. With one image, all of it gets the outlines."""
        return 0 if self.before == self.after and self.overlaid is not None else 50


def make_viewers(
    session: Session, inputs: Mapping[str, Source], outputs: Mapping[str, Source]
) -> list[Viewer]:
    """Read and draw the first time point of the first MAX_LAYERS arrays."""
    layers = [Layer(name, source, True) for name, source in inputs.items()][: MAX_LAYERS // 2]
    layers += [Layer(name, source, False) for name, source in outputs.items()]
    del layers[MAX_LAYERS:]
    masks = [layer for layer in layers if layer.source.spec.port_type == "mask"]
    for number, layer in enumerate(masks):
        layer.colour = pictures.MASK_COLOURS[number % len(pictures.MASK_COLOURS)]
    by_grid: dict[object, Viewer] = {}
    for layer in layers:
        grid = layer.source.spec.grid
        by_grid.setdefault((grid.axes, grid.extent), Viewer([])).layers.append(layer)
    count = sum(
        len(views(viewer.grid, 1)) * viewer.channels * (3 if layer.is_colour else 1)
        for viewer in by_grid.values()
        for layer in viewer.layers
    )
    edge = min(MAX_EDGE, isqrt(PIXELS // max(count, 1)))
    for viewer in by_grid.values():
        planes = views(viewer.grid, edge)
        for channel in range(viewer.channels):
            name = [f"c = {channel}"] * (viewer.channels > 1)
            viewer.figures += [(", ".join(filter(None, [*name, v.title])), v) for v in planes]
        for layer in viewer.layers:
            _draw(session, layer, planes, viewer.channels)
    return list(by_grid.values())


def _draw(session: Session, layer: Layer, planes: Sequence[View], channels: int) -> None:
    grid = layer.source.spec.grid
    spans = [view.spans for view in planes] + [lattice(grid)] * (not layer.is_overlay)
    read = sample(session, layer.source, [_pick(grid, each, layer.channels) for each in spans])
    # Channels first, and no other axis of length 1 before them.
    read = [array.reshape(layer.channels, -1) for array in read]
    if not layer.is_overlay:
        spread = read.pop()
        layer.windows = [*map(pictures.window, [spread] if layer.is_colour else spread)]
        colours = charts.RGB if layer.is_colour else charts.COLOURS
        layer.histogram, layer.sampled = charts.histogram(list(spread), colours), spread.shape[1]
    for wanted in range(channels):
        channel = 0 if layer.is_colour else min(wanted, layer.channels - 1)
        for view, voxels in zip(planes, read, strict=True):
            stack = voxels.reshape(-1, *view.shape)[:, :: -1 if view.is_flipped else 1]
            plane = np.moveaxis(stack, 0, -1) if layer.is_colour else stack[channel]
            if layer.is_overlay:
                picture = pictures.overlay(plane, layer.colour)
            else:
                picture = pictures.grey(plane, *layer.windows[channel])
            layer.pictures.append(pictures.data_url(picture))


def _pick(grid: Grid, spans: Mapping[str, slice], channels: int) -> Preview:
    spans = {"c": slice(0, channels, 1), **spans}
    return tuple(spans.get(dim, slice(0, 1, 1)) for dim in grid.dims)
