"""FreeSurfer's MGH, and MGZ, which is the same gzipped. nibabel parses the header."""

import gzip
from dataclasses import replace
from typing import Any

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader

from gfflow.io.readers.calibration import step_of, timed
from gfflow.io.readers.compressed_stream import stream_of
from gfflow.io.readers.errors import damaged
from gfflow.io.readers.geometry import RAS_TO_LPS, decimal, oriented, placed
from gfflow.io.readers.interface import NOWHERE, ReadOptions, StoredImage
from gfflow.io.readers.raw import Raw

_FIELD_BYTES = 90


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    stream = whole if (whole := stream_of(path)) and whole.codec == "deflate" else None
    opener: Any = gzip.open if stream else open
    with opener(path, "rb") as file:
        block = file.read(DATA_OFFSET)
        if len(block) < DATA_OFFSET or block[:4] != b"\0\0\0\1":
            raise damaged(path, "it has no whole MGH header")
        header: Any = MGHHeader(block[:_FIELD_BYTES])
        shape = tuple(map(int, header["dims"][::-1]))
        shape = shape[shape[0] == 1 :]
        voxels = Raw(path, DATA_OFFSET, shape, header.get_data_dtype(), stream)
        voxels.surplus = 0  # the parameters of the scan follow the voxels
        repetition = None
        if len(shape) == 4:
            file.seek(voxels.end)
            if len(tail := file.read(4)) == 4:
                repetition = step_of(decimal(np.frombuffer(tail, ">f4")[0]), "ms", "s")
    grid = NOWHERE
    if int.from_bytes(block[28:30], signed=True) > 0:  # the flag that the geometry is valid
        matrix = np.array(header.get_affine(), float)
        steps = placed(dict(zip("xyz", map(decimal, header["delta"]), strict=True)), unit="mm")
        grid = oriented(steps, matrix[:3, :3].T * RAS_TO_LPS, matrix[:3, 3] * RAS_TO_LPS)
        if np.allclose(grid.spacing, steps.spacing, rtol=1e-5):
            grid = replace(grid, spacing=steps.spacing)
    found = StoredImage("MGH", voxels, "tzyx"[-len(shape) :], grid, paths=(path,))
    return timed(found, {}, repetition)
