"""Images, labels, tables and meshes as the data and arguments of napari's layers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io.opening import ReadOptions
from gfflow.io.source import Values
from gfflow.io.tabular import columns_of
from gfflow.viewer.placement import AXES, Placement

LARGEST_EDGE = 8192
"""A larger plane gets a pyramid of every second, fourth, … voxel, if its file has none."""
_SAMPLED_EDGE = 512
_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


class LayerData(NamedTuple):
    data: Any
    arguments: dict[str, Any]
    type: str


@dataclass(frozen=True)
class File:
    """How `gfflow run` would read the voxels of a layer."""

    path: str
    options: ReadOptions


@dataclass(frozen=True)
class Origin:
    """What a layer of ours keeps in `metadata["gfflow"]`."""

    grid: Grid
    axes: tuple[str, ...]
    file: File | None = None
    all_channels: File | None = None
    """If the layer is one of several channels."""
    array_name: str | None = None
    """That of the Dask array which reads `file`. Other data in the layer no longer are the file."""


def array_layers(
    name: str, spec: Spec, levels: Sequence[Any], frame: Placement, file: File | None = None
) -> list[LayerData]:
    """A layer for each channel and component. `levels` are NumPy or Dask arrays, finest first."""
    grid, placed = spec.grid, frame.placed(spec.grid)
    is_image = spec.port_type not in ("mask", "labels")
    is_rgb = spec.port_type == "image" and grid.is_rgb and spec.dtype == np.uint8
    count = 1 if is_rgb else grid.sizes.get("c", 1)
    own = grid if is_rgb else grid.with_batch({d: n for d, n in grid.batch.items() if d != "c"})
    layers: list[LayerData] = []
    for *component, c in product(*map(range, spec.components), range(count)):
        channel = None if is_rgb else c
        arrays = [_arranged(level[(*component, ...)], grid, placed, channel) for level in levels]
        arrays = arrays if arrays[1:] else _strided(arrays[0], len(placed.axes))
        words = [name, "".join(grid.axes[k] for k in component)]
        words += [grid.channels[c] if grid.channels else f"channel {c}"] * (count > 1)
        origin = Origin(own, placed.axes)
        if file and not component:
            part = _one_channel(file, c) if count > 1 else file
            origin = Origin(own, placed.axes, part, file if count > 1 else None, arrays[0].name)
        arguments = placed.arguments() | {
            "name": " ".join(filter(None, words)),
            "metadata": {"gfflow": origin},
            "multiscale": len(arrays) > 1,
            "visible": not any(component),
        }
        if is_image:
            limits = (0, 255) if is_rgb else _limits(arrays[-1])
            arguments |= {"rgb": is_rgb, "contrast_limits": limits}
        if is_image and count > 1:
            colours = ("red", "green", "blue", "gray") if grid.is_rgb else _COLOURS
            # The first channel hides what lies below, such as the image that it was made from.
            blending = "additive" if c else "translucent_no_depth"
            arguments |= {"colormap": colours[c % len(colours)], "blending": blending}
        data = arrays if arrays[1:] else arrays[0]
        layers.append(LayerData(data, arguments, "image" if is_image else "labels"))
    if is_image and grid.is_rgb:
        _share_limits(layers)
    return layers


def _share_limits(layers: Sequence[LayerData]) -> None:
    """Red, green and blue keep their balance only under one contrast."""
    lows, highs = zip(*(layer.arguments["contrast_limits"] for layer in layers), strict=True)
    for layer in layers:
        layer.arguments["contrast_limits"] = min(lows), max(highs)


def _one_channel(file: File, number: int) -> File:
    picked = file.options.channels.get(None)
    return File(file.path, replace(file.options, channel=picked[number] if picked else number))


def _arranged(array: Any, grid: Grid, frame: Placement, channel: int | None) -> Any:
    """`array` with the axes of `frame`. With no `channel`, the colours come last."""
    if "c" in grid.dims:
        array = np.moveaxis(array, grid.dims.index("c"), -1)
        array = array if channel is None else array[..., channel]
    array = array[tuple(slice(None) if dim in grid.dims else None for dim in frame.axes)]
    return array.astype("uint8") if array.dtype == bool else array


def _strided(array: Any, ndim: int) -> list[Any]:
    levels, edge = [array], max(array.shape[ndim - 2 : ndim])
    while edge > LARGEST_EDGE and edge >> len(levels) >= LARGEST_EDGE // 8:
        every = slice(None, None, 2 ** len(levels))
        levels.append(array[(*[slice(None)] * (ndim - 2), every, every)])
    return levels


def _limits(array: Any) -> tuple[float, float]:
    """The range of the values in the middle of the image. napari would read more to find it."""
    *outer, height, width = array.shape
    starts = [max(0, (n - _SAMPLED_EDGE) // 2) for n in (height, width)]
    window = (*(n // 2 for n in outer), *(slice(at, at + _SAMPLED_EDGE) for at in starts))
    is_small = isinstance(array, np.ndarray) and array.size <= 2**26
    sample = array if is_small else np.asarray(array[window])
    sample = sample[np.isfinite(sample)]
    low, high = (float(sample.min()), float(sample.max())) if sample.size else (0.0, 0.0)
    return low, high if high > low else low + max(1, abs(low))


def table_layers(name: str, table: Values, frame: Placement) -> Iterator[LayerData]:
    """A point for each row, if the table has positions. All columns are the points' features."""
    columns = columns_of(table, with_unit=False)
    prefix = next((p for p in ("centroid_", "") if {f"{p}x", f"{p}y"} <= columns.keys()), None)
    if prefix is None or not len(columns[f"{prefix}x"]):
        return
    rows = pd.DataFrame(columns)
    positions = rows.reindex(columns=[prefix + dim for dim in "xyz"], fill_value=0).to_numpy(float)
    is_placed = np.isfinite(positions).all(axis=1)
    times = rows.get("t_index", rows.get("t")) if "t" in table.spec.grid.dims else None
    points, arguments = _points(table.spec.grid, positions, times, frame)
    style = {"size": 4, "face_color": "yellow", "border_width": 0}
    features = rows[is_placed].reset_index(drop=True)
    yield LayerData(
        points[is_placed], arguments | style | {"name": name, "features": features}, "points"
    )


def mesh_layers(name: str, meshes: Values, frame: Placement) -> Iterator[LayerData]:
    """Triangles become a surface, and line segments become vectors."""
    parts = columns_of(meshes)
    faces = parts["faces"]
    if not len(faces):
        return
    points, arguments = _points(meshes.spec.grid, parts["vertices"], parts.get("t"), frame)
    arguments["name"] = name
    if faces.shape[1] == 3:
        # napari lights a layer with a negative scale from behind.
        signs = np.sign(arguments["scale"])
        style: dict[str, Any] = {"shading": "smooth", "scale": signs * arguments["scale"]}
        yield LayerData((points * signs, faces), arguments | style, "surface")
    else:
        starts, ends = points[faces.T]
        style = {"vector_style": "line", "edge_width": 0.4, "edge_color": "yellow"}
        yield LayerData(np.stack([starts, ends - starts], axis=1), arguments | style, "vectors")


def _points(
    grid: Grid, positions: np.ndarray, times: Any, frame: Placement
) -> tuple[np.ndarray, dict[str, Any]]:
    """Positions as indices of the image, so that napari's sliders keep their steps."""
    axes = frame.axes if times is not None else tuple(dim for dim in frame.axes if dim != "t")
    indices = frame.indices(grid, positions, 0 if times is None else np.asarray(times))
    indices[:, 0] = indices[:, 0].round(6)  # napari picks a surface's time point by equality
    return indices[:, [AXES.index(dim) for dim in axes]], replace(frame, axes=axes).arguments()


def result_layers(name: str, spec: Spec, data: Any, frame: Placement) -> list[LayerData]:
    """The layers of any output. A scalar has none."""
    if spec.is_array:
        return array_layers(name, spec, [data], frame)
    makers = {"table": table_layers, "mesh": mesh_layers}
    return list(makers[spec.port_type](name, data, frame)) if spec.port_type in makers else []
