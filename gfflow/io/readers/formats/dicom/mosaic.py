"""Pictures that hold a whole volume, slice beside slice: Siemens mosaics and United Imaging grids.

Both fill rows of ⌈√n⌉ tiles. A mosaic is square, and a grid has only the rows that it needs.
"""

from contextlib import suppress
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np

from gfflow.io.readers.formats.dicom.acquisition import SIEMENS, UIH
from gfflow.io.readers.formats.dicom.tags import Numbers, Private, Tags

_CSA = Private(0x0029, "SIEMENS CSA HEADER", 0x10, "OB")
_MOSAIC_COUNT = Private(0x0019, SIEMENS, 0x0A, "US")
_GRID_COUNT = Private(0x0065, UIH, 0x50, "DS")
_GRID_ITEMS = Private(0x0065, UIH, 0x51, "SQ")


class Tile(NamedTuple):
    box: tuple[int, int, int, int]
    """Its first row and column in the picture, and its numbers of rows and columns."""
    position: Numbers | None


def tiles_of(tags: Tags, rows: int, columns: int) -> tuple[list[Tile] | None, list[str]]:
    """The slices in a picture, and notes. None for an ordinary image; none if they are unknown."""
    kind = tags.words("ImageType")
    if "VFRAME" in kind or (tags.number(_GRID_COUNT) or 0) > 1 < len(tags.value(_GRID_ITEMS) or ()):
        tiles, notes = _grid(tags, rows, columns), list[str]()
    elif "MOSAIC" in kind:
        tiles, notes = _mosaic(tags, rows, columns)
    else:
        return None, []
    lost = (
        "Each image is a mosaic of many slices, but the vendor's tags that describe them are "
        "missing or do not fit. It is read as one picture. Export it again with its private tags."
    )
    return tiles, notes if tiles else [lost]


def _boxes(count: int, rows: int, columns: int, is_square: bool) -> list[tuple[int, int, int, int]]:
    across = ceil(sqrt(max(count, 1)))
    down = across if is_square else ceil(count / across)
    if count < 1 or rows % down or columns % across:
        return []
    height, width = rows // down, columns // across
    return [(k // across * height, k % across * width, height, width) for k in range(count)]


def _grid(tags: Tags, rows: int, columns: int) -> list[Tile]:
    items = tags.value(_GRID_ITEMS) or ()
    count = int(tags.number(_GRID_COUNT) or len(items))
    positions = [Tags([item]).first("ImagePositionPatient", count=3) for item in items]
    boxes = _boxes(count, rows, columns, is_square=False)
    if len(positions) != count or None in positions:
        return [Tile(box, None) for box in boxes]
    return list(map(Tile, boxes, positions))


def _mosaic(tags: Tags, rows: int, columns: int) -> tuple[list[Tile], list[str]]:
    private = _csa(tags)
    count = int((private.get("NumberOfImagesInMosaic") or [tags.number(_MOSAIC_COUNT) or 0])[0])
    boxes = _boxes(count, rows, columns, is_square=True)
    corner = tags.first("ImagePositionPatient", count=3)
    orientation = tags.first("ImageOrientationPatient", count=6)
    spacing = tags.first("PixelSpacing", count=2)
    step = tags.number("SpacingBetweenSlices") or tags.number("SliceThickness")
    if not (boxes and corner and orientation and spacing and step):
        return [Tile(box, None) for box in boxes], []
    across, down = np.reshape(orientation, (2, 3))
    normal, notes = np.cross(across, down), []
    if len(stated := private.get("SliceNormalVector", ())) == 3:
        normal *= np.sign(normal @ stated)
    else:
        normal *= np.sign(normal[np.abs(normal).argmax()])
        notes.append(
            "The mosaic's header does not say which way its slices run. They are taken to run to "
            "the left, the back or the head, as is usual. Check that the volume is not mirrored."
        )
    # The stated corner is that of one slice as large as the whole picture, with the same centre.
    margins = np.subtract((rows, columns), boxes[0][2:]) / 2 * spacing
    first = corner + margins[0] * down + margins[1] * across
    places = first + np.outer(range(count), abs(step) * normal)
    return [Tile(box, tuple(at)) for box, at in zip(boxes, places.tolist(), strict=True)], notes


def _csa(tags: Tags) -> dict[str, Any]:
    """The values of Siemens' private header, by name."""
    from nibabel.nicom import csareader

    with suppress(Exception):  # an anonymiser has removed it, or written over it
        found = csareader.read(tags.value(_CSA))["tags"]
        return {name: tag["items"] for name, tag in found.items()}
    return {}
