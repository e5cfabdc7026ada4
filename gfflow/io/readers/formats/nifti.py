"""NIfTI-1 and -2, single files and hdr/img pairs, gzipped or not, and Analyze 7.5."""

import bz2
import gzip
import os
import re
import struct
from dataclasses import replace
from typing import Any

import nibabel
import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.spec import RANKS
from gfflow.errors import InputError
from gfflow.io.readers.compressed_stream import stream_of
from gfflow.io.readers.embedded_spec import restored
from gfflow.io.readers.errors import damaged
from gfflow.io.readers.geometry import RAS_TO_LPS, decimal, oriented, placed
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Raw, Scaled

_LENGTHS = {1: "m", 2: "mm", 3: "um"}
_TIMES = {8: "s", 16: "ms", 24: "us", 32: "Hz", 40: "ppm", 48: "rad/s"}
_LABELS, _VECTORS = 1002, 1007
_SPACES = {2: "aligned to another image", 3: "Talairach", 4: "MNI 152", 5: "a template"}
_COMMENT = 6
_HEAD_BYTES = 65_536


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    head, body = _pair(path)
    stream = stream_of(head)
    opener: Any = {"deflate": gzip.open, "bzip2": bz2.open}[stream.codec] if stream else open
    with opener(head, "rb") as file:
        block = file.read(_HEAD_BYTES)
    header, name = _header(head, block)
    comments = _comments(block[header.sizeof_hdr :], header.endianness)
    is_nifti = name != "Analyze"
    shape, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    axes = "xyztc??"[: len(shape)]
    if len(shape) > 4 and shape[3] == 1:  # components always take the fifth axis
        axes = axes.replace("t", "?")
    kind = _kind(header) if is_nifti else None
    if kind in RANKS:
        axes = axes[:4] + "vc?"[: len(shape) - 4]
    shape, axes = shape[::-1], axes[::-1]
    if dtype.names:
        shape, axes, dtype = (*shape, len(dtype.names)), axes + "s", np.dtype("uint8")
    offset = int(header["vox_offset"])
    if head == body:
        offset = max(offset, header.single_vox_offset if is_nifti else 0)
    stream = stream_of(body) if head == body or body.lower().endswith((".gz", ".bz2")) else None
    voxels: Voxels = Raw(body, offset, shape, dtype, stream)
    slope = float(header["scl_slope"])
    intercept = float(header["scl_inter"]) if is_nifti else 0.0
    intercept = intercept if np.isfinite(intercept) else 0.0
    details = {}
    is_scaled = np.isfinite(slope) and slope != 0 and (slope, intercept) != (1, 0)
    if is_scaled and "s" not in axes and dtype.kind != "c":
        voxels = Scaled(voxels, slope, intercept)
        details["rescale"] = f"{slope:g} × {dtype.name} + {intercept:g}"
    grid, notes = _geometry(header, is_nifti)
    paths = tuple(dict.fromkeys((head, body)))
    found = StoredImage(name, voxels, axes, grid, kind, paths=paths, notes=notes, details=details)

    def is_in_place(own: Grid) -> bool:
        return np.allclose(own.affine, grid.affine, atol=1e-4 * min(grid.spacing))  # in float32

    found = restored(found, comments, is_in_place, has_time_origin=True) or found
    space = _space(header, grid) if is_nifti else None
    if space and (code := int(space[0] or space[1])) in _SPACES:
        details["space"] = _SPACES[code]
    return replace(found, grid=replace(found.grid, nifti_space=space), details=details)


def _space(header: Any, grid: Grid) -> tuple[float, ...] | None:
    """See `Grid.nifti_space`. It is None for the scanner's space, which is written by default."""
    sform, qform = (int(header[f"{form}form_code"]) for form in "sq")
    codes = tuple(code if code == 1 or code in _SPACES else 0 for code in (sform, qform))
    if not _has_sform(header):
        codes = 0, codes[1]
    matrix = np.diag([*RAS_TO_LPS, 1]) @ grid.affine
    if all(codes) and codes[0] != codes[1] and _differ(header, matrix):
        try:
            return *codes, *(header.get_qform() @ np.linalg.inv(matrix))[:3].ravel().tolist()
        except ValueError:  # its quaternion is no rotation
            return codes[0], 0
    return None if codes == (1, 1) else codes


def _has_sform(header: Any) -> bool:
    is_filled = np.nan_to_num(header.get_sform()[:3, :2]).any(axis=0).all()
    return bool(header["sform_code"] > 0 and is_filled)


def _kind(header: Any) -> str | None:
    """Only gfflow's fields, which it names, have their components in the order z, y, x."""
    name = header["intent_name"].item().decode("latin-1")
    if header["intent_code"] == _VECTORS and name in RANKS and header["dim"][0] > 4:
        return name
    return "labels" if header["intent_code"] == _LABELS else None


def _pair(path: str) -> tuple[str, str]:
    """The files of the header and of the voxels."""
    match = re.fullmatch(r"(.*\.)(hdr|img)(\.gz|\.bz2)?", path, re.IGNORECASE)
    if not match:
        return path, path
    stem, is_head = match[1], match[2].lower() == "hdr"
    other = "img" if is_head else "hdr"
    for ending in (match[3] or "", "", ".gz", ".bz2"):
        for candidate in (stem + other + ending, stem + other.upper() + ending):
            if os.path.isfile(candidate):
                return (path, candidate) if is_head else (candidate, path)
    missing = os.path.basename(stem + other)
    raise InputError(f"{path}: its other half, {missing}, is missing. Put it in the same folder.")


def _comments(extensions: bytes, order: str) -> dict[str, str]:
    """The KEY:=VALUE in the first extension, where gfflow writes its own description."""
    if len(extensions) < 12 or not extensions[0]:
        return {}
    size, code = struct.unpack(f"{order}ii", extensions[4:12])
    key, _, value = extensions[12 : 4 + size].rstrip(b"\0").decode("latin-1").partition(":=")
    return {key: value} if code == _COMMENT else {}


def _header(path: str, block: bytes) -> tuple[Any, str]:
    # Unchecked, as nibabel's checks mend a header in silence.
    if len(block) >= 540 and block[4:7] in (b"n+2", b"ni2"):
        return nibabel.Nifti2Header(block[:540], check=False), "NIfTI-2"
    if len(block) < 348 or block[:4] not in (b"\x5c\x01\0\0", b"\0\0\x01\x5c"):
        raise damaged(path, "it has no whole NIfTI header")
    if block[344:347] in (b"n+1", b"ni1"):
        return nibabel.Nifti1Header(block[:348], check=False), "NIfTI-1"
    return nibabel.Spm99AnalyzeHeader(block[:348], check=False), "Analyze"


def _geometry(header: Any, is_nifti: bool) -> tuple[Grid, tuple[str, ...]]:
    """By the sform, else the qform, else the spacing alone."""
    rank, exact = int(header["dim"][0]), decimal if header["pixdim"].itemsize == 4 else float
    stated = dict(zip("xyzt", (abs(exact(step)) for step in header["pixdim"][1:5]), strict=True))
    steps = {dim: step for dim, step in stated.items() if 0 < step < np.inf}
    units = int(header["xyzt_units"]) if is_nifti else 2
    if rank < 4:
        steps.pop("t", None)
    start = {"t": exact(header["toffset"])} if is_nifti and rank > 3 else {}
    time_unit = _TIMES.get(units & 56) if rank > 3 else None
    grid = placed(steps, start, unit=_LENGTHS.get(units & 7), time_unit=time_unit)
    has_sform, has_qform = (is_nifti and header[f"{form}form_code"] > 0 for form in "sq")
    notes = []
    if has_sform and not _has_sform(header):
        has_sform = False
        notes.append("The header's sform is empty, and is not used.")
    if not has_sform and (lost := [dim for dim in "xyz"[:rank] if dim not in steps]):
        notes.append(f"The header has no spacing for {', '.join(lost)}: 1 is used. See --spacing.")
    if not (has_sform or has_qform):
        return grid, tuple(notes)
    header["pixdim"][:4] = [-1 if header["pixdim"][0] < 0 else 1, *grid.spacing[::-1]]
    matrix = header.get_sform() if has_sform else header.get_qform()
    if has_sform and has_qform and _differ(header, matrix):
        notes.append("The header's sform and qform differ. The sform is used.")
    vectors = matrix[:3, :3].T * RAS_TO_LPS
    found = oriented(grid, vectors if vectors[2].any() else vectors[:2], matrix[:3, 3] * RAS_TO_LPS)
    # The length of a float32 vector is seldom the round number that it stands for.
    close = np.isclose(found.spacing, grid.spacing, rtol=3e-7, atol=0)
    spacing: Any = tuple(np.where(close, grid.spacing, found.spacing))
    return replace(found, spacing=spacing), tuple(notes)


def _differ(header: Any, sform: np.ndarray) -> bool:
    """Whether the qform puts a corner of the image over a tenth of a voxel from the sform's."""
    try:
        gap = (header.get_qform() - sform)[:3]
    except ValueError:
        return True
    far = np.abs(gap) @ [*np.maximum(header["dim"][1:4], 1), 1]
    return bool(far.max() > 0.1 * np.linalg.norm(sform[:3, :3], axis=0).max())
