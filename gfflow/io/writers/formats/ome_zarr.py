"""OME-Zarr 0.5.

The first image is the store's own, and masks and labels on its grid are its label images. Any other
array is an image in a group of its name. Scalars, tables and meshes are a dataset in "values".
"""

from collections.abc import Mapping
from colorsys import hsv_to_rgb
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import BATCH, SPACE, Grid, Region
from gfflow.core.spec import Spec
from gfflow.core.units import known
from gfflow.io import spec_text
from gfflow.io.pieces import pieces, slab
from gfflow.io.source import Source, Values
from gfflow.io.writers import pyramid
from gfflow.io.writers.formats import zarr_dataset
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import channel_names, stored_dtype
from gfflow.io.writers.zarr_shards import ZarrNode, needs_copy, write_array

VERSION = "0.5"
_LABELS = ("mask", "labels")
_COLOURS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")
_COLOURED_LABELS, _COLOURED_VOXELS = 5000, 128_000_000


def refusal(spec: Spec) -> str | None:
    if spec.is_array and len(spec.grid.dims) - len(spec.grid.batch) < 2:
        return "OME-Zarr needs two or three spatial axes. Write a plain .zarr."
    return None


def needs_scratch(job: WriteJob) -> bool:
    arrays = [_Plain(result) for result in job.results.values() if isinstance(result, Source)]
    return any(needs_copy(source, job.context.task_bytes) for source in arrays)


def write(job: WriteJob) -> None:
    root = ZarrNode(job.path)
    arrays = {name: r for name, r in job.results.items() if isinstance(r, Source)}
    main = min(arrays, key=lambda name: arrays[name].spec.port_type != "image")
    space = _space(arrays[main].spec.grid)
    labels = [
        name
        for name, source in arrays.items()
        if source.spec.port_type in _LABELS
        and _space(source.spec.grid) == space
        and len(arrays) > 1
    ]
    for name in labels:
        _write_image(
            job, root / "labels" / name, name, arrays[name], {"source": {"image": "../../"}}
        )
    if labels:
        (root / "labels").group({"ome": {"version": VERSION, "labels": labels}})
    for name, source in arrays.items():
        if name != main and name not in labels:
            is_reserved = name in ("labels", "values") or name.isdigit()
            _write_image(job, root / (f"{name}_" if is_reserved else name), name, source, {})
    if values := {name: r for name, r in job.results.items() if isinstance(r, Values)}:
        zarr_dataset.write_dataset(job, root / "values", values)
    _write_image(
        job, root, main, arrays[main], None if labels else {}, zarr_dataset.root_attrs(job)
    )


def _space(grid: Grid) -> Any:
    return grid.with_batch({}).sizes, grid.spacing, grid.origin


class _Plain(Source):
    """An array in a dtype that viewers take, with a field's components as channels."""

    def __init__(self, source: Source) -> None:
        self.source, spec = source, source.spec
        grid, self.chunks = spec.grid, source.chunks
        if spec.components:
            count = prod(spec.components) * grid.sizes.get("c", 1)
            names: Any = tuple(channel_names(spec) or ())
            grid = replace(grid.with_batch(grid.batch | {"c": count}), channels=names)
            self.chunks = None
        self.spec = Spec("image" if spec.components else spec.port_type, grid, stored_dtype(spec))
        self.sequential = source.sequential
        self.workspace = source.workspace + (16_000_000 if spec.components else 0)

    def fingerprint(self) -> str:
        return self.source.fingerprint()

    def read(self, region: Region) -> np.ndarray:
        spec = self.source.spec
        if not spec.components:
            return self.source.read(region).astype(self.spec.dtype, copy=False)
        axis, channels = self.spec.grid.dims.index("c"), spec.grid.sizes.get("c", 1)
        out = np.empty(boxes.shape_of(region), self.spec.dtype)
        # All components come with each read, so the reads are small.
        piece = list(slab(out.shape, 8_000_000 // spec.voxel_bytes))
        piece[axis] = 1
        for box in boxes.tiles(region, piece):
            component, channel = divmod(box[axis].start, channels)
            spans = dict(zip(self.spec.grid.dims, box, strict=True))
            spans["c"] = slice(channel, channel + 1)
            array = self.source.read(tuple(spans[dim] for dim in spec.grid.dims))
            part = array[np.unravel_index(component, spec.components)]
            out[boxes.within(box, region)] = part.reshape(boxes.shape_of(box))
        return out


def _write_image(
    job: WriteJob,
    group: ZarrNode,
    name: str,
    given: Source,
    as_label: Mapping[str, Any] | None,
    attributes: Mapping[str, Any] | None = None,
) -> None:
    """`as_label` is the metadata of a label image, for if it is a mask or labels."""
    source: Source = _Plain(given)
    spec = source.spec
    grids = pyramid.levels(spec.grid)
    for level, grid in enumerate(grids):
        if level:
            source = pyramid.Halved(
                group / str(level - 1), source.spec, grid, job.context.task_bytes
            )
        attrs = spec_text.to_attrs((source if level else given).spec)
        write_array(job, group / str(level), source, grid.dims, attrs)
    multiscale = {
        "name": name,
        "type": "mode" if spec.port_type in _LABELS else "mean",
        "axes": [_axis(spec.grid, dim) for dim in spec.grid.dims],
        "datasets": [
            {"path": str(level), "coordinateTransformations": _transformations(grid)}
            for level, grid in enumerate(grids)
        ],
    }
    ome: dict[str, Any] = {"version": VERSION, "multiscales": [multiscale]}
    if spec.port_type in _LABELS and as_label is not None:
        ome["image-label"] = {"version": VERSION, **as_label}
        is_mask = spec.port_type == "mask"
        if values := [1] if is_mask else job.once(partial(_label_values, group / "0")):
            ome["image-label"]["colors"] = list(map(_label_colour, values))
    elif spec.grid.channels:
        ome["omero"] = {"channels": _channels(job, group / str(len(grids) - 1), spec.grid)}
    group.group({"ome": ome, **(attributes or {})})


def _label_values(stored: ZarrNode) -> list[int]:
    """All labels but 0, or none if there are too many to list or to look through.

    The specification recommends a list of colours, and ome-zarr-models fails without one. But a
    viewer may hide the labels that a list leaves out, so it is whole or absent.
    """
    array, found = stored.opened(), {0}
    if array.size > _COLOURED_VOXELS:
        return []
    for window in pieces(boxes.whole(array.shape), array.chunks, 250_000):
        block = array[window].ravel()
        found.update(np.unique(block[1:][block[1:] != block[:-1]]).tolist(), block[:1].tolist())
        if len(found) > _COLOURED_LABELS:
            return []
    return sorted(found - {0}) or [1]


def _label_colour(value: int) -> dict[str, Any]:
    """Hues step by the golden angle, so that labels with close numbers differ clearly."""
    rgb = hsv_to_rgb(value * 0.618034 % 1, 0.75, 1.0)
    return {"label-value": value, "rgba": [*(round(255 * part) for part in rgb), 255]}


def _axis(grid: Grid, dim: str) -> dict[str, str]:
    if dim == "c":
        return {"name": dim, "type": "channel"}
    unit = known(grid.time_unit if dim == "t" else grid.unit)
    axis = {"name": dim, "type": "time" if dim == "t" else "space"}
    return axis | ({"unit": unit.word} if unit else {})


def _transformations(grid: Grid) -> list[dict[str, Any]]:
    dims = (*BATCH, *SPACE)
    scale = dict(zip(dims, (grid.time_step, 1.0, *grid.spacing), strict=True))
    offset = dict(zip(dims, (grid.time_origin, 0.0, *grid.origin), strict=True))
    return [
        {"type": "scale", "scale": [float(scale[dim]) for dim in grid.dims]},
        {"type": "translation", "translation": [float(offset[dim]) for dim in grid.dims]},
    ]


def _channels(job: WriteJob, top: ZarrNode, grid: Grid) -> list[dict[str, Any]]:
    """A channel's name comes only with a colour and a window, which is that of the top level."""
    names = grid.channels or ()
    return [
        {
            "label": name,
            "active": True,
            "color": _COLOURS[c % len(_COLOURS)] if len(names) > 1 else "FFFFFF",
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        for c, (name, (low, high)) in enumerate(
            zip(names, job.once(partial(_windows, top, grid)), strict=True)
        )
    ]


def _windows(top: ZarrNode, grid: Grid) -> list[tuple[float, float]]:
    array, windows = top.opened(), []
    if grid.is_rgb and array.dtype == np.uint8:
        return [(0, 255)] * grid.sizes["c"]
    for c in range(grid.sizes["c"]):
        values = array[(0, c) if "t" in grid.dims else c]
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        windows.append((low, high if high > low else low + 1))
    return windows
