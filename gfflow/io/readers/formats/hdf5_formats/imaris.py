"""Imaris 5.5 (.ims). Its arrays are padded to whole chunks, and all numbers about them are text."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any

import h5py

from gfflow.core.units import LENGTHS, unit_of
from gfflow.io.readers.calibration import calibrated, number, timed, with_stains
from gfflow.io.readers.errors import choose, size_text
from gfflow.io.readers.formats.hdf5 import on_disk
from gfflow.io.readers.formats.hdf5_formats.attributes import text_of
from gfflow.io.readers.geometry import placed
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.reshaped import Gathered, Narrowed, squeezed

_PART = re.compile(
    r"(?P<image>DataSet\d*)?/?(?:(?:ResolutionLevel )?(?P<level>\d+))?"
    r"(?:/TimePoint (?P<t>\d+)(?:/Channel (?P<c>\d+)(?:/Data)?)?)?"
)


def holds(file: h5py.File, part: str) -> bool:
    """Whether the file is of Imaris, and `part` is no other dataset in it, like its thumbnail."""
    is_other = part and part in file and not _PART.fullmatch(part)
    return "DataSet/ResolutionLevel 0/TimePoint 0" in file and not is_other


def find_in(path: str, file: h5py.File, part: str | None, options: ReadOptions) -> StoredImage:
    match = _PART.fullmatch(part or "")
    images = {name: _size(file, name) for name in file if re.fullmatch(r"DataSet\d*", name)}
    name = choose(path, "images", images, match["image"] if match else part, are_scenes=True)
    wanted = match.groupdict() if match else {}
    levels = dict.fromkeys(map(str, _numbers(file[name], "ResolutionLevel")), "")
    level = choose(path, "levels", levels, wanted.get("level") or "0")
    group, info = file[f"{name}/ResolutionLevel {level}"], file.get(_info_name(name), {})
    times = [int(wanted["t"])] if wanted.get("t") else _numbers(group, "TimePoint")
    first = group[f"TimePoint {times[0]}"]
    channels = [int(wanted["c"])] if wanted.get("c") else _numbers(first, "Channel")
    layers = [
        _voxels(group[f"TimePoint {t}/Channel {c}"], info.get("Image"), int(level))
        for t in times
        for c in channels
    ]
    how = name, level, times, channels
    voxels = Gathered(layers, (len(times), len(channels)), [path], how)
    details = {"levels": ", ".join(levels)}
    is_all = not (wanted.get("level") or wanted.get("t"))
    coarser = tuple(f"{name}/{each}" for each in levels if is_all and each != level)
    found = StoredImage("Imaris", voxels, "tczyx", paths=(path,), details=details, coarser=coarser)
    found = squeezed(_placed(found, info.get("Image"), options))
    labels = (text_of(info.get(f"Channel {c}"), "Name") for c in channels)
    found = with_stains(found, (label.replace("(name not specified)", "") for label in labels))
    return timed(found, {t: _seconds(info.get("TimeInfo"), t) for t in times})


def _info_name(image: str) -> str:
    return image.replace("DataSet", "DataSetInfo")


def _size(file: h5py.File, image: str) -> str:
    info = file.get(f"{_info_name(image)}/Image")
    return size_text([int(number(text_of(info, dim)) or 0) for dim in "ZYX"])


def _numbers(group: h5py.Group, prefix: str) -> list[int]:
    return sorted(int(m[1]) for name in group if (m := re.fullmatch(rf"{prefix} (\d+)", name)))


def _voxels(channel: h5py.Group, image: Any, level: int) -> Voxels:
    stored, _ = on_disk(channel["Data"])
    sizes = [number(text_of(channel, f"ImageSize{dim}")) for dim in "ZYX"]
    if not all(sizes) and level == 0:
        sizes = [number(text_of(image, dim)) for dim in "ZYX"]
    if not all(size and 0 < size <= n for size, n in zip(sizes, stored.shape, strict=True)):
        raise ValueError("the size of its image is missing, or is more than its array holds")
    return Narrowed(stored, {axis: range(int(size or 0)) for axis, size in enumerate(sizes)})


def _placed(found: StoredImage, image: Any, options: ReadOptions) -> StoredImage:
    """The extents are the outer faces of the first voxel and of the last."""
    steps, origin = {}, {}
    for k, (dim, count) in enumerate(zip("xyz", found.voxels.shape[::-1], strict=False)):
        low, high = (number(text_of(image, f"Ext{end}{k}")) for end in ("Min", "Max"))
        if low is not None and high is not None and low != high:
            steps[dim] = float(f"{abs(high - low) / count:.9g}")
            origin[dim] = min(low, high) + steps[dim] / 2
    unit = unit_of(text_of(image, "Unit") or "um")
    if unit not in LENGTHS or not {"x", "y"} <= steps.keys():
        return found
    return calibrated(replace(found, grid=placed({}, origin)), steps, options, str(unit))


def _seconds(times: Any, index: int) -> float | None:
    try:
        moment = datetime.fromisoformat(text_of(times, f"TimePoint{index + 1}"))
    except ValueError:
        return None
    return (moment.replace(tzinfo=None) - datetime(2000, 1, 1)).total_seconds()
