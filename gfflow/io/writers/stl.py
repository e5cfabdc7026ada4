"""Surfaces as binary STL."""

import struct
from math import prod

import numpy as np

from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.writers.job import Job

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
_AT_A_TIME = 2**16
_NO_LINES = "STL holds triangles, not lines. Write a .geojson or a .ply."


def refusal(spec: Spec) -> str | None:
    if prod(spec.grid.batch.values()) > 1:
        return (
            "STL holds one surface, but there is one for each time point and channel. Write a "
            '.ply, or pick one with the op "select".'
        )
    return _NO_LINES if len(spec.grid.axes) == 2 else None


def write(job: Job) -> None:
    [mesh] = job.values.items
    if mesh.faces.shape[1] != 3:
        raise InputError(f"{job.shown}: {_NO_LINES}")
    with open(job.path, "wb") as file:
        file.write(struct.pack("<80sI", b"gfflow SPACE=LPS".ljust(80), len(mesh.faces)))
        for start in range(0, len(mesh.faces), _AT_A_TIME):
            corners = mesh.vertices[mesh.faces[start : start + _AT_A_TIME]]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            lengths = np.linalg.norm(normals, axis=1, keepdims=True)
            triangles = np.zeros(len(corners), _TRIANGLE)
            triangles["normal"] = normals / np.where(lengths, lengths, 1)
            triangles["corners"] = corners
            file.write(triangles.data)
