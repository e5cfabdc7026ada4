"""PNG, JPEG, BMP, PGM and PPM, through Pillow."""

import os
import re
import threading
from dataclasses import replace
from importlib import import_module
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files.stamps import change_stamp, fingerprint_files
from gfflow.io.pieces import pieces
from gfflow.io.readers.errors import damaged
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Parsed, Raw

LARGE_VOXELS = 4_000_000
"""A larger picture goes to the store, so that it need not stay in memory."""
BAND_PIXELS = 1_000_000
_PLUGINS = {b"\x89P": "Png", b"\xff\xd8": "Jpeg", b"BM": "Bmp"}
_MOST_PIXELS_A_BYTE = {"PNG": 8 * 1032, "JPEG": 512, "BMP": 128}
_DTYPES = {"1": "bool", "I;16": "uint16", "I;16B": "uint16", "I": "int32", "F": "float32"}
_GREY_AND_ALPHA = 4
_EXIF_ORIENTATION = 0x0112


class _Picture(Voxels):
    """Decoded whole, in `mode`, or with no mode as a PNG of 16-bit colours."""

    cost = 15.0

    def __init__(
        self,
        path: str,
        shape: tuple[int, ...],
        dtype: str,
        mode: str | None,
        is_progressive: bool = False,
    ) -> None:
        self.path, self.shape, self.dtype, self.mode = path, shape, np.dtype(dtype), mode
        self.sequential = prod(shape[:2]) > LARGE_VOXELS
        self.chunks = None if self.sequential else shape
        # Pillow pads colours to four bytes. Progressive JPEG holds its coefficients as well.
        size = prod(shape[:2]) * self.dtype.itemsize * (4 if len(shape) == 3 else 1)
        self.workspace = size * (3 if is_progressive else 1) + os.path.getsize(path)
        self.workspace += 3 * min(size, 4 * BAND_PIXELS)
        self._lock = threading.Lock()
        self._kept: tuple[Any, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_kept": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def read(self, window: Region) -> np.ndarray:
        with self._lock:
            stamp, kept = change_stamp(self.path), self._kept
            image = kept[1] if kept and kept[0] == stamp else self._decode()
            is_done = self.sequential and tuple(span.stop for span in window) == self.shape
            self._kept = None if is_done else (stamp, image)
        if self.mode is None:
            return image[window].copy()
        out = np.empty(boxes.shape_of(window), self.dtype)
        for rows, columns in pieces(window[:2], None, BAND_PIXELS):
            band = image.crop((columns.start, rows.start, columns.stop, rows.stop))
            pixels = np.asarray(band.convert("L" if self.mode == "1" else self.mode))
            out[boxes.within((rows, columns, *window[2:]), window)] = pixels[
                boxes.last_axes(window[2:])
            ]
        return out

    def release(self) -> None:
        self._kept = None

    def _decode(self) -> Any:
        if self.mode is None:
            from imagecodecs import png_decode

            pixels = png_decode(Path(self.path).read_bytes())[..., : prod(self.shape[2:])]
            return pixels.reshape(self.shape)
        with _open(self.path) as image:
            image.load()
        if image.size[::-1] != self.shape[:2]:
            raise ValueError("its size has changed since it was opened")
        image.info.pop("transparency", None)
        return image

    def fingerprint(self) -> str:
        return fingerprint_files([self.path], self.mode)


def _open(path: str) -> Any:
    """The image, without the limit that Image.open puts on its size."""
    with open(path, "rb") as file:
        plugin = _PLUGINS.get(file.read(2))
    if plugin is None:
        raise damaged(path, "it does not begin as a PNG, JPEG, BMP or PGM file does")
    return getattr(import_module(f"PIL.{plugin}ImagePlugin"), f"{plugin}ImageFile")(path)


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with open(path, "rb") as file:
        head = file.read(4096)
    if re.match(rb"P[1-6]\s", head):
        return _netpbm(path, head)
    with _open(path) as image:
        name, mode, shape = image.format, image.mode, image.size[::-1]
        if prod(shape) > _MOST_PIXELS_A_BYTE[name] * os.path.getsize(path):
            raise damaged(path, f"it is too short for {shape[0]} × {shape[1]} pixels")
        if getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{path}: is an animation. Export it as TIFF, or a file a frame.")
        notes = []
        if name == "JPEG" and image.getexif().get(_EXIF_ORIENTATION, 1) > 1:
            notes.append("The EXIF orientation is not applied: rows and columns are as stored.")
        _check_whole(path, image)
    indices = _Picture(path, shape, "uint8", mode) if mode == "P" else None
    target = {"P": "RGB", "CMYK": "RGB", "YCbCr": "RGB", "PA": "RGBA"}.get(mode, mode)
    is_deep = name == "PNG" and head[24] == 16 and head[25] != 0  # Pillow would keep 8 bits
    if name == "PNG" and head[25] == _GREY_AND_ALPHA:
        target = "L"
        notes.append("The alpha channel of this grey picture is left out.")
    shape += {"RGB": (3,), "RGBA": (4,)}.get(target, ())
    dtype = "uint16" if is_deep else _DTYPES.get(target, "uint8")
    voxels = _Picture(path, shape, dtype, None if is_deep else target, "progressive" in image.info)
    found = StoredImage(name, voxels, "yxs"[: len(voxels.shape)], paths=(path,), notes=tuple(notes))
    return replace(found, as_labels=indices, details={"colours": "palette"}) if indices else found


def _check_whole(path: str, image: Any) -> None:
    if image.format == "PNG":
        image.verify()
    elif image.format == "JPEG":
        image.fp.seek(0)
        content = image.fp.read()
        if content.rfind(b"\xff\xd9") < content.rfind(b"\xff\xda"):  # end of image, start of scan
            raise damaged(path, "its last scan has no end")
    elif image.tile[0][0] == "raw":
        _, _, offset, (_, stride, _) = image.tile[0]
        if offset + stride * image.height > os.path.getsize(path):
            raise damaged(path, "it is too short for its rows")


def _netpbm(path: str, head: bytes) -> StoredImage:
    """Read directly, as Pillow stretches values whose maximum is not 255 or 65535."""
    number = rb"(?:\s|#[^\n\r]*[\n\r])+(\d+)"
    match = re.match(rb"P([2356])" + 3 * number + rb"\s", head)
    if not match:
        raise InputError(f"{path}: is not a PGM or PPM file with a whole header. Save it as PNG.")
    form, width, height, maximum = map(int, match.groups())
    shape = (height, width, 3)[: 3 if form in (3, 6) else 2]
    layout = Raw if form > 4 else Parsed
    voxels = layout(path, match.end(), shape, np.dtype("u1" if maximum < 256 else ">u2"))
    return StoredImage(
        "PPM" if form in (3, 6) else "PGM", voxels, "yxs"[: len(shape)], paths=(path,)
    )
