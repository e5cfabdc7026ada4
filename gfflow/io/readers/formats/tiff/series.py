"""TIFF through tifffile: plain, BigTIFF, tiled, ImageJ, OME, and what instruments write."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile

from gfflow.io.readers.formats.tiff import images, metadata
from gfflow.io.readers.formats.tiff.pages import PageVoxels, Selection, pages_of
from gfflow.io.readers.formats.tiff.structure import strictly
from gfflow.io.readers.interface import InFiles, ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Raw, Scaled

_LETTERS = dict(zip("TCZYXS", "tczyxs", strict=True))
_COLOURED = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with strictly(path) as file:
        image = images.chosen(path, file, part)
        selection, shape = image.selection, image.shape
        series = file.series[selection.series or 0]
        first = series.keyframe
        is_whole = selection.series is not None and not selection.kept
        if is_whole and not series.is_multifile and series.dataoffset is not None:
            holder = os.path.abspath(first.parent.filehandle.path)
            dtype = np.dtype(file.byteorder + series.dtype.char)
            voxels: InFiles = Raw(holder, series.dataoffset, shape, dtype)
        else:
            voxels = PageVoxels(path, selection, shape, pages_of(file, selection))
        letters, notes = _letters(image.axes, series)
        paths = tuple(dict.fromkeys((path, *voxels.files, *images.files_of(file))))
        found = StoredImage("TIFF", voxels, letters, paths=paths)
        if not image.is_preview:
            found = metadata.described(found, file, selection, options)
        if (line := metadata.calibration(file)) is not None:
            found = replace(found, voxels=Scaled(found.voxels, *line))
        details = {"compression": getattr(first.compression, "name", "unknown").lower()}
        return replace(found, notes=image.notes + notes + found.notes, details=details)


def _letters(axes: str, series: Any) -> tuple[str, tuple[str, ...]]:
    page, notes = series.keyframe, []
    letters = "".join(_LETTERS.get(axis, "?") for axis in axes)
    if letters.count("?") == 1 and "z" not in letters and axes[letters.index("?")] in "QI":
        letters = letters.replace("?", "z")
    colours = page.photometric
    is_converted = colours == tifffile.PHOTOMETRIC.YCBCR and page.compression in (6, 7)
    is_composite = (page.parent.imagej_metadata or {}).get("mode") == "composite"
    is_rgb = colours == tifffile.PHOTOMETRIC.RGB or is_converted
    if not is_rgb or (is_composite and "c" not in letters):
        letters = letters.replace("s", "c")
    elif letters == "syx" and series.kind == "shaped":
        notes.append("The file marks its planes as colours. If they are slices, use --axes zyx.")
    if colours == tifffile.PHOTOMETRIC.MINISWHITE and series.dtype != bool:
        notes.append("The file shows low values as white. They are read as stored, not inverted.")
    if colours == tifffile.PHOTOMETRIC.PALETTE and not page.parent.is_imagej:
        notes.append("The values are indices into the file's palette, which is not applied.")
    if page.tags.valueof("Orientation", 1) > 1:
        notes.append("The tag Orientation is not applied: rows and columns are as stored.")
    if colours in _COLOURED and page.is_tiled and not page.nodata and 0 in page.databytecounts:
        notes.append("Some tiles were not stored, as where a slide is empty. They are black.")
    return letters, tuple(notes)


@dataclass(frozen=True)
class _Level(Selection):
    level: int = 0

    def frames(self, file: tifffile.TiffFile) -> list[Any]:
        return list(file.series[self.series or 0].levels[self.level])


def coarser_voxels(path: str, part: str | None) -> list[Voxels]:
    """The levels of a pyramid after the finest, from fine to coarse and with its axes."""
    with strictly(path) as file:
        image = images.chosen(path, file, part)
        if image.selection.series is None or image.selection.kept:
            return []
        finest, *others = file.series[image.selection.series].levels
        lead = image.shape[: len(image.shape) - len(finest.keyframe.shape)]
        found: list[Voxels] = []
        for number, level in enumerate(others, 1):
            if len(level) == len(finest) and level.keyframe.axes == finest.keyframe.axes:
                selection = _Level(image.selection.series, level=number)
                shape = (*lead, *level.keyframe.shape)
                found.append(PageVoxels(path, selection, shape, pages_of(file, selection)))
        return found
