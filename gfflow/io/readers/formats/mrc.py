"""MRC and CCP4 maps. mrcfile parses the header."""

import warnings
from typing import Any

import mrcfile
import numpy as np
from mrcfile.utils import data_dtype_from_header

from gfflow.errors import InputError
from gfflow.io.readers.compressed_stream import stream_of
from gfflow.io.readers.geometry import decimal, placed
from gfflow.io.readers.interface import ReadOptions, StoredImage
from gfflow.io.readers.raw import Raw

_HEADER_BYTES = 1024
_VOLUME_STACKS = range(401, 631)
_IMOD = (1146047817).to_bytes(4, "little")


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    # Many microscopes leave out the marks that a strict reading asks for.
    quietly = warnings.catch_warnings(action="ignore")
    with quietly, mrcfile.open(path, header_only=True, permissive=True) as file:
        header = file.header
    try:
        dtype = data_dtype_from_header(header)
    except ValueError:
        raise InputError(
            f"{path}: has the mode {header.mode}, which is not read, or is no MRC file. Save it "
            "with 8, 16 or 32 bits a voxel."
        ) from None
    if header.mode == 0 and _is_unsigned(header):
        dtype = np.dtype("uint8")
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    axes = "".join("xyz"[k - 1] for k in order) if sorted(order) == [1, 2, 3] else "zyx"
    shape: tuple[int, ...] = (int(header.nz), int(header.ny), int(header.nx))
    steps = {}
    for dim in "xyz":
        if header[f"m{dim}"] > 0 and header.cella[dim] > 0:
            steps[dim] = decimal(header.cella[dim] / header[f"m{dim}"])
    origin = {dim: decimal(header.origin[dim]) for dim in "xyz"}
    if not any(origin.values()):
        starts = zip(axes, (header.nzstart, header.nystart, header.nxstart), strict=True)
        origin = {dim: int(start) * steps.get(dim, 1.0) for dim, start in starts}
    notes = []
    if header.ispg in _VOLUME_STACKS and header.mz > 0 and shape[0] % int(header.mz) == 0:
        shape, axes = (shape[0] // int(header.mz), int(header.mz), *shape[1:]), "t" + axes
    elif header.ispg == 0 and shape[0] == 1 and axes[0] == "z":
        shape, axes = shape[1:], axes[1:]
    elif header.ispg == 0 and not options.axes:
        notes.append(
            "The header marks a stack of separate images, as it does for many tomograms too. It "
            "is read as a volume; for separate images, use --axes tyx."
        )
    if any(abs(header.cellb[angle] % 90) > 0.01 for angle in ("alpha", "beta", "gamma")):
        notes.append("The angles of the crystal's cell are not right angles. They are not kept.")
    stream = stream_of(path) if path.lower().endswith((".gz", ".bz2")) else None
    voxels = Raw(path, _HEADER_BYTES + int(header.nsymbt), shape, dtype, stream)
    grid = placed(steps, origin, unit="angstrom" if steps else None)
    return StoredImage("MRC", voxels, axes, grid, paths=(path,), notes=tuple(notes))


def _is_unsigned(header: Any) -> bool:
    """Bytes are signed by the standard, but ITK and older programs write unsigned ones."""
    block = header.tobytes()
    if block[152:156] == _IMOD:
        return not block[156] & 1
    return bool(header.dmin >= 0 and 127 < header.dmax <= 255)
