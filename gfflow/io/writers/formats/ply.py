"""Meshes as binary PLY: triangles as faces, line segments as edges."""

import numpy as np

from gfflow.errors import InputError
from gfflow.io.tabular import Parts
from gfflow.io.writers.job import WriteJob


def write(job: WriteJob) -> None:
    parts, batch = Parts(job.values), job.values.spec.grid.batch
    (vertices, _), (faces, corners) = parts.forms["vertices"].shape, parts.forms["faces"].shape
    if vertices > 2**31:
        raise InputError(f"{job.shown}: PLY cannot number {vertices} vertices. Write a .zarr.")
    fields = [(axis, "<f8") for axis in "xyz"] + [(dim, "<i4") for dim in batch]
    if corners == 2:
        element, properties = "edge", ["int vertex1", "int vertex2"]
    else:
        element, properties = "face", ["list uchar int vertex_indices"]
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment SPACE=LPS",
        f"element vertex {vertices}",
        *(f"property double {axis}" for axis in "xyz"),
        *(f"property int {dim}" for dim in batch),
        f"element {element} {faces}",
        *(f"property {text}" for text in properties),
        "end_header\n",
    ]
    with open(job.path, "wb") as file:
        file.write("\n".join(header).encode())
        for page in parts:
            columns = [*page["vertices"].T, *(page[dim] for dim in batch)]
            file.write(np.rec.fromarrays(columns, fields).data)
        for page in parts:
            file.write(_records(page["faces"]).tobytes())


def _records(faces: np.ndarray) -> np.ndarray:
    if faces.shape[1] == 2:
        return faces.astype("<i4")
    records = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    records["count"], records["corners"] = 3, faces
    return records
