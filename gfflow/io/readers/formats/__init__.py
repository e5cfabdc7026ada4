"""The formats that can be read, and how a file of each is recognised."""

import os
import re
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Literal

HEAD_BYTES = 132


@dataclass(frozen=True, eq=False)
class InputFormat:
    """Its module has `find(path, part, options)`, which gives a `StoredImage`."""

    title: str
    module_name: str
    suffixes: str = ""
    """In lower case, with spaces between them and no leading dot."""
    signature: bytes = b""
    """A pattern for the first HEAD_BYTES. Without one they may be anything: the suffix decides."""
    has_parts: bool = False
    """Whether a file may hold several images, of which PATH::ID names one."""
    as_slices: Literal["usual", "seldom", "never"] = "usual"
    """Whether the files in a folder are slices. If seldom, any of a usual format come first."""

    @property
    def module(self) -> ModuleType:
        return import_module(f"gfflow.io.readers.formats.{self.module_name}")


DICOM = InputFormat("DICOM", "dicom.series", "dcm dicom ima", rb"(?s:.{128})DICM", has_parts=True)
ZARR = InputFormat("Zarr", "zarr.store", has_parts=True)
FORMATS = (
    DICOM,
    InputFormat("NIfTI", "nifti", "nii hdr img nii.gz hdr.gz img.gz nii.bz2"),
    InputFormat("NRRD", "nrrd", "nrrd nhdr", rb"NRRD000"),
    InputFormat("MetaImage", "metaimage", "mha mhd"),
    InputFormat("MRC", "mrc", "mrc mrcs map rec st ali ccp4 mrc.gz map.gz"),
    InputFormat("MGH", "mgh", "mgh mgz mgh.gz", as_slices="seldom"),
    InputFormat("TIFF", "tiff.series", "tif tiff btf tf8 lsm stk", rb"II[*+]\0|MM\0[*+]", True),
    InputFormat("ND2", "microscopes.nd2", "nd2", rb"\xda\xce\xbe\x0a", True, "seldom"),
    InputFormat("CZI", "microscopes.czi", "czi", rb"ZISRAWFILE", True, "seldom"),
    InputFormat(
        "LIF", "microscopes.lif", "lif lof", rb"(?s)\x70\0\0\0.{4}\x2a.{4}[<L]\0", True, "seldom"
    ),
    InputFormat(
        "PNG, JPEG, BMP, PGM", "picture", "png jpg jpeg bmp pgm ppm pnm", rb"\x89PNG|\xff\xd8\xff"
    ),
    InputFormat(
        "HDF5, Imaris, MINC 2", "hdf5_formats.layouts", "h5 hdf5 hdf he5 nc", rb"\x89HDF\r\n", True
    ),
    InputFormat(".npy", "npy", "npy", rb"\x93NUMPY"),
    InputFormat(".npz", "npz", "npz", has_parts=True, as_slices="seldom"),
    ZARR,
    InputFormat("Zarr in a zip file", "zarr.zipped", "zarr.zip ozx", rb"PK\x03\x04", True, "never"),
    InputFormat(
        "BigDataViewer", "hdf5_formats.bigdataviewer", "", rb"(?s).*<SpimData", True, "never"
    ),
)
"""Signatures are tried in this order."""
BORROWED = InputFormat(
    "", "", "dv r3d oib oif oir vsi sld sldy zvi xlef lei ics dm3 dm4", b"", True, "seldom"
)
"""Any format that another package reads. The suffixes are those for which bioio has a plugin."""

_BY_SUFFIX = {suffix: each for each in (*FORMATS, BORROWED) for suffix in each.suffixes.split()}
_BARE_DICOM = rb"[\x02\x08]\0(?s:.)\0"
"""Old files have no preamble, and begin with an element of group 2 or 8."""


def by_suffix(path: str) -> InputFormat | None:
    words = os.path.basename(path).lower().split(".")[1:]
    return _BY_SUFFIX.get(".".join(words[-2:])) or _BY_SUFFIX.get("".join(words[-1:]))


def format_of(path: str) -> InputFormat | None:
    """By the first bytes, which do not lie, and else by the suffix."""
    with open(path, "rb") as file:
        head = file.read(HEAD_BYTES)
    named = by_suffix(path)
    for format in (DICOM,) if named and not named.signature else FORMATS:
        if format.signature and re.match(format.signature, head):
            return format
    is_bare = re.match(_BARE_DICOM, head) and not path.lower().endswith((".raw", ".zraw"))
    return named or (DICOM if is_bare else None)
