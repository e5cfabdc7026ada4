"""Whose metadata describe a TIFF file, and those of ImageJ and of the standard tags."""

from dataclasses import replace
from math import floor, isclose
from typing import Any
from xml.etree import ElementTree

import tifffile

from gfflow.core.grid import Grid
from gfflow.core.units import factor_between, in_one_unit, unit_of
from gfflow.io import spec_text
from gfflow.io.readers.calibration import number, with_stains
from gfflow.io.readers.embedded_spec import restored
from gfflow.io.readers.formats.tiff import instruments, micromanager, ome
from gfflow.io.readers.formats.tiff.pages import Selection
from gfflow.io.readers.geometry import placed, without_z
from gfflow.io.readers.interface import ReadOptions, StoredImage

_SCREEN_DPI = (1, 72, 96)
"""What programs write when they know nothing."""
_PRINT_DPI = (*_SCREEN_DPI, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200, 2400)
_FINEST_PRINT = 1200
_MICRONS = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}
"""In one ResolutionUnit."""


def described(
    found: StoredImage, file: tifffile.TiffFile, selection: Selection, options: ReadOptions
) -> StoredImage:
    """`found` with the file's flavour and geometry."""
    series = file.series[selection.series or 0]
    page, has_z = series.keyframe, False
    if series.kind in micromanager.KINDS:
        found = replace(found, format="Micro-Manager TIFF")
        return micromanager.described(found, file, selection, options)
    if series.kind == "ome":
        found, has_z = ome.described(replace(found, format="OME-TIFF"), file, selection.series or 0)
    elif file.is_imagej:
        grid, has_z = _imagej(file.imagej_metadata or {}, page)
        found = replace(found, format="ImageJ TIFF", grid=grid)
    elif own := instruments.described(found, file, series, options):
        return own
    else:
        found = _plain(replace(found, format="BigTIFF" if file.is_bigtiff else "TIFF"), page)
        if "<OME" in (text := page.description):
            ElementTree.fromstring(text[text.index("<") :])  # raises if that is why
            note = "The OME metadata do not describe these pages, so it is read as a plain TIFF."
            found = found.noted(note)
    spec = page.tags.valueof(spec_text.TIFF_TAG)
    if not spec and found.format in ("OME-TIFF", "ImageJ TIFF"):
        found = with_stains(_unless_for_print(found), found.grid.channels or ())
    lengths = dict(zip(found.axes or "", found.voxels.shape, strict=True))
    if not has_z and lengths.get("z", 1) > 1:
        found = without_z(found, options, keep=file.is_imagej)
    return (spec and restored(found, {spec_text.KEY: spec})) or found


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


def _is_for_print(dpi: float, unit: str | None) -> bool:
    """Whether a resolution is that of a screen or a printer. `unit` is the one it is stated in."""
    if unit == "inch":
        return dpi <= _FINEST_PRINT or round(dpi) in _PRINT_DPI
    if unit == "cm":  # some programs round it to whole pixels per centimetre
        whole = {cut(each / 2.54) or 1 for each in _PRINT_DPI for cut in (floor, round)}
        if any(isclose(dpi / 2.54, each, rel_tol=1e-6) for each in whole):
            return True
    return any(isclose(dpi, each, rel_tol=5e-4) for each in _PRINT_DPI[1:])


def _without_dpi(found: StoredImage, dpi: float) -> StoredImage:
    grid = replace(found.grid, spacing=(1, 1, 1), origin=(0, 0, 0), unit=None)
    if round(dpi) in _SCREEN_DPI or dpi < 3:
        return replace(found, grid=grid)
    note = (
        f"The resolution of {dpi:.0f} dpi is taken as one for printing, and not as the size of a "
        "pixel. If it is true, give it with --spacing."
    )
    return replace(found, grid=grid, notes=(*found.notes, note))


def _unless_for_print(found: StoredImage) -> StoredImage:
    """ImageJ and Bio-Formats turn the dpi of a picture into a calibration when they open it."""
    unit = found.grid.unit
    if not (inches := factor_between(unit, "inch")) or found.grid.spacing[1:] == (1, 1):
        return found
    dpi = 1 / (inches * found.grid.spacing[2])
    # In a smaller unit, only an exact match is no accident.
    is_exact = any(isclose(dpi, each, rel_tol=2e-6) for each in _PRINT_DPI[1:] if 25400 % each)
    is_print = _is_for_print(dpi, unit) if unit in ("inch", "cm") else is_exact
    return _without_dpi(found, dpi) if is_print else found


def _plain(found: StoredImage, page: Any) -> StoredImage:
    steps, unit = _resolution(page), page.tags.valueof("ResolutionUnit", 2)
    if len(steps) < 2:
        return found
    dpi = _MICRONS[2] / _MICRONS.get(unit, _MICRONS[2]) / steps["x"]
    if unit not in (4, 5) and _is_for_print(dpi, {2: "inch", 3: "cm"}.get(unit)):
        return _without_dpi(found, dpi)
    if unit not in _MICRONS:
        return replace(found, grid=placed(steps))
    steps = {dim: float(f"{step * _MICRONS[unit]:.8g}") for dim, step in steps.items()}
    return replace(found, grid=placed(steps, unit="um"))


def _imagej(tags: dict[str, Any], page: Any) -> tuple[Grid, bool]:
    """ImageJ gives y and z a unit only if it is not that of x, and z a step only if it is not 1."""
    unit, factors = in_one_unit({dim: tags.get(f"{dim}unit".lstrip("x")) for dim in "xyz"})
    steps, tagged = _resolution(page), {2: "inch", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"))
    if "unit" not in tags:
        unit = tagged or unit
    elif (unit, tagged) == ("um", "cm"):  # as Micro-Manager writes it, and ImageJ reads it
        steps = {dim: float(f"{step * _MICRONS[3]:.8g}") for dim, step in steps.items()}
        if steps.get("x") == _MICRONS[3]:  # one pixel to the centimetre stands for no calibration
            steps, unit = {}, None
    steps["z"] = abs(number(tags.get("spacing")) or 1.0)
    steps = {dim: step * factors[dim] for dim, step in steps.items()}
    origin = {dim: -float(tags.get(f"{dim}origin", 0)) * steps[dim] + 0.0 for dim in steps}
    more = {}
    if interval := abs(number(tags.get("finterval")) or 0):
        steps["t"], more["time_unit"] = interval, unit_of(tags.get("tunit", "s"))
    return placed(steps, origin, unit=unit, **more), "spacing" in tags
