"""Spacing, origin, time step and channel names in OME, ImageJ, LSM and plain TIFF files."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import tifffile

from gfflow.core.grid import Grid
from gfflow.core.units import in_one_unit, unit_of
from gfflow.io import spec_text
from gfflow.io.readers.embedded_spec import restored
from gfflow.io.readers.geometry import placed, without_z
from gfflow.io.readers.interface import ReadOptions, StoredImage

_SCREEN_DPI = (1, 72, 96)
"""What programs write when they know nothing."""
_MICRONS = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}
"""In one ResolutionUnit."""


def described(
    found: StoredImage, file: tifffile.TiffFile, number: int, options: ReadOptions
) -> StoredImage:
    """`found` with the file's flavour and geometry."""
    series = file.series[number]
    name = "BigTIFF" if file.is_bigtiff else "TIFF"
    if series.kind == "ome":
        name, (grid, has_z) = "OME-TIFF", _ome(str(file.ome_metadata), number)
    elif file.is_imagej:
        name, (grid, has_z) = "ImageJ TIFF", _imagej(file.imagej_metadata or {}, series.keyframe)
    elif file.is_lsm:
        sizes: Any = file.lsm_metadata
        steps = {dim: 1e6 * sizes[f"VoxelSize{dim.upper()}"] or 1.0 for dim in "xyz"}
        name, grid, has_z = "LSM", placed(steps, unit="um"), True
    else:
        grid, has_z = _plain(series.keyframe), False
    notes: tuple[str, ...] = ()
    lengths = dict(zip(found.axes or "", found.voxels.shape, strict=True))
    if not has_z and lengths.get("z", 1) > 1:
        grid, notes = without_z(grid, options, keep=file.is_imagej)
    if name in ("TIFF", "BigTIFF") and "<OME" in (text := series.keyframe.description):
        ElementTree.fromstring(text[text.index("<") :])  # raises if that is why
        notes += ("The OME metadata do not describe these pages, so it is read as a plain TIFF.",)
    found = replace(found, format=name, grid=grid, notes=notes)
    own = series.keyframe.tags.valueof(spec_text.TIFF_TAG)
    return (own and restored(found, {spec_text.KEY: own})) or found


def calibration(file: tifffile.TiffFile) -> tuple[float, float] | None:
    """The slope and intercept by which ImageJ calibrates values, as it does for signed ones."""
    tags = file.imagej_metadata or {}
    line = float(tags.get("c1", 1)), float(tags.get("c0", 0))
    return line if tags.get("cf") == 0 and line != (1, 0) else None


def _resolution(page: Any) -> dict[str, float]:
    """The size of a pixel. The tags hold pixels per unit, as fractions."""
    steps = {}
    for dim in "xy":
        pixels, units = page.tags.valueof(f"{dim.upper()}Resolution", (0, 0))[:2]
        if pixels > 0 and units > 0:
            steps[dim] = float(f"{units / pixels:.9g}")
    return steps


def _plain(page: Any) -> Grid:
    steps, unit = _resolution(page), page.tags.valueof("ResolutionUnit", 2)
    if len(steps) < 2 or (unit == 2 and round(1 / steps["x"]) in _SCREEN_DPI):
        return placed({})
    if unit not in _MICRONS:
        return placed(steps)
    return placed({d: float(f"{s * _MICRONS[unit]:.8g}") for d, s in steps.items()}, unit="um")


def _imagej(tags: dict[str, Any], page: Any) -> tuple[Grid, bool]:
    """ImageJ gives y and z a unit only if it is not that of x, and z a step only if it is not 1."""
    unit, factors = in_one_unit({dim: tags.get(f"{dim}unit".lstrip("x")) for dim in "xyz"})
    if "unit" not in tags:
        unit = {2: "inch", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"), unit)
    steps = _resolution(page) | {"z": abs(float(tags.get("spacing", 1))) or 1.0}
    steps = {dim: step * factors[dim] for dim, step in steps.items()}
    origin = {dim: -float(tags.get(f"{dim}origin", 0)) * steps[dim] + 0.0 for dim in steps}
    more = {}
    if interval := float(tags.get("finterval", 0)):
        steps["t"], more["time_unit"] = interval, unit_of(tags.get("tunit", "s"))
    return placed(steps, origin, unit=unit, **more), "spacing" in tags


def _ome(text: str, number: int) -> tuple[Grid, bool]:
    images = ElementTree.fromstring(text).findall("{*}Image/{*}Pixels")
    pixels = [image for image in images if image.find("{*}TiffData") is not None][number]
    names = {dim: f"PhysicalSize{dim.upper()}" for dim in "xyz"}
    steps = {d: step for d, name in names.items() if (step := float(pixels.get(name, 0))) > 0}
    unit, factors = in_one_unit({dim: pixels.get(f"{names[dim]}Unit", "um") for dim in steps})
    steps = {dim: step * factors[dim] for dim, step in steps.items()}
    origin, more = {}, {}
    for plane in pixels.iterfind("{*}Plane"):
        if any(int(plane.get(f"The{dim}", 0)) for dim in "ZCT"):
            continue
        for dim in "xyz":
            name = f"Position{dim.upper()}"
            # A stage's "reference frame" has no known scale.
            if name in plane.attrib and plane.get(f"{name}Unit") != "reference frame":
                _, factors = in_one_unit({"x": unit, "y": plane.get(f"{name}Unit")})
                origin[dim] = float(plane.attrib[name]) * factors["y"]
    if interval := float(pixels.get("TimeIncrement", 0)):
        steps["t"], more["time_unit"] = interval, unit_of(pixels.get("TimeIncrementUnit", "s"))
    labels = [channel.get("Name") for channel in pixels.iterfind("{*}Channel")]
    channels = tuple(labels) if labels and all(labels) else None
    return placed(steps, origin, unit=unit, channels=channels, **more), "z" in steps
