"""The frames of one DICOM file, and where each lies."""

import os
import re
import struct
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_color_lut

from gfflow.io.readers.dicom.pixels import COSTS, DEFLATED, PLAIN, Encoding, Pixels, Plane

_PIXELS = {0x0010: "PixelData", 0x0008: "FloatPixelData", 0x0009: "DoubleFloatPixelData"}
"""By element, in the group 7FE0."""
_GROUPS = (
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "MREchoSequence",
    "SegmentIdentificationSequence",
)
_ORDER = (
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "EchoNumbers",
    "EffectiveEchoTime",
    "TriggerTime",
    "AcquisitionNumber",
    "InstanceNumber",
)
_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
_IDENTIFIERS = ("PatientName", "PatientID", "OtherPatientIDs", "AccessionNumber")
_COLOURS = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")
_UNDEFINED = 0xFFFFFFFF

Numbers = tuple[float, ...]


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
    order: Numbers
    """Sorts frames that lie in one place, or in none."""
    segment: Numbers | None


@dataclass(frozen=True)
class Header:
    frames: list[Frame]
    series: str
    instance: str
    number: int | None
    modality: str
    description: str
    frame_time: float | None
    is_cine: bool
    is_mosaic: bool


def read_dataset(file: BinaryIO) -> pydicom.Dataset:
    """All before the pixel data, at whose tag `file` is left."""
    return pydicom.dcmread(file, stop_before_pixels=True, force=True)


def identifiers(dataset: pydicom.Dataset) -> set[str]:
    """The words that identify the patient, so that messages can leave them out."""
    text = " ".join(str(dataset.get(keyword) or "") for keyword in _IDENTIFIERS)
    return {word.lower() for word in re.findall(r"[^\W_]{2,}", text)}


def header_of(path: str, file: BinaryIO, dataset: pydicom.Dataset, colour: bool) -> Header | None:
    """None for a file with no image, such as a report. With `colour` a palette is applied."""
    kind = uid.UID(
        dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID", "")
    )
    if "Rows" not in dataset or "Spectroscopy" in kind.name:
        if "Image Storage" in kind.name or (dataset.preamble and len(dataset) == 0):
            raise cut("its header ends early")
        return None
    if "TotalPixelMatrixColumns" in dataset and int(dataset.get("NumberOfFrames") or 1) > 1:
        raise HeaderError(
            "holds the tiles of a slide, which are not joined. Export it as OME-TIFF."
        )
    pixels = _pixels(path, file, dataset, colour)
    count = pixels.encoding.number_of_frames
    shared = _flattened(dataset.get("SharedFunctionalGroupsSequence"), 0)
    shared += [dataset, *(dataset.get("DetectorInformationSequence") or ())[:1]]
    each = dataset.get("PerFrameFunctionalGroupsSequence")
    if each and len(each) != count:
        raise cut(f"it describes {len(each)} frames, but has {count}")
    is_cine = any(key in dataset for key in ("FrameTime", "FrameTimeVector", "CineRate"))
    offsets = None if each or is_cine else _offsets(dataset, count)
    frames = []
    for number in range(count):
        own = _flattened(each, number)
        is_placed = count == 1 or any("ImagePositionPatient" in item for item in own)
        offset = offsets[number] if offsets else 0.0 if is_placed else None
        frames.append(_frame(pixels, number, own + shared, offset))
    series = _numbers([dataset], "SeriesNumber")
    return Header(
        frames,
        str(dataset.get("SeriesInstanceUID") or ""),
        str(dataset.get("SOPInstanceUID") or ""),
        int(series[0]) if series else None,
        modality if re.fullmatch("[A-Z]{2,8}", modality := str(dataset.get("Modality"))) else "",
        str(dataset.get("SeriesDescription") or ""),
        (_numbers([dataset], "FrameTime") or (None,))[0],
        is_cine,
        "MOSAIC" in (dataset.get("ImageType") or ()),
    )


def _flattened(groups: Any, number: int) -> list[pydicom.Dataset]:
    """The items of an enhanced file's functional groups."""
    return [item for key in _GROUPS for item in groups[number].get(key) or ()] if groups else []


def _numbers(items: list[Any], keyword: str, count: int = 1) -> Numbers | None:
    """The first value of `keyword` among `items` that is at least `count` finite numbers."""
    tag = pydicom.datadict.tag_for_keyword(keyword)
    for item in items:
        if tag in item and count <= item[tag].VM:
            values = np.ravel(np.array(item[tag].value, float))
            if np.isfinite(values).all():
                return tuple(values.tolist())
    return None


def _offsets(dataset: pydicom.Dataset, count: int) -> list[float] | None:
    """How far each frame lies along the normal, in dose grids and reconstructed SPECT."""
    if grid := _numbers([dataset], "GridFrameOffsetVector", count):
        return [offset - grid[0] for offset in grid]
    step = _numbers([dataset], "SpacingBetweenSlices")
    slices = _numbers([dataset], "SliceVector", count) or range(1, count + 1)
    return [step[0] * (number - 1) for number in slices] if step and step[0] else None


def _frame(pixels: Pixels, number: int, items: list[Any], offset: float | None) -> Frame:
    slope = _numbers(items, "RescaleSlope") or _numbers(items, "DoseGridScaling") or (1.0,)
    intercept = _numbers(items, "RescaleIntercept") or (0.0,)
    if pixels.table or pixels.encoding.samples_per_pixel > 1:
        slope, intercept = (1.0,), (0.0,)
    position = _numbers(items, "ImagePositionPatient", 3)
    orientation = _numbers(items, "ImageOrientationPatient", 6)
    normal = np.cross(orientation[:3], orientation[3:6]) if orientation else np.zeros(3)
    if np.linalg.norm(normal) < 0.5 or position is None or offset is None:
        position = orientation = None
    elif offset:
        position = tuple((position[:3] + offset * normal / np.linalg.norm(normal)).tolist())
    spacings = (_numbers(items, keyword, 2) for keyword in _SPACINGS)
    depths = (_numbers(items, key) for key in ("SpacingBetweenSlices", "SliceThickness"))
    return Frame(
        Plane(pixels, number, slope[0] or 1.0, intercept[0]),
        position and position[:3],
        orientation and orientation[:6],
        next((steps[:2] for steps in spacings if steps and min(steps) > 0), None),
        next((abs(depth[0]) for depth in depths if depth and depth[0]), None),
        (*((_numbers(items, keyword) or (0.0,))[0] for keyword in _ORDER), number),
        _numbers(items, "ReferencedSegmentNumber"),
    )


@lru_cache
def _shared(encoding: Encoding) -> Encoding:
    """One object for all the files of a series, which then pickles small."""
    return encoding


def _pixels(path: str, file: BinaryIO, dataset: pydicom.Dataset, colour: bool) -> Pixels:
    is_implicit, is_little = dataset.original_encoding
    syntax = (
        dataset.file_meta.get("TransferSyntaxUID") or PLAIN[(not is_implicit) + (not is_little)]
    )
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
