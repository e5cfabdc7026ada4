"""DICOM files and folders, sorted into series.

Nothing that identifies a patient leaves this module. pydicom's warnings and exceptions cite values,
so they are dropped. UIDs often hold dates, so they are accepted but never shown.
"""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from pydicom.uid import UID

from gfflow.errors import InputError
from gfflow.io.readers.dicom.geometry import assembled, is_parallel
from gfflow.io.readers.dicom.header import (
    Frame,
    Header,
    HeaderError,
    cut,
    header_of,
    identifiers,
    read_dataset,
)
from gfflow.io.readers.errors import choose
from gfflow.io.readers.interface import ReadOptions, StoredImage
from gfflow.io.readers.slices import naturally

COLOURED = "rgb"
"""The part of a path that asks for a palette's colours."""
_DATE = r"(?:19|20)\d\d[-._/]?[01]\d[-._/]?[0-3]\d|\d\d?[-./]\d\d?[-./](?:19|20)\d\d"


@dataclass
class _Series:
    """Frames of one series that can make one array."""

    header: Header
    frames: list[Frame] = field(default_factory=list)


class _Unread(NamedTuple):
    name: str
    problem: str
    series: tuple[str, ...]
    """Its UID and number, if the header gets as far."""


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    return find_among(path, [path], part, options)


def find_among(
    location: str, files: Sequence[str], part: str | None, options: ReadOptions, empty: int = 0
) -> StoredImage:
    """The series that `part` names, or the only one. `empty` counts files of no bytes near them."""
    colour = part == COLOURED
    wanted = options.series if colour else part
    with warnings.catch_warnings(action="ignore"):
        headers, unread = _headers(location, sorted(files, key=naturally), colour)
    _refuse([bad for bad in unread if not (headers and bad.series) or wanted in bad.series])
    if not headers:
        raise InputError(f"{location}: holds DICOM files, but no image. Give a series of images.")
    unique = _without_copies(headers)
    chosen = _chosen(location, _grouped(unique), wanted)
    _refuse([bad for bad in unread if bad.series[0] == chosen.header.series])
    found = assembled(location, chosen.frames, chosen.header, options, list(files) != [location])
    notes, details = _remarks(chosen)
    left_out = {
        "repeat another's image": len(headers) - len(unique),
        "belong to other series and cannot be read": len(unread),
        "are empty, as after a broken copy,": empty,
    }
    notes += [
        f"Files that {why} are left out: {count}." for why, count in left_out.items() if count
    ]
    return replace(found, paths=tuple(files), notes=(*found.notes, *notes), details=details)


def _refuse(unread: list[_Unread]) -> None:
    if unread:
        more = f" Files with errors: {len(unread)}." * (len(unread) > 1)
        raise InputError(f"{unread[0].name}: {unread[0].problem}{more}")


def _headers(
    location: str, files: Sequence[str], colour: bool
) -> tuple[list[Header], list[_Unread]]:
    headers, unread, secrets = [], [], set()
    for path in files:
        series: tuple[str, ...] = ()
        try:
            with open(path, "rb") as file:
                dataset = read_dataset(file)
                secrets |= identifiers(dataset)
                if "Rows" in dataset and dataset.get("SeriesInstanceUID"):  # so the UID is whole
                    series = str(dataset.SeriesInstanceUID), str(dataset.get("SeriesNumber"))
                if header := header_of(path, file, dataset, colour):
                    headers.append(header)
        except HeaderError as problem:
            unread.append(_Unread(path, str(problem), series))
        except Exception:
            if series or path == location or _is_marked(path):
                unread.append(_Unread(path, str(cut("its header cannot be read")), series))
    private = _pattern(secrets)

    def shown(path: str) -> str:
        """What the user did not type of a path may hold the patient's name."""
        typed = len(os.path.commonpath([location, path]))
        hidden = private.sub("*", path[typed:])
        return path if hidden == path[typed:] else path[:typed] + hidden

    headers = [_discreet(header, shown, private) for header in headers]
    return headers, [bad._replace(name=shown(bad.name)) for bad in unread]


def _pattern(secrets: set[str]) -> re.Pattern[str]:
    """Matches dates and `secrets`, but not a short one within a longer word."""
    words = [
        word if len(word) > 3 else f"(?<![a-z]){word}(?![a-z])"
        for word in sorted(secrets, key=len, reverse=True)
    ]
    return re.compile("|".join([_DATE, *words]), re.IGNORECASE)


def _is_marked(path: str) -> bool:
    """Whether a file claims to be DICOM. Others may just happen to begin like an old one."""
    with open(path, "rb") as file:
        return file.read(132)[128:] == b"DICM" or path.lower().endswith((".dcm", ".ima"))


def _discreet(header: Header, shown: Callable[[str], str], private: re.Pattern[str]) -> Header:
    frames, pixels = header.frames, header.frames[0].plane.pixels
    if (name := shown(pixels.path)) != pixels.path:
        pixels = replace(pixels, name=name)
        frames = [replace(frame, plane=frame.plane._replace(pixels=pixels)) for frame in frames]
    text = header.description
    is_safe = text.isprintable() and not private.search(text) and not re.search(r"\d{6}", text)
    return replace(header, frames=frames, description=text if is_safe else "")


def _without_copies(headers: list[Header]) -> list[Header]:
    """A copy has another's UID and place. Careless writers give one UID to different images."""
    unique: dict[Any, Header] = {}
    for number, header in enumerate(headers):
        first = header.frames[0]
        key: Any = header.series, header.instance or number, first.position, first.order
        if key in unique and not _is_same_image(unique[key].frames[0], first):
            key = (*key, number)
        unique.setdefault(key, header)
    return list(unique.values())


def _is_same_image(one: Frame, other: Frame) -> bool:
    return np.array_equal(one.plane.pixels.decode(0), other.plane.pixels.decode(0))


def _grouped(headers: list[Header]) -> list[_Series]:
    """A series is split where its frames differ in size, or make stacks in several orientations."""
    groups: dict[Any, _Series] = {}
    for header in headers:
        for frame in header.frames:
            pixels = frame.plane.pixels
            is_clip = frame.position is None and len(header.frames) > 1
            key: Any = (
                header.series or header.number,
                pixels.encoding.shape,
                pixels.encoding.samples_per_pixel > 1 or pixels.encoding.photometric_interpretation,
                " ".join(f"{step:.4g}" for step in frame.spacing or ()),
                frame.segment,
                pixels.path if is_clip else frame.position is None,
            )
            groups.setdefault(key, _Series(header)).frames.append(frame)
    series = []
    for group in groups.values():
        stacks: list[_Series] = []
        for frame in group.frames:
            stack = next((s for s in stacks if is_parallel(s.frames[0], frame)), None)
            if stack is None:
                stacks.append(stack := _Series(group.header))
            stack.frames.append(frame)
        series += stacks if len(stacks) < len(group.frames) else [group]
    return sorted(series, key=lambda s: (s.header.number or 0, s.header.series, -len(s.frames)))


def _chosen(location: str, series: list[_Series], wanted: str | None) -> _Series:
    """A series goes by its number, with "-1", "-2", … where several have one, or by its UID."""
    counts, seen, by_name = Counter(s.header.number or 0 for s in series), Counter[int](), {}
    for each in series:
        seen[number := each.header.number or 0] += 1
        by_name[f"{number}-{seen[number]}" if counts[number] > 1 else str(number)] = each
    if wanted and wanted not in by_name:
        keys = {
            k: (s.header.series, str(s.header.number), s.header.description)
            for k, s in by_name.items()
        }
        if matches := {name: each for name, each in by_name.items() if wanted in keys[name]}:
            by_name, wanted = matches, None
    choices = {}
    for name, each in by_name.items():
        how, count = each.frames[0].plane.pixels.encoding, len(each.frames)
        size = f"{count} image{'s' * (count > 1)} of {how.rows} × {how.columns}"
        choices[name] = f"{each.header.modality}  {size}  {each.header.description}".strip()
    return by_name[choose(location, "series", choices, wanted)]


def _remarks(series: _Series) -> tuple[list[str], dict[str, str]]:
    planes = [frame.plane for frame in series.frames]
    how, notes = planes[0].pixels.encoding, []
    colours = how.photometric_interpretation
    details = {
        "modality": series.header.modality,
        "encoding": UID(how.syntax).name,
        "photometric": colours,
    }
    lines = {(plane.slope, plane.intercept) for plane in planes}
    if lines != {(1, 0)}:
        line = f"{planes[0].slope:g} × {how.dtype.name} + {planes[0].intercept:g}"
        details["rescale"] = line if len(lines) == 1 else "differs by slice"
    if colours == "MONOCHROME1":
        notes.append(
            "MONOCHROME1: viewers show low values as white. They are read as stored, not inverted."
        )
    if colours == "PALETTE COLOR" and not planes[0].pixels.table:
        notes.append(
            f"The values are indices into a palette. For its colours, open PATH::{COLOURED}."
        )
    if series.header.is_mosaic:
        notes.append(
            "Each image is a Siemens mosaic of many slices, and is read as one picture. For a "
            "volume, convert it with dcm2niix."
        )
    return notes, details
