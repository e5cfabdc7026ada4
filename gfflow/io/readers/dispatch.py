"""Which reader takes a path, a folder, a glob, a URL or a sample's name."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import import_module

from gfflow.core.paths import local_path, matching
from gfflow.errors import InputError
from gfflow.io.files.folder import ZARR_ROOTS, is_url
from gfflow.io.readers import other_packages, slices
from gfflow.io.readers.errors import SeveralImages, blamed, choose, damaged
from gfflow.io.readers.interface import ReadOptions, StoredImage
from gfflow.io.readers.samples import sample_path

_SUFFIXES = {
    "bioio": "dv r3d oib oif oir vsi sld sldy zvi xlef lei ics dm3 dm4",
    "czi": "czi",
    "dicom": "dcm dicom ima",
    "hdf5": "h5 hdf5 hdf he5 nc",
    "lif": "lif lof",
    "metaimage": "mha mhd",
    "mgh": "mgh mgz mgh.gz",
    "mrc": "mrc mrcs map rec st ali ccp4 mrc.gz map.gz",
    "nd2": "nd2",
    "nifti": "nii hdr img nii.gz hdr.gz img.gz nii.bz2",
    "npy": "npy",
    "npz": "npz",
    "nrrd": "nrrd nhdr",
    "picture": "png jpg jpeg bmp pgm ppm pnm",
    "tiff": "tif tiff btf tf8 lsm stk",
    "zip": "zarr.zip ozx",
}
_MODULES = {
    "bigdataviewer": "hdf5_formats.bigdataviewer",
    "czi": "microscopes.czi",
    "dicom": "dicom.series",
    "hdf5": "hdf5_formats.layouts",
    "lif": "microscopes.lif",
    "nd2": "microscopes.nd2",
    "tiff": "tiff.series",
    "zarr": "zarr.store",
    "zip": "zarr.zipped",
}
"""Where a format has a folder, the module that reads it."""
_BY_SUFFIX = {suffix: name for name, words in _SUFFIXES.items() for suffix in words.split()}
_HEAD_BYTES = 132
_SIGNATURES = {
    "dicom": rb"(?s:.{128})DICM",
    "npy": rb"\x93NUMPY",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "hdf5": rb"\x89HDF\r\n",
    "nrrd": rb"NRRD000",
    "picture": rb"\x89PNG|\xff\xd8\xff",
    "czi": rb"ZISRAWFILE",
    "nd2": rb"\xda\xce\xbe\x0a",
    "lif": rb"\x70\0\0\0(?s:.{4})\x2a(?s:.{4})[<L]\0",
    "zip": rb"PK\x03\x04",
    "bigdataviewer": rb"(?s:.*)<SpimData",
}
_BARE_DICOM = rb"[\x02\x08]\0(?s:.)\0"
"""Old files have no preamble, and begin with an element of group 2 or 8."""
_HEADLESS = ("bioio", "metaimage", "mgh", "mrc", "nifti", "npz")
"""Their first bytes may be anything, or those of another format, so the suffix decides."""
_IN_MANY_FILES = ("OME-TIFF", "Micro-Manager TIFF")
_OF_AN_ACQUISITION = r"(?i)\.ome\.tiff?$|_(MM|NDTiff)Stack.*\.tiff?$"
"""The names of such files."""
_PADDING_BYTES = 16
_WITH_PARTS = (*_MODULES, "npz")
_SELDOM_SLICES = ("bigdataviewer", "bioio", "czi", "lif", "mgh", "nd2", "npz", "plugin", "zip")
"""In a folder, they are passed over if there are other images."""
FORMATS = (
    "DICOM, NIfTI, NRRD, MetaImage, MRC, MINC 2, MGH, TIFF, ND2, CZI, LIF, Imaris, BigDataViewer, "
    "PNG, JPEG, BMP, PGM, HDF5, .npy, .npz and Zarr"
)


def find(given: str, options: ReadOptions) -> tuple[str, StoredImage]:
    """The name by which errors call an input, and what it holds."""
    if given.startswith("sample:") and not os.path.exists(given):
        return given, _in_file(sample_path(given.removeprefix("sample:")), None, options)
    location, part = given, None
    if not os.path.exists(given) and (match := re.fullmatch(r"(.+)::(?!.*://)(.*)", given)):
        location, part = match[1], match[2] or None
    if is_url(location):
        return location, _read("zarr", location, part or options.series, options)
    if not location:
        raise InputError("The input's path is empty. Give a file, a folder or a glob.")
    location = local_path(location)
    if os.path.basename(location) in (*ZARR_ROOTS, "DICOMDIR") and os.path.isfile(location):
        location = os.path.dirname(location)
    with blamed(location):
        if os.path.isfile(location):
            return location, _in_file(location, part, options)
        if any(os.path.isfile(os.path.join(location, marker)) for marker in ZARR_ROOTS):
            return location, _read("zarr", location, part or options.series, options)
        return location, _in_many(location, part, options)


def may_read(given: str) -> bool:
    """False for a file of no format that is known here. Only its first bytes are read."""
    if is_url(given) or not os.path.isfile(path := local_path(given)):
        return True
    return bool(_reader(path) or other_packages.entry_for(path))


def may_hold_scenes(path: str) -> bool:
    """Whether an input is of a format that has stage positions, wells, fields or scenes."""
    if is_url(path):
        return True
    if not os.path.isfile(path := local_path(path)):
        names = os.listdir(path) if os.path.isdir(path) else ()
        return any(name in ZARR_ROOTS or re.search(_OF_AN_ACQUISITION, name) for name in names)
    reader = _reader(path)
    return reader != "dicom" and reader in (None, "bioio", *_WITH_PARTS)


def _read(reader: str, path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with blamed(path, quote=reader != "dicom"):
        return import_module(f"gfflow.io.readers.formats.{_MODULES.get(reader, reader)}").find(
            path, part, options
        )


def _by_suffix(path: str) -> str | None:
    words = os.path.basename(path).lower().split(".")[1:]
    return _BY_SUFFIX.get(".".join(words[-2:])) or _BY_SUFFIX.get("".join(words[-1:]))


def _reader(path: str) -> str | None:
    """By the first bytes, which do not lie, and else by the suffix."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    named = _by_suffix(path)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head) and (named not in _HEADLESS or name == "dicom"):
            return name
    is_bare = re.match(_BARE_DICOM, head) and not path.lower().endswith((".raw", ".zraw"))
    return named or ("dicom" if is_bare else None)


def _in_file(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    if not os.path.getsize(path):
        raise damaged(path, "it is empty")
    reader = _reader(path)
    with blamed(path):
        borrowed = other_packages.find_by_entry(path, part or options.series, options)
        if not borrowed and reader in (None, "bioio"):
            borrowed = other_packages.find_by_bioio(path, part or options.series, options)
    if borrowed:
        return borrowed
    if reader is None or reader == "bioio":
        raise InputError(
            f"{path}: its format is not known. gfflow reads {FORMATS}. Export it as one of those, "
            "or pip install bioio and its plugin for this format."
        )
    if part and reader not in _WITH_PARTS:
        raise InputError(f'{path}: holds one image, with no "{part}" in it. Leave that out.')
    found = _read(reader, path, part or options.series, options)
    if reader in _WITH_PARTS:
        return found
    notes = list(found.notes)
    if found.voxels.surplus > _PADDING_BYTES:
        notes.append(
            f"The file holds {found.voxels.surplus} bytes more than its header accounts for. If "
            "the image looks sheared or cut, the header's size or type is wrong."
        )
    if options.series:  # it may be meant for another input
        notes.append(f"--series has no effect on {found.format}.")
    return replace(found, notes=tuple(notes))


def _in_many(location: str, part: str | None, options: ReadOptions) -> StoredImage:
    """DICOM files at any depth, or else the slices directly in a folder or a glob's matches."""
    if os.path.isdir(location):
        entries = [os.path.join(location, name) for name in os.listdir(location) if name[0] != "."]
    else:
        entries = _matches(location)
    readers = _readers(location, entries)
    others = [path for path, reader in readers.items() if reader not in (None, "dicom")]
    others = [path for path in others if not re.search(r"\.img(\.gz)?$", path, re.IGNORECASE)]
    usual = [path for path in others if readers[path] not in _SELDOM_SLICES]
    others = usual or [path for path in others if readers[path] not in ("bigdataviewer", "zip")]
    if len(usual) < 2 or "dicom" in readers.values():
        below = [path for entry in entries if os.path.isdir(entry) for path in _walk(entry)]
        readers |= _readers(location, below)
        if files := [path for path, reader in readers.items() if reader == "dicom"]:
            from gfflow.io.readers.formats.dicom import series

            empty = [p for p, r in readers.items() if r is None and _is_blank(p)]
            with blamed(location, quote=False):
                return series.find_among(
                    location, files, part or options.series, options, len(empty)
                )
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
    if len(others) > 1 and found.format in _IN_MANY_FILES and not (part or options.series):
        _refuse_several(location, others[0], options)
    return found


def _refuse_several(location: str, path: str, options: ReadOptions) -> None:
    """One file of an acquisition may stand for its own position, but all its files do not."""
    try:
        _in_file(path, "*", options)
    except SeveralImages as error:
        choose(location, "series", error.choices, None, are_scenes=True)


def _readers(location: str, paths: Iterable[str]) -> dict[str, str | None]:
    """The reader of each file. One that may be DICOM is never named, as that may name a patient."""
    readers = {}
    for path in paths:
        named = _by_suffix(path)
        shown = f"A file in {location}" if named in (None, "dicom") else path
        if os.path.isfile(path):
            with blamed(shown, quote=False):
                readers[path] = _reader(path) or (
                    "plugin" if other_packages.entry_for(path) else None
                )
        elif named and not os.path.exists(path):
            raise InputError(f"{shown}: is a link to a file that is missing. Mend or delete it.")
    return readers


def _is_blank(path: str) -> bool:
    """Whether a file is empty, or could be DICOM that is cut off within its preamble of zeros."""
    if os.path.getsize(path) >= _HEAD_BYTES:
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
