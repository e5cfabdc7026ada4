"""Layers as the inputs of a graph."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from gfflow.core.grid import SPACE, Grid
from gfflow.core.spec import Spec
from gfflow.core.units import factor_between, known, unit_of
from gfflow.errors import InputError
from gfflow.io.opening import ReadOptions, open_source
from gfflow.io.readers.interface import COLOURS
from gfflow.io.source import Source
from gfflow.io.xarray.conversion import to_dataset
from gfflow.run.inputs import open_inputs
from gfflow.viewer.layers import File, Origin
from gfflow.viewer.placement import AXES, Placement

_COPIED_BYTES = 256_000_000
"""Smaller labels are copied for a run, so that the user may go on painting."""


@dataclass(frozen=True)
class Choice:
    """An image or labels layer, or all channels of the file that it comes from."""

    layer: Any
    has_all_channels: bool = False

    @property
    def title(self) -> str:
        if self.has_all_channels and (origin := self._origin) and origin.all_channels:
            path, series = origin.all_channels.path, origin.all_channels.options.series
            name = path.replace("\\", "/").rstrip("/").rpartition("/")[2]
            return f"all channels of {name} {series or ''}".strip()
        return str(self.layer.name)

    @property
    def is_labels(self) -> bool:
        return hasattr(self.layer, "selected_label")

    def is_of_same_image(self, other: "Choice") -> bool:
        """Whether the two are one layer, or channels of one file."""
        whole, others = (replace(each, has_all_channels=True).file for each in (self, other))
        return self.layer is other.layer or (whole is not None and whole == others)

    @property
    def _array(self) -> Any:
        return self.layer.data[0] if self.layer.multiscale else self.layer.data

    @property
    def _origin(self) -> Origin | None:
        """None for a layer of another reader, and for ours with data of another shape."""
        origin = self.layer.metadata.get("gfflow")
        if not isinstance(origin, Origin):
            return None
        shape = tuple(origin.grid.sizes.get(dim, 1) for dim in origin.axes)
        if self.layer.ndim != len(shape) or self._array.shape[: len(shape)] != shape:
            return None
        is_file = getattr(self._array, "name", None) == origin.array_name
        return origin if is_file else Origin(origin.grid, origin.axes)

    @property
    def axes(self) -> tuple[str, ...]:
        """From its origin, from its axis labels, or else the last ones of t, z, y, x."""
        if origin := self._origin:
            return origin.axes
        if self.layer.ndim > len(AXES):
            raise InputError(
                f'The layer "{self.title}" has {self.layer.ndim} axes. Split its channels into '
                "layers, or open its file with gfflow."
            )
        labels = tuple(str(label).lower() for label in self.layer.axis_labels)
        return labels if labels == tuple(d for d in AXES if d in labels) else AXES[-len(labels) :]

    @property
    def grid(self) -> Grid:
        """With the scale that the layer has now as its spacing."""
        layer, axes, origin = self.layer, self.axes, self._origin
        steps = dict(zip(axes, np.abs(layer.scale).tolist(), strict=True))
        unit = unit_of(str(layer.units[-1]))
        if origin:
            grid = origin.grid
            old = dict(zip(SPACE, grid.spacing, strict=True))
            factor = factor_between(grid.unit, unit) or 1
            is_same = all(np.isclose(steps[d], old[d] * factor, atol=0) for d in grid.axes)
            if is_same and (unit is None or known(grid.unit)):
                return grid
        else:
            sizes = dict(zip((*axes, "c"), self._array.shape, strict=False))
            dims = tuple(dim for dim in "tczyx" if dim in sizes)
            starts = dict(zip(axes, layer.translate, strict=True))
            start: Any = tuple(starts.get(dim, 0) for dim in SPACE)
            grid = Grid(
                dims,
                tuple(sizes[dim] for dim in dims),
                origin=start,
                time_step=steps.get("t", 1),
                channels=COLOURS[: sizes["c"]] if "c" in sizes else None,
            )
        spacing: Any = tuple(steps.get(d, n) for d, n in zip(SPACE, grid.spacing, strict=True))
        return replace(grid, spacing=spacing, unit=unit)

    @property
    def file(self) -> File | None:
        if (origin := self._origin) is None:
            return None
        file = origin.all_channels if self.has_all_channels else origin.file
        if file is None or (grid := self.grid) == origin.grid:
            return file
        steps = [f"{grid.spacing[k]:.12g}" for k, dim in enumerate(SPACE) if dim in grid.dims]
        spacing: Any = ",".join(steps) + (grid.unit or "")
        return File(file.path, replace(file.options, spacing=spacing))

    def open(self, port_type: str | None, beside: Placement | None = None) -> Source:
        """A layer that does not know where it lies is put where it covers `beside`."""
        if file := self.file:
            options = file.options
            if options.channel:
                options = replace(options, channel={"image": options.channels[None]})
            types: Any = {"image": port_type}
            return open_inputs(types, {"image": file.path}, ["image"], options)["image"]
        array, axes, grid = self._array, self.axes, self.grid
        if beside and not self._origin:
            grid = beside.grid_of(Placement.of_layer(self.layer, axes, grid))
        if not isinstance(array, np.ndarray | da.Array):
            array = da.from_array(array, name=False)
        elif self.is_labels and array.nbytes <= _COPIED_BYTES:
            array = array.copy()
        array = array[tuple(slice(None) if dim in grid.dims else 0 for dim in axes)]
        array = np.moveaxis(array, -1, grid.dims.index("c")) if "c" in grid.dims else array
        spec = Spec("labels" if self.is_labels else "image", grid, array.dtype)
        return open_source(to_dataset({"image": (spec, array)})["image"], ReadOptions(), port_type)


def choices_among(layers: Iterable[Any]) -> list[Choice]:
    """What an input may be given. All channels of a file come before its first one."""
    choices: list[Choice] = []
    files: list[File | None] = [None]
    for layer in layers:
        if hasattr(layer, "rgb") or hasattr(layer, "selected_label"):
            if (whole := Choice(layer, has_all_channels=True)).file not in files:
                files.append(whole.file)
                choices.append(whole)
            choices.append(Choice(layer))
    return choices


def open_choices(
    chosen: Mapping[str, Choice], port_types: Mapping[str, str]
) -> tuple[dict[str, Source], Placement | None]:
    """The source of each input, and the frame of the first, in which results are placed."""
    sources: dict[str, Source] = {}
    frame = None
    for name, choice in chosen.items():
        sources[name] = choice.open(port_types[name], frame)
        frame = frame or Placement.of_layer(choice.layer, choice.axes, sources[name].spec.grid)
    return sources, frame
