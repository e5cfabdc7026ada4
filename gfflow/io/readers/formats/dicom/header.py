"""The frames of one DICOM file, and where each lies."""

import os
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from math import hypot, prod
from typing import BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_color_lut

from gfflow.core.grid import Grid
from gfflow.io.readers.formats.dicom.acquisition import (
    Acquisition,
    acquisition_of,
    stated_time_step,
)
from gfflow.io.readers.formats.dicom.mosaic import Tile, tiles_of
from gfflow.io.readers.formats.dicom.pixel_size import pixel_size
from gfflow.io.readers.formats.dicom.pixels import COSTS, DEFLATED, PLAIN, Encoding, Pixels, Plane
from gfflow.io.readers.formats.dicom.tags import Numbers, Tags, functional_groups
from gfflow.io.readers.geometry import placed

_PIXELS = {0x0010: "PixelData", 0x0008: "FloatPixelData", 0x0009: "DoubleFloatPixelData"}
"""By element, in the group 7FE0."""
_COLOURS = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")
_CINE = ("FrameTime", "FrameTimeVector", "CineRate", "TimeSliceVector", "TimeSlotVector")
_UNDEFINED = 0xFFFFFFFF
_IMAGE_CLASSES = "Image Storage|^Segmentation|Label Map|Parametric Map|RT Dose|Volume Storage|^$"


class HeaderError(Exception):
    """Something wrong with a file, in words that cite nothing from it."""


def cut(cause: str) -> HeaderError:
    return HeaderError(f"is truncated or corrupt ({cause}). Copy or export it again.")


@dataclass(frozen=True)
class Frame:
    plane: Plane
    position: Numbers | None
    orientation: Numbers | None
    """The directions of x, then of y."""
    spacing: Numbers | None
    """Along y, then x."""
    thickness: float | None
    """The stated distance between slices, or else their thickness."""
    acquisition: Acquisition
    segment: int
    """Its number in a segmentation, or 0."""
    note: str

    def grid(self) -> Grid:
        """The spacing that it states."""
        steps = dict(zip("yx", self.spacing or (), strict=False))
        if self.thickness and self.spacing:
            steps["z"] = self.thickness
        return placed(steps, unit="mm" if self.spacing else None)

    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps of a pixel along x and y in patient space, and the unit normal."""
        across, down = (v / np.linalg.norm(v) for v in np.reshape(self.orientation or (), (2, 3)))
        normal = np.cross(across, down) / np.linalg.norm(np.cross(across, down))
        height, width = self.spacing or (1.0, 1.0)
        return np.array([across * width, down * height]), normal


@dataclass(frozen=True)
class Header:
    frames: list[Frame]
    series: str
    instance: str
    number: int | None
    modality: str
    description: str
    time_step: float | None
    """The stated ms between frames or volumes."""
    is_cine: bool
    is_mosaic: bool
    segmentation: str
    """"BINARY", "FRACTIONAL" or "LABELMAP"; empty for any other image."""
    segment_names: Mapping[int, str]
    segments_overlap: bool
    notes: list[str]


def header_of(path: str, file: BinaryIO, dataset: pydicom.Dataset, colour: bool) -> Header | None:
    """None for a file with no image, such as a report. With `colour` a palette is applied.

    `dataset` has all before the pixel data, at whose tag `file` stands.
    """
    stated = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID", "")
    kind = uid.UID(stated)
    if "Rows" not in dataset or "Spectroscopy" in kind.name:
        if "Image Storage" in kind.name or (dataset.preamble and len(dataset) == 0):
            raise cut("its header ends early")
        return None
    if not re.search(_IMAGE_CLASSES, kind.name) and not _has_pixels(file, dataset):
        return None  # a vendor's raw data or settings, which repeat the tags of their images
    if "TotalPixelMatrixColumns" in dataset and int(dataset.get("NumberOfFrames") or 1) > 1:
        raise HeaderError(
            "holds the tiles of a slide, which are not joined. Export it as OME-TIFF."
        )
    pixels = _pixels(path, file, dataset, colour)
    count = pixels.encoding.number_of_frames
    groups = functional_groups((dataset.get("SharedFunctionalGroupsSequence") or [{}])[0])
    shared = Tags([*groups, dataset, *(dataset.get("DetectorInformationSequence") or ())[:1]])
    each = dataset.get("PerFrameFunctionalGroupsSequence")
    if each and len(each) != count:
        raise cut(f"it describes {len(each)} frames, but has {count}")
    is_cine = any(key in dataset for key in _CINE) and "SliceVector" not in dataset
    offsets = None if each or is_cine else _offsets(shared, count)
    frames = []
    for number in range(count):
        tags = Tags(functional_groups(each[number]), shared) if each else shared
        is_placed = count == 1 or bool(each and tags.owns("ImagePositionPatient"))
        offset = offsets[number] if offsets else 0.0 if is_placed else None
        frames.append(_frame(pixels, number, tags, offset))
    tiles, notes = tiles_of(tags, *pixels.encoding.shape[:2]) if count == 1 else (None, [])
    if tiles is not None:
        slices = [_tile(frames[0], tags, *pair) for pair in enumerate(tiles)]
        frames = slices or [replace(frames[0], position=None, orientation=None)]
    series, modality = shared.number("SeriesNumber"), str(dataset.get("Modality"))
    segments = [Tags([item]) for item in shared.value("SegmentSequence") or ()]
    return Header(
        frames,
        str(dataset.get("SeriesInstanceUID") or ""),
        str(dataset.get("SOPInstanceUID") or ""),
        None if series is None else int(series),
        modality if re.fullmatch("[A-Z]{2,8}", modality) else "",
        str(dataset.get("SeriesDescription") or ""),
        stated_time_step(tags, bool(tiles)),
        is_cine,
        bool(tiles),
        "".join(shared.words("SegmentationType")) or "BINARY" * (modality == "SEG"),
        {int(s.number("SegmentNumber") or 0): str(s.value("SegmentLabel") or "") for s in segments},
        shared.words("SegmentsOverlap") == ("YES",),
        notes,
    )


def _has_pixels(file: BinaryIO, dataset: pydicom.Dataset) -> bool:
    if not (dataset.get("Rows") and dataset.get("BitsAllocated")):
        return False
    is_deflated = dataset.file_meta.get("TransferSyntaxUID") == DEFLATED
    return is_deflated or os.fstat(file.fileno()).st_size - file.tell() > 12


def _offsets(tags: Tags, count: int) -> list[float] | None:
    """How far each frame lies along the normal, in dose grids and reconstructed SPECT."""
    if grid := tags.numbers("GridFrameOffsetVector", count):
        return [offset - grid[0] for offset in grid]
    step = tags.numbers("SpacingBetweenSlices")
    slices = tags.numbers("SliceVector", count) or range(1, count + 1)
    return [step[0] * (number - 1) for number in slices] if step and step[0] else None


def _orientation(tags: Tags) -> Numbers | None:
    found = tags.numbers("ImageOrientationPatient", 6)
    if found is None:
        return None
    (a, b, c), (d, e, f) = found[:3], found[3:6]
    return found[:6] if hypot(b * f - c * e, c * d - a * f, a * e - b * d) >= 0.5 else None


def _frame(pixels: Pixels, number: int, tags: Tags, offset: float | None) -> Frame:
    slope = tags.numbers("RescaleSlope") or tags.numbers("DoseGridScaling") or (1.0,)
    intercept = tags.numbers("RescaleIntercept") or (0.0,)
    if pixels.table or pixels.encoding.samples_per_pixel > 1:
        slope, intercept = (1.0,), (0.0,)
    position, orientation = tags.numbers("ImagePositionPatient", 3), _orientation(tags)
    if orientation is None or position is None or offset is None:
        position = orientation = None
    elif offset:
        normal = np.cross(orientation[:3], orientation[3:])
        position = tuple((position[:3] + offset * normal / np.linalg.norm(normal)).tolist())
    spacing, note = pixel_size(tags)
    depths = (tags.numbers(key) for key in ("SpacingBetweenSlices", "SliceThickness"))
    return Frame(
        Plane(pixels, number, slope[0] or 1.0, intercept[0]),
        position and position[:3],
        orientation,
        spacing,
        next((abs(depth[0]) for depth in depths if depth and depth[0]), None),
        acquisition_of(tags, number),
        int(tags.number("ReferencedSegmentNumber") or 0),
        note,
    )


def _tile(picture: Frame, tags: Tags, number: int, tile: Tile) -> Frame:
    orientation = tile.position and _orientation(tags)
    return replace(
        picture,
        plane=picture.plane._replace(tile=tile.box),
        position=orientation and tile.position,
        orientation=orientation,
        acquisition=picture.acquisition | {"stack position": (number,)},
    )


@lru_cache
def _shared(encoding: Encoding) -> Encoding:
    """One object for all the files of a series, which then pickles small."""
    return encoding


def _pixels(path: str, file: BinaryIO, dataset: pydicom.Dataset, colour: bool) -> Pixels:
    is_implicit, is_little = dataset.original_encoding
    plain = PLAIN[(not is_implicit) + (not is_little)]
    syntax = dataset.file_meta.get("TransferSyntaxUID") or plain
    if syntax not in COSTS:
        name = "private" if syntax.is_private or syntax.name == syntax else syntax.name
        raise HeaderError(f"its transfer syntax ({name}) is not read. Export it uncompressed.")
    keyword, vr, length = "PixelData", "OW", _UNDEFINED
    if syntax != DEFLATED:
        keyword, vr, length = _pixel_element(file, "<" if is_little else ">")
    colours = str(dataset.get("PhotometricInterpretation") or "MONOCHROME2")
    samples, bits = int(dataset.get("SamplesPerPixel") or 1), int(dataset.BitsAllocated)
    known = _COLOURS if samples == 3 else ("MONOCHROME1", "MONOCHROME2", "PALETTE COLOR")
    if colours not in known or samples not in (1, 3) or bits not in (1, 8, 16, 32, 64):
        raise HeaderError("its colour model or bit depth is not read. Export it as grey or RGB.")
    encoding = Encoding(
        str(syntax),
        int(dataset.Rows),
        int(dataset.Columns),
        samples,
        bits,
        min(bits, int(dataset.get("BitsStored") or bits)),
        int(dataset.get("PixelRepresentation") or 0),
        colours,
        int(dataset.get("PlanarConfiguration") or 0),
        int(dataset.get("NumberOfFrames") or 1),
        keyword,
        vr,
    )
    offset = file.tell()
    if syntax != DEFLATED:
        _check_length(file, encoding, length)
    elif prod(encoding.shape) * encoding.number_of_frames * bits > 8 * 1032 * os.path.getsize(path):
        raise cut("it is too short for the size in its header")
    return Pixels(path, path, offset, _shared(encoding), _table(dataset, encoding, colour))


def _pixel_element(file: BinaryIO, order: str) -> tuple[str, str, int]:
    """The keyword, VR and length of the element at which `file` stands. Its value comes next."""
    head = file.read(8)
    if len(head) < 8:
        raise cut("it has no pixel data")
    _, element, vr = struct.unpack(f"{order}HH2s", head[:6])
    is_explicit = vr in (b"OB", b"OW", b"OF", b"OD", b"UN") and head[6:] == b"\0\0"
    (length,) = struct.unpack(f"{order}I", file.read(4) if is_explicit else head[4:])
    return _PIXELS[element], vr.decode() if is_explicit else "OW", length


def _check_length(file: BinaryIO, how: Encoding, length: int) -> None:
    size = os.fstat(file.fileno()).st_size
    if how.syntax in PLAIN:
        needed = -(-prod(how.shape) * how.number_of_frames * how.bits_allocated // 8)
        needed = needed * 2 // 3 if how.photometric_interpretation == "YBR_FULL_422" else needed
        if (held := min(length, size - file.tell())) < needed or needed <= 0:
            raise cut(f"its header needs {needed} bytes of pixels, but it holds {held}")
        if held - needed >= max(2, needed / how.number_of_frames):
            raise cut("it holds more frames than its header says")
        return
    fragments = -1  # the first item is a table of offsets
    while (item := file.read(8))[:4] == b"\xfe\xff\x00\xe0" and len(item) == 8:
        file.seek(int.from_bytes(item[4:], "little"), os.SEEK_CUR)
        fragments += 1
    if item[:4] != b"\xfe\xff\xdd\xe0" or not 0 < how.number_of_frames <= fragments:
        raise cut("its compressed frames end early")


def _table(dataset: pydicom.Dataset, how: Encoding, colour: bool) -> tuple[int, np.ndarray] | None:
    if colour and how.photometric_interpretation == "PALETTE COLOR":
        return 0, apply_color_lut(np.arange(2**how.bits_stored, dtype=how.dtype), dataset)
    if not dataset.get("ModalityLUTSequence"):
        return None
    item = dataset.ModalityLUTSequence[0]
    entries, order = item.LUTData, "<" if dataset.original_encoding[1] else ">"
    if isinstance(entries, bytes):
        is_narrow = len(entries) < 2 * (item.LUTDescriptor[0] or 2**16)
        entries = np.frombuffer(entries, "u1" if is_narrow else f"{order}u2")
    return int(item.LUTDescriptor[1]), np.array(entries, "uint16", ndmin=1)
