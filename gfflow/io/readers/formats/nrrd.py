"""NRRD, with its data attached or detached. pynrrd parses the header."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import nrrd
import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.units import in_one_unit, unit_of
from gfflow.errors import InputError
from gfflow.io.axis_names import letters_of
from gfflow.io.readers.compressed_stream import CompressedStream
from gfflow.io.readers.embedded_spec import restored
from gfflow.io.readers.geometry import oriented, placed
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import Parsed, Raw, companion, listed_files
from gfflow.io.readers.slices import joined

_TYPES = {
    "i1": "signed char,int8",
    "u1": "uchar,unsigned char,uint8",
    "i2": "short,short int,signed short,signed short int,int16",
    "u2": "ushort,unsigned short,unsigned short int,uint16",
    "i4": "int,signed int,int32",
    "u4": "uint,unsigned int,uint32",
    "i8": "longlong,long long,long long int,signed long long,signed long long int,int64",
    "u8": "ulonglong,unsigned long long,unsigned long long int,uint64",
    "f4": "float",
    "f8": "double",
}
_DTYPES = {name: code for code, names in _TYPES.items() for name in names.split(",")}
_CODECS = {"gzip": "deflate", "gz": "deflate", "bzip2": "bzip2", "bz2": "bzip2"}
_TO_LPS = {"ras": (-1, -1, 1), "las": (1, -1, 1)}
_SPATIAL = ("domain", "space", "???", "none")
_HEADER_BYTES = 16_000_000


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with open(path, "rb") as file:
        header = nrrd.read_header(_lines(file))
        offset, rest = file.tell(), []
        header |= {key.replace(" ", ""): value for key, value in header.items()}
        if header.get("datafile", "").startswith("LIST"):
            rest = file.read(_HEADER_BYTES).decode().splitlines()
    for field in ("type", "sizes", "encoding"):
        if field not in header:
            raise ValueError(f'its header has no "{field}"')
    shape = tuple(map(int, header["sizes"][::-1]))
    if "datafile" in header:
        files, offset = [companion(path, n) for n in listed_files(header["datafile"], rest)], 0
    else:
        files = [path]
    voxels = joined(files, shape, lambda file, part: _voxels(file, offset, part, header))
    axes = _axes(header)
    grid = _geometry(header, axes)
    paths = tuple(dict.fromkeys((path, *files)))
    found = StoredImage("NRRD", voxels, axes[::-1], grid, paths=paths)
    # A flat image's header says nothing of z.
    rows = slice(3 if "z" in axes else 2)
    # The millimetres that patient space implies are no edit of another program's.
    stated = found if "spaceunits" in header else replace(found, grid=replace(grid, unit=None))
    own = restored(stated, header, lambda g: np.allclose(g.affine[rows], grid.affine[rows]))
    return own or replace(found, axes=axes[::-1].replace("v", "c"))


def _lines(file: BinaryIO) -> Iterator[bytes]:
    """The header's lines, after which `file` stands at the data or at a list of files."""
    while (line := file.readline(_HEADER_BYTES)).strip():
        # pynrrd drops what is not ASCII, which would turn µm into m.
        yield re.sub(rb"\xc2\xb5|\xce\xbc|\xb5", b"u", line).replace("Å".encode(), b"angstrom")
        if re.match(rb"data ?file: *LIST", line):
            return


def _voxels(path: str, offset: int, shape: tuple[int, ...], header: dict[str, Any]) -> Voxels:
    encoding = header["encoding"].lower()
    code = _DTYPES.get(header["type"].lower().removesuffix("_t"))
    is_text = encoding in ("ascii", "text", "txt")
    if code is None or not (is_text or encoding in ("raw", *_CODECS)):
        raise InputError(
            f"{path}: holds {header['type']} values as {encoding}, which is not read. Save numbers "
            "as raw or gzip."
        )
    if not (is_text or code[1] == "1" or header.get("endian") in ("big", "little")):
        raise ValueError("its header has no byte order")
    dtype = np.dtype((">" if header.get("endian") == "big" else "<") + code)
    with open(path, "rb") as file:
        file.seek(offset)
        for _ in range(header.get("lineskip", 0)):
            if not file.readline():
                break
        offset = file.tell()
    skip, size = header.get("byteskip", 0), int(np.prod(shape, dtype=object)) * dtype.itemsize
    if is_text:
        return Parsed(path, offset + skip, shape, dtype)
    if encoding == "raw":  # a skip of -1 puts the voxels at the end
        start = max(offset, os.path.getsize(path) - size) if skip < 0 else offset + skip
        return Raw(path, start, shape, dtype)
    stream = CompressedStream(path, offset, _CODECS[encoding])
    return Raw(path, max(0, stream.measure() - size) if skip < 0 else skip, shape, dtype, stream)


def _axes(header: dict[str, Any]) -> str:
    """The letters, fastest first."""
    count = len(header["sizes"])
    kinds = [kind.lower() for kind in header.get("kinds", ["???"] * count)]
    labels = letters_of(header.get("labels", ())) or "?" * count
    vectors = header.get("spacedirections")
    letters, spatial = "", iter("xyzt")
    for axis, kind in enumerate(kinds):
        has_vector = vectors is None or np.isfinite(np.array(vectors[axis], float)).all()
        if kind == "time" or (labels[axis] == "t" and (kind not in _SPATIAL or not has_vector)):
            letters += "t"
        elif kind in _SPATIAL and has_vector:
            letters += next(spatial, "?")
        elif labels[axis] == "v":
            letters += "v"
        elif kind.startswith("rgb"):
            letters += "s"
        else:
            letters += "?" if kind == "stub" else "c"
    return letters


def _geometry(header: dict[str, Any], axes: str) -> Grid:
    def by_axis(field: str) -> dict[str, Any]:
        return dict(zip(axes, header.get(field, ()), strict=False))

    steps = {dim: step for dim, step in by_axis("spacings").items() if np.isfinite(step) and step}
    starts = {dim: start for dim, start in by_axis("axismins").items() if np.isfinite(start)}
    sizes, centres = by_axis("sizes"), by_axis("centerings") or by_axis("centers")
    for dim, end in by_axis("axismaxs").items():
        if dim in starts and dim not in steps and np.isfinite(end):
            steps[dim] = (end - starts[dim]) / max(1, sizes[dim] - (centres.get(dim) == "node"))
    starts = {d: at + steps.get(d, 0) / 2 * (centres.get(d) == "cell") for d, at in starts.items()}
    units = by_axis("units")
    unit, factors = in_one_unit(units)
    steps, starts = ({d: v * factors.get(d, 1) for d, v in by.items()} for by in (steps, starts))
    lengths = {dim: abs(step) for dim, step in steps.items()}
    grid = placed(lengths, starts, unit=unit, time_unit=unit_of(units.get("t")))
    vectors = by_axis("spacedirections")
    if not vectors:
        signs = np.diag([steps.get(dim, 1.0) for dim in "xyz"])
        return oriented(grid, signs, grid.origin[::-1]) if signs.min() < 0 else grid
    space = header.get("space", "").lower()
    initials = "".join(word[0] for word in space.split("-")) if "-" in space else space
    unit, factors = in_one_unit(dict(zip("xyz", header.get("spaceunits", ()), strict=False)))
    matrix = np.array([vectors[dim] for dim in "xyz" if dim in vectors], float)
    width = min(3, matrix.shape[1])
    scale = np.multiply(_TO_LPS.get(initials[:3], (1, 1, 1)), [factors[d] for d in "xyz"])[:width]
    origin = np.nan_to_num(np.array(header.get("spaceorigin", np.zeros(width)), float))
    if matrix.shape[1] == 4 and "t" in vectors:
        grid = replace(grid, time_step=float(vectors["t"][3]), time_origin=float(origin[-1]))
        if len(named := header.get("spaceunits", ())) == 4:
            grid = replace(grid, time_unit=unit_of(named[3]))
    is_patient = initials[:3] in ("lps", "ras", "las")
    grid = replace(grid, unit=unit or grid.unit or ("mm" if is_patient else None))
    grid = oriented(grid, matrix[:, :width] * scale, origin[:width] * scale)
    # In a space that is not the patient's, an upright direction says nothing.
    is_upright = np.allclose(np.array(grid.direction)[::-1], np.eye(3), rtol=0, atol=1e-12)
    return replace(grid, direction=None) if is_upright and not is_patient else grid
