"""The OME-XML of a TIFF file: which images it holds, and their calibration."""

from dataclasses import replace
from xml.etree import ElementTree

import tifffile

from gfflow.core.units import factor_between, in_one_unit, unit_of
from gfflow.io.readers.calibration import number, step_of, timed
from gfflow.io.readers.formats.tiff.structure import absent_files, missing_planes
from gfflow.io.readers.geometry import placed
from gfflow.io.readers.interface import StoredImage


def images_of(file: tifffile.TiffFile) -> dict[int, ElementTree.Element]:
    """The element Pixels of each of tifffile's series, by the number of its image.

    tifffile leaves out an image whose files are all missing.
    """
    root = ElementTree.fromstring(str(file.ome_metadata))
    listed = [e for e in root.iterfind("{*}Image/{*}Pixels") if e.find("{*}TiffData") is not None]
    images = dict(enumerate(listed))
    if len(images) != len(file.series):
        own = root.get("UUID", "")
        images = {k: e for k, e in images.items() if not absent_files(file, e, own)}
    if len(images) != len(file.series):
        raise missing_planes(file)
    return images


def described(found: StoredImage, file: tifffile.TiffFile, series: int) -> tuple[StoredImage, bool]:
    """`found` with its geometry and channel names, and whether that has a step along z."""
    pixels = list(images_of(file).values())[series]
    names = {dim: f"PhysicalSize{dim.upper()}" for dim in "xyz"}
    steps = {d: step for d, name in names.items() if (step := number(pixels.get(name)) or 0) > 0}
    if ("x" in steps) != ("y" in steps):  # pixels are square unless both are stated
        stated, other = "xy" if "x" in steps else "yx"
        steps[other], names[other] = steps[stated], names[stated]
    unit, factors = in_one_unit({dim: pixels.get(f"{names[dim]}Unit", "um") for dim in steps})
    steps = {dim: step * factors[dim] for dim, step in steps.items()}
    origin, times = {}, {}
    for plane in pixels.iterfind("{*}Plane"):
        z, c, t = (int(plane.get(f"The{dim}", 0)) for dim in "ZCT")
        rate = factor_between(plane.get("DeltaTUnit", "s"), "s")
        if not (z or c) and rate and (time := number(plane.get("DeltaT"))) is not None:
            times[t] = time * rate
        for dim in "" if z or c or t else "xyz":
            name = f"Position{dim.upper()}"
            own = plane.get(f"{name}Unit")
            # A stage's "reference frame" has no known scale.
            scale = factor_between(own, unit or own) if own else 1.0
            if scale and (position := number(plane.get(name))) is not None:
                origin[dim] = position * scale
    labels = [channel.get("Name") or "" for channel in pixels.iterfind("{*}Channel")]
    channels = tuple(labels) if labels and all(labels) else None
    found = replace(found, grid=placed(steps, origin, unit=unit, channels=channels))
    interval, time_unit = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
    planned = step_of(interval, time_unit, "s")
    recorded = timed(found, times, planned)
    if len(set(times.values())) > 1 and (recorded.grid.time_step != planned or recorded.notes):
        return recorded, "z" in steps
    if step := abs(number(interval) or 0):  # in the file's own unit
        grid = replace(found.grid, time_step=step, time_unit=unit_of(time_unit))
        found = replace(found, grid=grid)
    return found, "z" in steps
