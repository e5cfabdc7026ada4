"""Surfaces as binary STL."""

import struct
from math import prod

import numpy as np

from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.paging import first_page, pages_of
from gfflow.io.writers.job import WriteJob

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
_NO_LINES = "STL holds triangles, not lines. Write a .geojson or a .ply."


def refusal(spec: Spec) -> str | None:
    if prod(spec.grid.batch.values()) > 1:
        return (
            "STL holds one surface, but there is one for each time point and channel. Write a "
            '.ply, or pick one with the op "select".'
        )
    return _NO_LINES if len(spec.grid.axes) == 2 else None


def write(job: WriteJob) -> None:
    [mesh] = job.values.stored
    if first_page(mesh).faces.shape[1] != 3:
        raise InputError(f"{job.shown}: {_NO_LINES}")
    unused = np.iinfo(np.int64).max
    about = [(len(p.faces), p.faces.min() if len(p.faces) else unused) for p in pages_of(mesh)]
    counts, firsts = np.array(about, np.int64).T
    if (count := counts.sum()) >= 2**32:
        raise InputError(f"{job.shown}: STL cannot count {count} triangles. Write a .ply.")
    # Only the vertices that this page or a later one uses stay in memory.
    needed = np.minimum.accumulate(firsts[::-1])[::-1].tolist()
    held, start = [np.empty((0, 3), first_page(mesh).vertices.dtype)], 0
    with open(job.path, "wb") as file:
        file.write(struct.pack("<80sI", b"gfflow SPACE=LPS".ljust(80), count))
        for page, first in zip(pages_of(mesh), needed, strict=True):
            held += [page.vertices] if len(page.vertices) else []
            if len(page.faces):
                vertices = (held[0] if len(held) == 1 else np.concatenate(held))[first - start :]
                held, start = [vertices], first
                file.write(_triangles(vertices[page.faces - start]).data)


def _triangles(corners: np.ndarray) -> np.ndarray:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    triangles = np.zeros(len(corners), _TRIANGLE)
    triangles["normal"] = normals / np.where(lengths, lengths, 1)
    triangles["corners"] = corners
    return triangles
