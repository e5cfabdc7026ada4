"""TIFF through tifffile: plain, BigTIFF, tiled, ImageJ and OME."""

import os
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import tifffile

from gfflow.io.readers.errors import choose, damaged, size_text
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Raw, Scaled
from gfflow.io.readers.tiff import metadata
from gfflow.io.readers.tiff.pages import Pages, pages_of, strictly

_LETTERS = dict(zip("TCZYXS", "tczyxs", strict=True))


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with strictly(path) as file:
        number = _choose(path, file, part)
        series = file.series[number or 0]
        first = series.keyframe
        shape, axes = _shape(series, len(file.series) if number is None else 0)
        if number is not None and series.dataoffset is not None and not series.is_multifile:
            paths: tuple[str, ...] = (os.path.abspath(first.parent.filehandle.path),)
            dtype = np.dtype(file.byteorder + series.dtype.char)
            voxels: Voxels = Raw(paths[0], series.dataoffset, shape, dtype)
        else:
            pages = Pages(path, number, shape, pages_of(file, number))
            voxels, paths = pages, pages.paths
        letters, notes = _letters(axes, series)
        found = StoredImage("TIFF", voxels, letters, paths=tuple(dict.fromkeys((path, *paths))))
        found = metadata.described(found, file, number or 0, options)
        if (line := metadata.calibration(file)) is not None:
            found = replace(found, voxels=Scaled(found.voxels, *line))
        details = {"compression": getattr(first.compression, "name", "unknown").lower()}
        return replace(found, notes=notes + found.notes, details=details)


def _choose(path: str, file: tifffile.TiffFile, part: str | None) -> int | None:
    """The number of the series, or None if each is one slice of the same stack."""
    images = {k: s for k, s in enumerate(file.series) if k == 0 or not s.keyframe.is_reduced}
    if not images:
        raise damaged(path, "it has no page")
    is_alike = len({(s.shape, s.dtype, s.keyframe.hash) for s in file.series}) == 1
    is_sliced = (
        is_alike and images[0].kind == "shaped" and images[0].shape == images[0].keyframe.shape
    )
    if part is None and len(images) > 1 and is_sliced:  # as when pages are appended one by one
        return None
    choices = {str(k): f"{size_text(s.shape)}  {s.dtype.name}" for k, s in images.items()}
    return int(choose(path, "series", choices, part))


def _shape(series: Any, count: int) -> tuple[tuple[int, ...], str]:
    """The lengths and tifffile's letters of the axes that count pages, then those of a page."""
    page = series.keyframe
    shape, axes = tuple(series.shape), series.axes
    if count:
        return (count, *page.shape), "I" + page.axes
    for split in reversed(range(len(shape) + 1)):
        rest = [n for n in shape[split:] if n > 1]
        if prod(rest) == prod(page.shape) and rest == [n for n in page.shape if n > 1]:
            # A description may name a page's axes better, as when slices are stored as samples.
            names = iter(a for a, n in zip(axes[split:], shape[split:], strict=True) if n > 1)
            own = zip(page.axes, page.shape, strict=True)
            lead = [k for k in range(split) if shape[k] > 1 or axes[k] not in page.axes]
            return (
                (*(shape[k] for k in lead), *page.shape),
                "".join(axes[k] for k in lead)
                + "".join(next(names) if n > 1 else a for a, n in own),
            )
    raise ValueError(f"its pages of {size_text(page.shape)} do not make {size_text(shape)}")


def _letters(axes: str, series: Any) -> tuple[str, tuple[str, ...]]:
    page, notes = series.keyframe, []
    letters = "".join(_LETTERS.get(axis, "?") for axis in axes)
    if letters.count("?") == 1 and "z" not in letters and axes[letters.index("?")] in "QI":
        letters = letters.replace("?", "z")
    colours = page.photometric
    is_converted = colours == tifffile.PHOTOMETRIC.YCBCR and page.compression in (6, 7)
    if colours != tifffile.PHOTOMETRIC.RGB and not is_converted:
        letters = letters.replace("s", "c")
    elif letters == "syx" and series.kind == "shaped":
        notes.append("The file marks its planes as colours. If they are slices, use --axes zyx.")
    if colours == tifffile.PHOTOMETRIC.MINISWHITE and series.dtype != bool:
        notes.append("The file shows low values as white. They are read as stored, not inverted.")
    if colours == tifffile.PHOTOMETRIC.PALETTE and not page.parent.is_imagej:
        notes.append("The values are indices into the file's palette, which is not applied.")
    if page.tags.valueof("Orientation", 1) > 1:
        notes.append("The tag Orientation is not applied: rows and columns are as stored.")
    return letters, tuple(notes)
