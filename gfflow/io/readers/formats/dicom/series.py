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
import pydicom
from pydicom.uid import UID

from gfflow.errors import InputError
from gfflow.io.readers.errors import choose
from gfflow.io.readers.formats.dicom.geometry import assembled, is_parallel, separate_scans
from gfflow.io.readers.formats.dicom.header import Frame, Header, HeaderError, cut, header_of
from gfflow.io.readers.formats.dicom.segmentation import AS_CHANNELS, ONE, segmentation
from gfflow.io.readers.interface import ReadOptions, StoredImage
from gfflow.io.readers.slices import naturally

COLOURED = "rgb"
"""The part of a path that asks for a palette's colours."""
FOLLOWED_MM = 20
"""Mosaics that lie closer than this are one series in which motion was corrected."""
_IDENTIFIERS = ("PatientName", "PatientID", "OtherPatientIDs", "AccessionNumber")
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
    view = part if colour or part == AS_CHANNELS or (part or "").startswith(ONE) else None
    wanted = options.series if view and part != options.series else None if view else part
    with warnings.catch_warnings(action="ignore"):
        headers, unread = _headers(location, sorted(files, key=naturally), colour)
    _refuse([bad for bad in unread if not (headers and bad.series) or wanted in bad.series])
    if not headers:
        raise InputError(f"{location}: holds DICOM files, but no image. Give a series of images.")
    unique = _without_copies(headers)
    chosen = _chosen(location, _steadied(unique), wanted, bool(view) and not colour)
    _refuse([bad for bad in unread if bad.series[0] == chosen.header.series])
    found = _image(location, chosen, view, options, list(files) != [location])
    notes, details = _remarks(chosen)
    left_out = {
        "repeat another's image": len(headers) - len(unique),
        "belong to other series and cannot be read": len(unread),
        "are empty, as after a broken copy,": empty,
    }
    notes += [f"Files that {why} are left out: {n}." for why, n in left_out.items() if n]
    details |= found.details
    return replace(found, paths=tuple(files), notes=(*found.notes, *notes), details=details)


def _image(
    location: str, series: _Series, view: str | None, options: ReadOptions, is_volume: bool
) -> StoredImage:
    header, frames = series.header, series.frames

    def one_segment(wanted: str | None) -> list[Frame]:
        numbers = sorted({frame.segment for frame in frames})
        names = {f"{ONE}{number}": header.segment_names.get(number, "") for number in numbers}
        name = choose(location, "segments", names, wanted)
        return [frame for frame in frames if f"{ONE}{frame.segment}" == name]

    if header.segmentation:
        frames = one_segment(view) if view and view.startswith(ONE) else frames
        found = segmentation(location, frames, header, options, is_volume, view == AS_CHANNELS)
        if found:
            return found
        frames = one_segment(None)
    return assembled(location, frames, header, options, is_volume)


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
                dataset = pydicom.dcmread(file, stop_before_pixels=True, force=True)
                secrets |= _identifiers(dataset)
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


def _identifiers(dataset: pydicom.Dataset) -> set[str]:
    """The words that identify the patient, so that messages can leave them out."""
    text = " ".join(str(dataset.get(keyword) or "") for keyword in _IDENTIFIERS)
    return {word.lower() for word in re.findall(r"[^\W_]{2,}", text)}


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

    def safe(text: str) -> str:
        is_safe = text.isprintable() and not private.search(text) and not re.search(r"\d{6}", text)
        return text if is_safe else ""

    names = {number: safe(name) for number, name in header.segment_names.items()}
    return replace(header, frames=frames, description=safe(header.description), segment_names=names)


def _without_copies(headers: list[Header]) -> list[Header]:
    """A copy has another's UID and place. Careless writers give one UID to different images."""
    unique: dict[Any, Header] = {}
    for number, header in enumerate(headers):
        first = header.frames[0]
        key: Any = header.series, header.instance or number, first.position
        key += tuple(first.acquisition.items())
        if key in unique:
            one, other = (each.frames[0].plane.pixels.decode(0) for each in (unique[key], header))
            key = key if np.array_equal(one, other) else (*key, number)
        unique.setdefault(key, header)
    return list(unique.values())


def _steadied(headers: list[Header]) -> list[Header]:
    """Mosaics at the place of their first volume, where the scanner has followed the head."""
    firsts: dict[Any, Header] = {}
    steady = list(headers)
    mosaics = [k for k, each in enumerate(headers) if each.is_mosaic and each.frames[0].position]
    for k in sorted(mosaics, key=lambda k: headers[k].frames[0].acquisition["instance"]):
        header = headers[k]
        first = firsts.setdefault((header.series, len(header.frames)), header)
        pairs = list(zip(first.frames, header.frames, strict=True))
        shift = np.ptp(np.array([(a.position, b.position) for a, b in pairs]), axis=1).max()
        turn = np.ptp(np.array([frame.orientation for frame in pairs[0]]), axis=0).max()
        if shift < FOLLOWED_MM and turn < 0.2:
            frames = [replace(b, position=a.position, orientation=a.orientation) for a, b in pairs]
            if shift > 0.1 or turn > 1e-3:
                note = "The volumes lie at slightly different places. All get that of the first."
                frames[0] = replace(frames[0], note=note)
            steady[k] = replace(header, frames=frames)
    return steady


def _grouped(headers: list[Header], by_segment: bool = False) -> list[_Series]:
    """A series is split where its frames differ in size, or make several stacks."""
    groups: dict[Any, _Series] = {}
    for header in headers:
        for frame in header.frames:
            pixels = frame.plane.pixels
            is_clip = frame.position is None and len(header.frames) > 1 and not header.is_mosaic
            key: Any = (
                header.series or header.number,
                frame.plane.shape,
                pixels.encoding.samples_per_pixel > 1 or pixels.encoding.photometric_interpretation,
                " ".join(f"{step:.4g}" for step in frame.spacing or ()),
                frame.segment * by_segment,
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
        if len(stacks) == len(group.frames):
            series.append(group)
        elif group.header.modality == "CT":
            scans = [scan for stack in stacks for scan in separate_scans(stack.frames)]
            series += [_Series(group.header, list(scan)) for scan in scans]
        else:
            series += stacks
    return sorted(series, key=lambda s: (s.header.number or 0, s.header.series, -len(s.frames)))


def _named(series: list[_Series]) -> dict[str, _Series]:
    """A series goes by its number, with "-1", "-2", … where several have one."""
    counts, seen, by_name = Counter(s.header.number or 0 for s in series), Counter[int](), {}
    for each in series:
        seen[number := each.header.number or 0] += 1
        by_name[f"{number}-{seen[number]}" if counts[number] > 1 else str(number)] = each
    return by_name


def _chosen(
    location: str, headers: list[Header], wanted: str | None, is_segmentation: bool
) -> _Series:
    """By its name, its UID or its description. A segment can be named like a series too."""
    by_name = _named(_grouped(headers))
    if is_segmentation:
        by_name = {name: each for name, each in by_name.items() if each.header.segmentation}
        if not by_name:
            raise InputError(f"{location}: holds no segmentation. Leave out the part after ::.")
    if wanted and wanted not in by_name:
        if segment := _named(_grouped(headers, by_segment=True)).get(wanted):
            return segment
        keys = {
            k: (s.header.series, str(s.header.number), s.header.description)
            for k, s in by_name.items()
        }
        if matches := {name: each for name, each in by_name.items() if wanted in keys[name]}:
            by_name, wanted = matches, None
    choices = {}
    for name, each in by_name.items():
        (rows, columns, *_), count = each.frames[0].plane.shape, len(each.frames)
        size = f"{count} image{'s' * (count > 1)} of {rows} × {columns}"
        choices[name] = f"{each.header.modality}  {size}  {each.header.description}".strip()
    return by_name[choose(location, "series", choices, wanted)]


def _remarks(series: _Series) -> tuple[list[str], dict[str, str]]:
    planes = [frame.plane for frame in series.frames]
    how = planes[0].pixels.encoding
    notes = series.header.notes + [*dict.fromkeys(f.note for f in series.frames if f.note)][:3]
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
    return notes, details
