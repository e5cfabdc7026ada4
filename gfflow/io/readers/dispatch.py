"""Which reader takes a path, a folder, a glob, a URL or a sample's name."""

import os
import re
from collections.abc import Iterable, Iterator

from gfflow.core.paths import local_path, matching
from gfflow.errors import InputError
from gfflow.io.files.folder import ZARR_ROOTS, is_url
from gfflow.io.readers import formats, other_packages, slices
from gfflow.io.readers.errors import SeveralImages, blamed, choose, damaged
from gfflow.io.readers.formats import InputFormat
from gfflow.io.readers.interface import ReadOptions, StoredImage
from gfflow.io.readers.samples import sample_path

_IN_MANY_FILES = ("OME-TIFF", "Micro-Manager TIFF")
_OF_AN_ACQUISITION = r"(?i)\.ome\.tiff?$|_(MM|NDTiff)Stack.*\.tiff?$"
"""The names of such files."""
_PADDING_BYTES = 16


def find(given: str, options: ReadOptions) -> tuple[str, StoredImage]:
    """The name by which errors call an input, and what it holds."""
    if given.startswith("sample:") and not os.path.exists(given):
        return given, _in_file(sample_path(given.removeprefix("sample:")), None, options)
    location, part = given, None
    if not os.path.exists(given) and (match := re.fullmatch(r"(.+)::(?!.*://)(.*)", given)):
        location, part = match[1], match[2] or None
    wanted = part or options.series
    if is_url(location):
        return location, _read(formats.ZARR, location, wanted, options)
    if not location:
        raise InputError("The input's path is empty. Give a file, a folder or a glob.")
    location = local_path(location)
    if os.path.basename(location) in (*ZARR_ROOTS, "DICOMDIR") and os.path.isfile(location):
        location = os.path.dirname(location)
    with blamed(location):
        if os.path.isfile(location):
            return location, _in_file(location, part, options)
        if any(os.path.isfile(os.path.join(location, marker)) for marker in ZARR_ROOTS):
            return location, _read(formats.ZARR, location, wanted, options)
        return location, _in_many(location, part, options)


def may_read(given: str) -> bool:
    """False for a file of no format that is known here. Only its first bytes are read."""
    if is_url(given) or not os.path.isfile(path := local_path(given)):
        return True
    return bool(_known(path))


def may_hold_scenes(path: str) -> bool:
    """Whether an input is of a format that has stage positions, wells, fields or scenes."""
    if is_url(path):
        return True
    if not os.path.isfile(path := local_path(path)):
        names = os.listdir(path) if os.path.isdir(path) else ()
        return any(name in ZARR_ROOTS or re.search(_OF_AN_ACQUISITION, name) for name in names)
    format = formats.format_of(path) or formats.BORROWED
    return format.has_parts and format is not formats.DICOM


def _read(format: InputFormat, path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with blamed(path, quote=format is not formats.DICOM):
        return format.module.find(path, part, options)


def _known(path: str) -> InputFormat | None:
    return formats.format_of(path) or (formats.BORROWED if other_packages.entry_for(path) else None)


def _in_file(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    if not os.path.getsize(path):
        raise damaged(path, "it is empty")
    format, wanted = formats.format_of(path) or formats.BORROWED, part or options.series
    with blamed(path):
        borrowed = other_packages.find_by_entry(path, wanted, options)
        if not borrowed and format is formats.BORROWED:
            borrowed = other_packages.find_by_bioio(path, wanted, options)
    if borrowed:
        return borrowed
    if format is formats.BORROWED:
        *titles, last = (each.title for each in formats.FORMATS)
        raise InputError(
            f"{path}: its format is not known. gfflow reads {', '.join(titles)} and {last}. "
            "Export it as one of those, or pip install bioio and its plugin for this format."
        )
    if part and not format.has_parts:
        raise InputError(f'{path}: holds one image, with no "{part}" in it. Leave that out.')
    found = _read(format, path, wanted, options)
    if format.has_parts:
        return found
    if found.voxels.surplus > _PADDING_BYTES:
        found = found.noted(
            f"The file holds {found.voxels.surplus} bytes more than its header accounts for. If "
            "the image looks sheared or cut, the header's size or type is wrong."
        )
    if options.series:  # it may be meant for another input
        found = found.noted(f"--series has no effect on {found.format}.")
    return found


def _in_many(location: str, part: str | None, options: ReadOptions) -> StoredImage:
    """DICOM files at any depth, or else the slices directly in a folder or a glob's matches."""
    if os.path.isdir(location):
        entries = [os.path.join(location, name) for name in os.listdir(location) if name[0] != "."]
    else:
        entries = _matches(location)
    by_path, wanted = _formats(location, entries), part or options.series
    images = {
        path: format.as_slices
        for path, format in by_path.items()
        if format and format is not formats.DICOM and not re.search(r"(?i)\.img(\.gz)?$", path)
    }
    usual = [path for path in images if images[path] == "usual"]
    others = usual or [path for path in images if images[path] == "seldom"]
    if len(usual) < 2 or formats.DICOM in by_path.values():
        below = [path for entry in entries if os.path.isdir(entry) for path in _walk(entry)]
        by_path |= _formats(location, below)
        if files := [path for path, format in by_path.items() if format is formats.DICOM]:
            empty = [path for path, format in by_path.items() if not format and _is_blank(path)]
            with blamed(location, quote=False):
                return formats.DICOM.module.find_among(location, files, wanted, options, len(empty))
    if not others:
        raise InputError(
            f"{location}: holds no DICOM files, no slices and no Zarr metadata. Give the folder "
            "that the images are in, or a glob in quotes."
        )
    suffixes = {os.path.splitext(path)[1].lower() for path in others}
    if len({suffix.replace("tiff", "tif").replace("jpeg", "jpg") for suffix in suffixes}) > 1:
        raise InputError(
            f"{location}: holds images of several types ({', '.join(sorted(suffixes))}). Pick the "
            f'slices with a glob in quotes, like "*{max(suffixes)}".'
        )
    found = slices.find(location, others, options, lambda path: _in_file(path, part, options))
    if len(others) > 1 and found.format in _IN_MANY_FILES and not wanted:
        # One file of an acquisition may stand for its own position, but all its files do not.
        try:
            _in_file(others[0], "*", options)
        except SeveralImages as error:
            choose(location, "series", error.choices, None, are_scenes=True)
    return found


def _formats(location: str, paths: Iterable[str]) -> dict[str, InputFormat | None]:
    """The format of each file. One that may be DICOM is never named, as that may name a patient."""
    by_path = {}
    for path in paths:
        named = formats.by_suffix(path)
        shown = f"A file in {location}" if named in (None, formats.DICOM) else path
        if os.path.isfile(path):
            with blamed(shown, quote=False):
                by_path[path] = _known(path)
        elif named and not os.path.exists(path):
            raise InputError(f"{shown}: is a link to a file that is missing. Mend or delete it.")
    return by_path


def _is_blank(path: str) -> bool:
    """Whether a file is empty, or could be DICOM that is cut off within its preamble of zeros."""
    if os.path.getsize(path) >= formats.HEAD_BYTES:
        return False
    with open(path, "rb") as file:
        return b"DICM".startswith(file.read().lstrip(b"\0"))


def _walk(folder: str) -> Iterator[str]:
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen or set(files) & set(ZARR_ROOTS):
            folders.clear()
            continue
        seen.add(real)
        folders[:] = [name for name in folders if name[0] != "."]
        yield from (os.path.join(parent, name) for name in files if name[0] != ".")


def _matches(pattern: str) -> list[str]:
    if names := matching(pattern):
        return names
    if (drive := os.path.splitdrive(pattern)[0]) and not os.path.isdir(drive + os.sep):
        raise InputError(f"{pattern}: the drive or share {drive} is not there. Connect it.")
    if os.path.exists(pattern):
        raise InputError(f"{pattern}: is no regular file or folder. Save it as one.")
    if re.search(r"[*?]", pattern.removeprefix(drive)):
        raise InputError(f"{pattern}: no file matches this glob. Check the path.")
    raise InputError(f"{pattern}: no such file or folder. Check the path.")
