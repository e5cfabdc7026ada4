"""Leica's LIF and LOF. liffile finds the voxels, and the XML that gives each axis's stride."""

import mmap
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files.memory_map import MAP_BYTES
from gfflow.io.files.stamps import fingerprint_files
from gfflow.io.readers.calibration import calibrated, number, step_of, timed, with_stains
from gfflow.io.readers.errors import choose_scene, damaged, library, size_text
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.reshaped import squeezed

_DESCRIPTION = "Data/Image/ImageDescription"
_LETTERS = {1: "x", 2: "y", 3: "z", 4: "t"}
_TIME, _WAVELENGTHS = 4, (5, 9)
_OTHERS = {5: "emission", 6: "rotation", 9: "excitation", 10: "tile", 11: "loop"}


@dataclass(frozen=True)
class _Axis:
    code: int
    count: int
    stride: int
    step: float | None
    unit: str


class _Strided(Voxels):
    """Channels that begin at `starts` in a file. Their other axes step by `strides` bytes."""

    def __init__(self, path: str, starts: list[int], axes: list[_Axis], dtype: np.dtype) -> None:
        self.path, self.starts, self.dtype = path, starts, dtype
        self.shape = (len(starts), *(axis.count for axis in axes))
        self.strides = [axis.stride for axis in axes]
        self.end = max(starts) + sum((a.count - 1) * a.stride for a in axes) + dtype.itemsize
        self.workspace = min(self.end - min(starts), MAP_BYTES)

    def read(self, window: Region) -> np.ndarray:
        out = np.empty(boxes.shape_of(window), self.dtype)
        with open(self.path, "rb") as file:
            if os.fstat(file.fileno()).st_size < self.end:
                raise damaged(self.path, "its voxels lie beyond its end")
            for start, target in zip(self.starts[window[0]], out, strict=True):
                corner = sum(s.start * n for s, n in zip(window[1:], self.strides, strict=True))
                self._copy(file.fileno(), start + corner, target)
        return out

    def _copy(self, file: int, first: int, out: np.ndarray) -> None:
        """Mapped pages count as resident memory, so a large box is halved along its widest axis."""
        reaches = [(n - 1) * stride for n, stride in zip(out.shape, self.strides, strict=True)]
        size = sum(reaches) + self.dtype.itemsize
        if size > MAP_BYTES:
            axis = int(np.argmax(reaches))
            low, high = np.split(out, [half := out.shape[axis] // 2], axis)
            self._copy(file, first, low)
            self._copy(file, first + half * self.strides[axis], high)
            return
        lead = first % mmap.ALLOCATIONGRANULARITY
        mapped = mmap.mmap(file, lead + size, access=mmap.ACCESS_READ, offset=first - lead)
        out[...] = np.ndarray(out.shape, self.dtype, mapped, lead, self.strides)

    def fingerprint(self) -> str:
        layout = self.starts, self.shape, self.strides, self.dtype.str
        return fingerprint_files([self.path], layout)


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with library("liffile", path, "microscopy").LifFile(path) as file:
        scenes: list[tuple[Element, list[_Axis], list[_Axis], int]] = []
        choices = {}
        for name, element in _images(file.xml_element.findall("Element")):
            own, others = _axes(element)
            counts = len(_channels(element)), *(axis.count for axis in own)
            size = size_text([n for n in counts if n > 1])
            for index in product(*(range(axis.count) for axis in others)):
                pairs = list(zip(others, index, strict=True))
                words = "".join(f" {_OTHERS.get(axis.code, 'step')} {at}" for axis, at in pairs)
                choices[len(scenes)] = name.split("/", 1)[-1] + words, size
                scenes.append((element, own, others, sum(axis.stride * at for axis, at in pairs)))
        element, own, others, skipped = scenes[choose_scene(path, "images", choices, part)]
        if (memory := element.find("Memory")) is None:  # an old LOF, which has one block
            block = next(iter(file.memory_blocks.values())) if file.type.name == "LOF" else None
        else:
            block = file.memory_blocks.get(memory.get("MemoryBlockID", "MemBlock_0"))
    if block is None:
        raise damaged(path, "the voxels of this image are missing")
    found = _image(path, element, block, own, skipped, options)
    time = next((axis for axis in own if axis.code == _TIME), None)
    if time is None:
        return found
    times = _times(element, own + others, time, skipped)
    return timed(found, times, step_of(time.step, time.unit, "s"))


def _images(elements: list[Element], folder: str = "") -> Iterator[tuple[str, Element]]:
    """With their paths. Two may have the same, of which liffile's own list keeps only the last."""
    for element in elements:
        name = folder + element.get("Name", "")
        if _channels(element):  # folders and photon records have none
            yield name, element
        yield from _images(element.findall("Children/Element"), f"{name}/")


def _channels(element: Element) -> list[Element]:
    return element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")


def _axes(element: Element) -> tuple[list[_Axis], list[_Axis]]:
    """The axes of an image, slowest first, and those whose every index is another image."""
    axes = []
    for each in element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        code, count, stride = (
            int(each.attrib[k]) for k in ("DimID", "NumberOfElements", "BytesInc")
        )
        # The length goes from the centre of the first voxel to that of the last.
        step = (number(each.get("Length")) or 0) / (count - 1) if count > 1 else None
        if count != 1 or code in (1, 2):
            axes.append(_Axis(code, count, stride, step, each.get("Unit", "")))
    axes.sort(key=lambda axis: (-axis.stride, -axis.code))
    own = [axis for axis in axes if axis.code in _LETTERS]
    spectra = [axis for axis in axes if axis.code in _WAVELENGTHS]
    if len(spectra) == len(_channels(element)) == 1:  # the wavelengths are its channels
        own = [axis for axis in axes if axis in own + spectra]
    return own, [axis for axis in axes if axis not in own]


def _dtype(path: str, channels: list[Element]) -> np.dtype:
    dtypes = set()
    for channel in channels:
        size = next(n for n in (1, 2, 4, 8) if 8 * n >= int(channel.attrib["Resolution"]))
        dtypes.add(np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}"))
    if len(dtypes) > 1:
        raise InputError(f"{path}: its channels differ in their type. Export each by itself.")
    return dtypes.pop()


def _image(
    path: str, element: Element, block: Any, axes: list[_Axis], skipped: int, options: ReadOptions
) -> StoredImage:
    channels = _channels(element)
    dtype = _dtype(path, channels)
    # A colour camera tags its channels 1, 2 and 3 for red, green and blue, in any stored order.
    is_picture = sorted(channel.get("ChannelTag", "0") for channel in channels) == ["1", "2", "3"]
    channels.sort(
        key=lambda channel: int(channel.attrib["ChannelTag" if is_picture else "BytesInc"])
    )
    starts = [block.offset + skipped + int(channel.attrib["BytesInc"]) for channel in channels]
    voxels = _Strided(path, starts, axes, dtype)
    if block.offset < 0 or voxels.end > min(block.offset + block.size, os.path.getsize(path)):
        raise damaged(path, "it holds fewer voxels than it declares for this image")
    by_letter = {_LETTERS.get(axis.code, "c"): axis for axis in axes}
    letters = ("s" if is_picture else "c") + "".join(by_letter)
    found = squeezed(StoredImage("Leica LIF", voxels, letters, paths=(path,)))
    steps = {dim: step_of(a.step, a.unit) for dim, a in by_letter.items() if dim in "xyz"}
    return with_stains(calibrated(found, steps, options), _names(element, channels))


def _names(element: Element, channels: list[Element]) -> list[str]:
    """The dyes if all channels name theirs, and else the colours in which they are shown."""
    dyes = [
        channel.findtext("ChannelProperty[Key='DyeName']/Value", "").removeprefix("Leica/")
        for channel in channels
    ]
    return dyes if all(dyes) else [channel.get("LUTName", "") for channel in channels]


def _stamps(element: Element) -> list[int]:
    """In tenths of a microsecond. LAS X writes them as text, and LAS AF as two halves each."""
    listed = element.findall("Data/Image/TimeStampList/TimeStamp")
    halves = [(int(each.attrib["HighInteger"]), int(each.attrib["LowInteger"])) for each in listed]
    words = element.findtext("Data/Image/TimeStampList", "").split()
    return [(high << 32) + low % 2**32 for high, low in halves] or [int(w, 16) for w in words]


def _times(element: Element, axes: list[_Axis], time: _Axis, skipped: int) -> dict[int, float]:
    """The seconds of the image that begins after `skipped` bytes. Each plane has a stamp."""
    stamps, channels = _stamps(element), _channels(element)
    planes = [axis for axis in axes if axis.code > 2]
    corners = product(*(range(0, axis.count * axis.stride, axis.stride) for axis in planes))
    starts = [int(channel.attrib["BytesInc"]) for channel in channels]
    if len(stamps) != len(starts) * prod(axis.count for axis in planes):
        return {}
    places = sorted(sum(corner) + start for corner in corners for start in starts)
    stamp_at = dict(zip(places, stamps, strict=True))
    ticks = [stamp_at[skipped + min(starts) + t * time.stride] for t in range(time.count)]
    return {t: (tick - ticks[0]) / 1e7 for t, tick in enumerate(ticks)}
