"""The images of a TIFF file: its series, and the stage positions within them."""

import os
import re
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import tifffile

from gfflow.io.readers.calibration import stopped_early
from gfflow.io.readers.errors import choose_scene, size_text
from gfflow.io.readers.formats.tiff import micromanager, ome
from gfflow.io.readers.formats.tiff.pages import Selection

_POSITIONS = {"mmstack": "R", "ndtiff": "R", "lsm": "MP"}
"""By kind of series, tifffile's letters for positions and for the tiles of a mosaic."""
_SLIDES = ("svs", "ndpi", "philips", "qpi", "bif", "avs")
_BESIDE_A_SLIDE = ("Thumbnail", "Label", "Macro", "Map", "Probability", "Other")


@dataclass(frozen=True)
class TiffImage:
    selection: Selection
    shape: tuple[int, ...]
    axes: str
    """tifffile's letters of the axes that count pages, then those of a page."""
    name: str = ""
    is_preview: bool = False
    """A thumbnail, or a picture of a slide's label. The file's pixel size is not its own."""
    notes: tuple[str, ...] = ()


def chosen(path: str, file: tifffile.TiffFile, part: str | None) -> TiffImage:
    if part is None and _is_sliced(file):
        first = file.series[0].keyframe
        return TiffImage(Selection(None), (len(file.series), *first.shape), "I" + first.axes)
    images = _images(path, file)
    offered = images
    if part is None:
        offered = {k: image for k, image in images.items() if not image.is_preview} or images
        if len(offered) > 1 and len(own := _beginning_in(file, offered)) == 1:
            note = f"This file begins image {own[0]} of {len(offered)}. Choose another with ::ID."
            return _whole_time_points(file, replace(images[own[0]], notes=(note,)))
    scenes = {}
    for k, image in offered.items():
        dtype = file.series[image.selection.series or 0].dtype.name
        scenes[k] = image.name, f"{size_text(image.shape)}  {dtype}"
    return _whole_time_points(file, images[choose_scene(path, "series", scenes, part)])


def files_of(file: tifffile.TiffFile) -> list[str]:
    """All files of the acquisition, whichever image they hold."""
    frames = (frame for series in file.series if series.is_multifile for frame in series)
    parents = {id(frame.parent): frame.parent for frame in frames if frame is not None}
    return [os.path.abspath(parent.filehandle.path) for parent in parents.values()]


def _is_sliced(file: tifffile.TiffFile) -> bool:
    """Whether each series is one slice of a stack, as when pages are appended one by one."""
    first = file.series[0]
    is_alike = len({(s.shape, s.dtype, s.keyframe.hash) for s in file.series}) == 1
    is_page = first.kind == "shaped" and first.shape == first.keyframe.shape
    return len(file.series) > 1 and is_alike and is_page


def _images(path: str, file: tifffile.TiffFile) -> dict[int, TiffImage]:
    images = {}
    numbers = ome.image_numbers(file) if file.series[0].kind == "ome" else range(len(file.series))
    for k, (series, number) in enumerate(zip(file.series, numbers, strict=True)):
        is_preview = series.kind in _SLIDES and series.name in _BESIDE_A_SLIDE
        if k and series.keyframe.is_reduced and not is_preview:
            continue
        shape, axes = _shape(series)
        name = series.name if is_preview or series.kind == "ome" else ""
        name = re.sub(r"^Image:?\d+$", "", name or "")  # what writers put for no name
        image = TiffImage(Selection(k), shape, axes, name, is_preview)
        if series.kind in _POSITIONS:
            return dict(enumerate(_positions(file, image, _POSITIONS[series.kind])))
        images[number] = image
    return images


def _positions(file: tifffile.TiffFile, image: TiffImage, letters: str) -> list[TiffImage]:
    count = len(image.shape) - len(file.series[0].keyframe.shape)
    lead, axes = image.shape[:count], image.axes
    options = [
        [range(at, at + 1) for at in range(n)] if axes[k] in letters else [range(n)]
        for k, n in enumerate(lead)
    ]
    shape = tuple(n for n, axis in zip(image.shape, axes, strict=True) if axis not in letters)
    rest = "".join(axis for axis in axes if axis not in letters)
    selections = [Selection(0, lead, kept) for kept in product(*options)]
    names = micromanager.position_names(file, len(selections))
    return [
        TiffImage(each, shape, rest, name) for each, name in zip(selections, names, strict=True)
    ]


def _beginning_in(file: tifffile.TiffFile, images: dict[int, TiffImage]) -> list[int]:
    """Where each position has a file of its own, that file stands for it."""
    if not any(series.is_multifile for series in file.series):
        return list(images)
    own = []
    for k, image in images.items():
        series, kept = file.series[image.selection.series or 0], image.selection.kept
        at = np.ravel_multi_index([span[0] for span in kept], image.selection.lead) if kept else 0
        frame = series[int(at)]
        if frame is not None and frame.parent.filehandle.path == file.filehandle.path:
            own.append(k)
    return own


def _whole_time_points(file: tifffile.TiffFile, image: TiffImage) -> TiffImage:
    """Micro-Manager declares the time points that were planned, even if it was stopped."""
    selection = image.selection
    if file.series[0].kind not in micromanager.KINDS or "T" not in image.axes:
        return image
    axis = _shape(file.series[0])[1].index("T")
    is_there = np.array([frame is not None for frame in selection.frames(file)])
    by_time = np.moveaxis(is_there.reshape([len(span) for span in selection.kept]), axis, 0)
    is_whole: Any = by_time.reshape(len(by_time), -1).all(axis=1)
    done, planned = int(is_whole.sum()), max(len(is_whole), micromanager.planned_times(file))
    if done in (0, planned) or not is_whole[:done].all():
        return image
    kept = (*selection.kept[:axis], range(done), *selection.kept[axis + 1 :])
    shape = tuple(done if a == "T" else n for a, n in zip(image.axes, image.shape, strict=True))
    notes = (*image.notes, stopped_early(done, planned))
    return replace(image, selection=replace(selection, kept=kept), shape=shape, notes=notes)


def _shape(series: Any) -> tuple[tuple[int, ...], str]:
    """The lengths and tifffile's letters of the axes that count pages, then those of a page."""
    page = series.keyframe
    shape, axes = tuple(series.shape), series.axes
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
