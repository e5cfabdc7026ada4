"""The coarser levels of a TIFF pyramid, as in OME-TIFF and in the files of slide scanners."""

from dataclasses import dataclass
from typing import Any

import tifffile

from gfflow.io.readers.formats.tiff import images
from gfflow.io.readers.formats.tiff.pages import PageVoxels, Selection, pages_of
from gfflow.io.readers.formats.tiff.structure import strictly
from gfflow.io.readers.interface import Voxels


@dataclass(frozen=True)
class _Level(Selection):
    level: int = 0

    def frames(self, file: tifffile.TiffFile) -> list[Any]:
        return list(file.series[self.series or 0].levels[self.level])


def coarser_voxels(path: str, part: str | None) -> list[Voxels]:
    """From fine to coarse, with the axes of the finest level."""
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
