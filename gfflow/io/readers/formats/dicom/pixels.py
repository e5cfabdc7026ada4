"""Decoding DICOM frames: plain ones through pydicom, compressed ones through imagecodecs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import get_frame
from pydicom.pixels import convert_color_space, get_decoder
from pydicom.pixels.utils import get_j2k_parameters

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.files.stamps import change_stamp, fingerprint_files
from gfflow.io.readers.errors import blamed, damaged
from gfflow.io.readers.interface import Voxels

PLAIN = (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian)
DEFLATED = uid.DeflatedExplicitVRLittleEndian
COSTS = {
    **dict.fromkeys(PLAIN, 2.0),
    **dict.fromkeys((DEFLATED, uid.RLELossless), 12.0),
    **dict.fromkeys((*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes), 25.0),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, 150.0),
}
"""The transfer syntaxes that are read, and their ns a voxel."""
_LOSSY_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)


class Encoding(NamedTuple):
    """How the frames of a file are stored. Most names are those of pydicom's options."""

    syntax: str
    rows: int
    columns: int
    samples_per_pixel: int
    bits_allocated: int
    bits_stored: int
    pixel_representation: int
    photometric_interpretation: str
    planar_configuration: int
    number_of_frames: int
    pixel_keyword: str
    pixel_vr: str

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, self.columns, self.samples_per_pixel)[: 2 + (self.samples_per_pixel > 1)]

    @property
    def dtype(self) -> np.dtype:
        kind = "f" if "Float" in self.pixel_keyword else "ui"[self.pixel_representation]
        return np.dtype(f"{kind}{max(1, self.bits_allocated // 8)}")


@dataclass(frozen=True)
class Pixels:
    """The pixel data of one file. `name` is its path as errors may show it."""

    path: str
    name: str
    offset: int
    encoding: Encoding
    table: tuple[int, np.ndarray] | None = None
    """A modality LUT or a palette: the first value that it maps, and its entries."""

    def inflated(self) -> bytes | None:
        """All frames, if the file is deflated as a whole."""
        if self.encoding.syntax != DEFLATED:
            return None
        return pydicom.dcmread(self.path, specific_tags=["PixelData"], force=True).PixelData

    def decode(self, index: int, inflated: bytes | None = None) -> np.ndarray:
        how = self.encoding
        if content := inflated or self.inflated():
            return _plain(how._replace(syntax=PLAIN[1]), content, index)
        with open(self.path, "rb") as file:
            file.seek(self.offset)
            if how.syntax in PLAIN:
                return _plain(how, file, index)
            packed = get_frame(file, index, number_of_frames=how.number_of_frames)
        if how.syntax != uid.RLELossless and b"\xff\xd9" not in packed[-64:]:
            raise damaged(self.name, "a frame has no end")  # the codecs would fill it in
        frame = _unpacked(how, packed)
        if frame.shape != how.shape or frame.itemsize > how.dtype.itemsize:
            raise damaged(self.name, "a frame does not match its header")
        return frame.astype(how.dtype, copy=False)


def _plain(how: Encoding, content: BinaryIO | bytes, index: int) -> np.ndarray:
    if how.bits_allocated > 1:
        options: Any = how._asdict()
        decoder = get_decoder(options.pop("syntax"))
        return decoder.as_array(content, index=index, **options)[0]
    count = prod(how.shape)  # frames of single bits need not begin at a byte
    start, lead = divmod(index * count, 8)
    if not isinstance(content, bytes):
        content.seek(start, os.SEEK_CUR)
        content, start = content.read(count // 8 + 2), 0
    bits = np.frombuffer(content, "u1")[start : start + count // 8 + 2]
    return np.unpackbits(bits, bitorder="little")[lead : lead + count].reshape(how.shape)


def _unpacked(how: Encoding, packed: bytes) -> np.ndarray:
    import imagecodecs

    bits, is_ybr = how.bits_stored, how.photometric_interpretation.startswith("YBR_FULL")
    if how.syntax == uid.RLELossless:
        frame = _run_lengths(how, packed)
    elif how.syntax in uid.JPEG2000TransferSyntaxes:
        frame = imagecodecs.jpeg2k_decode(packed)
        bits = int(get_j2k_parameters(packed).get("precision", bits))  # type: ignore[call-overload]
    elif how.syntax in uid.JPEGLSTransferSyntaxes:
        frame = imagecodecs.jpegls_decode(packed)
        bits = packed[packed.index(b"\xff\xf7") + 4]
        if frame.ndim == 3 and frame.shape != how.shape:
            frame = np.moveaxis(frame, 0, -1)
    else:
        if how.samples_per_pixel == 3 and how.syntax in _LOSSY_JPEG:
            is_ybr = _is_ybr(packed, is_ybr)
        # Naming one colour space twice keeps the codec from converting by a guess of its own.
        space = "RGB" if how.samples_per_pixel == 3 else None
        try:
            frame = imagecodecs.jpeg8_decode(packed, colorspace=space, outcolorspace=space)
        except imagecodecs.Jpeg8Error:
            if how.syntax in _LOSSY_JPEG:
                raise
            frame = imagecodecs.jpegsof3_decode(packed)
    if frame.itemsize <= how.dtype.itemsize and frame.dtype.kind != how.dtype.kind != "f":
        spare = 8 * how.dtype.itemsize - bits  # the codec knows no sign, or the wrong one
        frame = frame.astype(how.dtype) << spare >> spare
    return convert_color_space(frame, "YBR_FULL", "RGB") if is_ybr else frame


def _run_lengths(how: Encoding, packed: bytes) -> np.ndarray:
    """A segment of PackBits for each byte of each sample, the most significant first."""
    from imagecodecs import PackbitsError, packbits_decode

    count, *starts = np.frombuffer(packed, "<u4", 16).tolist()
    size, width = how.rows * how.columns, how.dtype.itemsize
    if count != how.samples_per_pixel * width:
        raise ValueError("segments are missing")
    planes = np.empty((size, count), "u1")
    for k, stop in enumerate([*starts[1:count], len(packed)]):
        try:
            segment = packbits_decode(packed[starts[k] : stop])
        except PackbitsError:  # the byte that pads it to an even length
            segment = packbits_decode(packed[starts[k] : stop - 1])
        planes[:, k] = np.frombuffer(segment, "u1", size)
    frame = planes.view(how.dtype.newbyteorder(">")).astype(how.dtype).reshape(how.shape)
    spare = 8 * width - how.bits_stored
    return frame << spare >> spare if how.dtype.kind != "f" else frame


def _is_ybr(packed: bytes, stated: bool) -> bool:
    """A JPEG's own marks count for more than the photometric interpretation."""
    at, is_jfif = 2, False
    while packed[at + 1] not in (0xC0, 0xC1, 0xC2):
        is_jfif |= packed[at + 4 : at + 8] == b"JFIF"
        at += 1 if packed[at + 1] == 0xFF else 2 + int.from_bytes(packed[at + 2 : at + 4])
    return packed[at + 10 : at + 17 : 3].upper() != b"RGB" and (stated or is_jfif)


class Plane(NamedTuple):
    pixels: Pixels
    number: int
    slope: float
    intercept: float
    tile: tuple[int, int, int, int] | None = None
    """In a mosaic: its first row and column, and its numbers of rows and columns."""

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.pixels.encoding.shape
        return self.tile[2:] + shape[2:] if self.tile else shape


class _Kept(NamedTuple):
    stamp: tuple[str, int, int, int]
    inflated: bytes | None
    number: int
    frame: np.ndarray


class Planes(Voxels):
    """Frames in C order over the axes of `lead`, each rescaled on its own. None is blank."""

    def __init__(self, given: Sequence[Plane | None], lead: tuple[int, ...]) -> None:
        self.planes, self.lead = given, lead
        planes = [plane for plane in given if plane]
        encodings = {plane.pixels.encoding for plane in planes}
        first = planes[0].pixels
        frame = planes[0].shape + (first.table[1].shape[1:] if first.table else ())
        self.shape, self.chunks = lead + frame, (1,) * len(lead) + frame
        self.dtype = _dtype(planes)
        self.cost = max(COSTS[uid.UID(how.syntax)] for how in encodings)
        self.workspace = 24 * max(prod(frame), prod(first.encoding.shape)) + max(
            3
            * how.number_of_frames
            * prod(how.shape)
            * how.dtype.itemsize
            * (how.syntax == DEFLATED)
            for how in encodings
        )
        self._kept: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def is_blank(self, index: tuple[int, ...]) -> bool:
        return self.planes[int(np.ravel_multi_index(index, self.lead))] is None

    def read(self, window: Region) -> np.ndarray:
        lead, inside = window[: len(self.lead)], window[len(self.lead) :]
        numbers = np.arange(len(self.planes)).reshape(self.lead)[lead]
        out = np.empty((numbers.size, *boxes.shape_of(inside)), self.dtype)
        for target, number in zip(out, np.ravel(numbers).tolist(), strict=True):
            if (plane := self.planes[number]) is None:
                target[...] = 0
                continue
            pixels, _, slope, intercept, tile = plane
            with blamed(pixels.name, quote=False):
                frame = self._frame(plane)
            frame = frame[tile[0] :, tile[1] :] if tile else frame
            if pixels.table:
                first, entries = pixels.table
                indices = frame[inside[:2]].astype("int32") - first
                target[...] = entries.take(indices, axis=0, mode="clip")[
                    boxes.last_axes(inside[2:])
                ]
            elif (slope, intercept) == (1, 0):
                target[...] = frame[inside]
            elif self.dtype.kind == "f":
                target[...] = frame[inside].astype("float64") * slope + intercept
            else:
                target[...] = frame[inside].astype("int32") * int(slope) + int(intercept)
        return out.reshape(boxes.shape_of(window))

    def _frame(self, plane: Plane) -> np.ndarray:
        """The last one is kept, for the next block, colour or tile."""
        number, kept = plane.number, self._kept
        stamp = plane.pixels.path, *change_stamp(plane.pixels.path)
        is_same_file = kept and kept.stamp == stamp
        if not (is_same_file and kept.number == number):
            inflated = kept.inflated if is_same_file else plane.pixels.inflated()
            self._kept = kept = _Kept(
                stamp, inflated, number, plane.pixels.decode(plane.number, inflated)
            )
        return kept.frame

    def fingerprint(self) -> str:
        paths = dict.fromkeys(plane.pixels.path for plane in self.planes if plane)
        how = [plane and plane[1:] for plane in self.planes], self.shape, self.dtype.str
        with blamed("The DICOM series", quote=False):
            return fingerprint_files(paths, how)


def _dtype(planes: Sequence[Plane]) -> np.dtype:
    """Whole numbers stay so, in the first type that holds all that the stored bits allow."""
    cases = {(plane.pixels.encoding, plane.slope, plane.intercept) for plane in planes}
    stored = np.result_type(*{how.dtype for how, _, _ in cases})
    tables = {plane.pixels.table[1].dtype for plane in planes if plane.pixels.table}
    if all(plane.pixels.table for plane in planes):
        return np.result_type(*tables)
    if not tables and all((slope, intercept) == (1, 0) for _, slope, intercept in cases):
        return stored
    ends = []
    for how, slope, intercept in cases:
        # A codestream may hold more bits than the header says.
        is_bound = how.syntax in (*PLAIN, DEFLATED, uid.RLELossless)
        bits = how.bits_stored if is_bound else how.bits_allocated
        low = -(2 ** (bits - 1)) * how.pixel_representation
        ends += [value * slope + intercept for value in (low, low + 2**bits - 1, 0, 1)]
    if stored.kind != "f" and not tables and all(end.is_integer() for end in ends):
        for dtype in ("int16", "int32"):
            if np.iinfo(dtype).min <= min(ends) and max(ends) <= np.iinfo(dtype).max:
                return np.dtype(dtype)
    return np.result_type(stored, "float32")
