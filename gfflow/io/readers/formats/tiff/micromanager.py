"""Micro-Manager's stacks and NDTiff: the summary of the acquisition, and the tags of each plane."""

from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from gfflow.io.readers.calibration import calibrated, number, spread, step_of, timed, with_stains
from gfflow.io.readers.formats.tiff.pages import Selection
from gfflow.io.readers.interface import ReadOptions, StoredImage

KINDS = ("mmstack", "ndtiff")
_PLANE_TAG = 51123


def _summary(file: tifffile.TiffFile) -> dict[str, Any]:
    summary = (file.micromanager_metadata or {}).get("Summary")
    return summary if isinstance(summary, dict) else {}


def _first(tags: dict[str, Any], *names: str) -> Any:
    """The names changed between versions."""
    return next(filter(None, map(tags.get, names)), None)


def planned_times(file: tifffile.TiffFile) -> int:
    return int(number(_summary(file).get("Frames")) or 0)


def position_names(file: tifffile.TiffFile, count: int) -> list[str]:
    listed = _first(_summary(file), "StagePositions", "InitialPositionList") or ()
    names = [str(_first(each, "label", "Label") or "") for each in listed if isinstance(each, dict)]
    return names if len(names) == count else [""] * count


def _plane_tags(frame: Any) -> dict[str, Any]:
    if not frame.offset:  # NDTiff's index leads straight to the pixels
        return {}
    handle = frame.parent.filehandle
    was_closed = handle.closed
    handle.open()
    try:
        handle.seek(frame.offset)
        tags = tifffile.TiffPage(frame.parent, index=0).tags.valueof(_PLANE_TAG)
    except tifffile.TiffFileError:
        tags = None
    finally:
        if was_closed:
            handle.close()
    return tags if isinstance(tags, dict) else {}


def described(
    found: StoredImage, file: tifffile.TiffFile, selection: Selection, options: ReadOptions
) -> StoredImage:
    """The tags for resolution are not used: they are rounded, and set even without calibration."""
    summary, frames = _summary(file), selection.frames(file)
    tags = summary | _plane_tags(frames[0])
    size = step_of(_first(tags, "PixelSizeUm", "PixelSize_um") or summary.get("PixelSize_um"))
    if not size and file.is_ome:
        pixels = ElementTree.fromstring(str(file.ome_metadata)).find("{*}Image/{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        size = step_of(stated.get("PhysicalSizeX"), stated.get("PhysicalSizeXUnit", "um"))
    steps = {"x": size, "y": size, "z": step_of(summary.get("z-step_um"))}
    found = with_stains(calibrated(found, steps, options), summary.get("ChNames") or ())
    if (axis := str(found.axes).find("t")) < 0:
        return found
    count, stride = found.voxels.shape[axis], len(frames)
    stride //= int(np.prod(found.voxels.shape[: axis + 1]))
    elapsed = {
        t: number(_plane_tags(frames[t * stride]).get("ElapsedTime-ms")) for t in spread(count)
    }
    times = {t: time / 1000 for t, time in elapsed.items() if time is not None}
    planned = step_of(_first(summary, "Interval_ms", "WaitInterval"), "ms", "s")
    return timed(found, times, None if summary.get("CustomIntervals_ms") else planned)
