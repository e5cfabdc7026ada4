"""From the names of faces and vertices to a mesh, a page at a time.

A vertex is named by the edge of the grid on which it lies, and a face by its cell and its place in
the cell's case. So welding, and one order for all chunks, are two sorts. A face then needs only the
vertices of its own plane of voxels and the next.
"""

from collections.abc import Iterator
from functools import partial
from math import prod

import numpy as np

from gfflow import Context, Mesh, Pages, kernel, reduction
from gfflow_nodes._shared.kernels.rows import flat_offsets
from gfflow_nodes._shared.statistics import sorted_rows
from gfflow_nodes._shared.statistics.sorted_rows import GatheredRows, KeyedRows, in_order
from gfflow_nodes.surfaces.cells import corners, table

CASES, FACES = 256, 8
"""A face's name is (its cell's flat index · CASES + the case) · FACES + its place in the case."""
Names = tuple[GatheredRows, GatheredRows]
"""The "name" of each face; and the "name" of each vertex, with the "share" of its edge."""
_PAGE_ROWS = 2**16


def edge_steps(shape: tuple[int, ...]) -> np.ndarray:
    """By case, face and vertex: the name of its edge, less d times the flat index of the cell.

    An edge's name is d times the flat index of its first voxel, plus its axis.
    """
    edges, offsets = table(len(shape))[1], flat_offsets(shape, np.array(corners(len(shape))))
    return offsets[edges[..., 0]] * len(shape) + edges[..., 1]


def _once_each(*parts: KeyedRows) -> KeyedRows:
    vertices = in_order(*parts)
    is_new = np.ones(len(vertices["name"]), bool)
    np.not_equal(vertices["name"][1:], vertices["name"][:-1], out=is_new[1:])
    return {name: column[is_new] for name, column in vertices.items()}


def _merged(a: Names, b: Names) -> Names:
    return sorted_rows.merged(a[0], b[0], in_order), sorted_rows.merged(a[1], b[1], _once_each)


def _usual_bytes(ctx: Context) -> int:
    """One range of names, and those of the vertices in a plane, one for every fourth voxel."""
    return sorted_rows.working_bytes(ctx) + 4 * prod(ctx.shape[1:])


def _weld(total: Names, ctx: Context) -> Pages[Mesh]:
    return Pages(_pages(total, ctx))


mesh_of_names = partial(reduction, merge=_merged, finish=_weld, holds=_usual_bytes)
"""The decorator of a step that gives the `Names` in its block."""


def _pages(total: Names, ctx: Context) -> Iterator[Mesh]:
    steps = edge_steps(ctx.shape)[..., :: -1 if _is_mirrored(ctx) else 1]
    distinct, edges = np.unique(steps, return_inverse=True)
    no_vertices, no_faces = np.empty((0, 3)), np.empty((0, ctx.ndim), np.int32)
    yield Mesh(no_vertices, no_faces)
    unplaced = _in_pages(sorted_rows.in_ranges(total[1], _once_each))
    window, passed = np.empty(0, np.int64), 0
    for rows in _in_pages(sorted_rows.in_ranges(total[0], in_order)):
        first, last = rows["name"][[0, -1]] // (CASES * FACES) * ctx.ndim
        start = int(np.searchsorted(window, first))
        parts, passed = [window[start:]], passed + start
        while not len(parts[-1]) or parts[-1][-1] < last + distinct[-1]:
            if (vertices := next(unplaced, None)) is None:
                break
            parts.append(vertices["name"])
            yield Mesh(_positions(vertices, ctx), no_faces)
        window = np.concatenate(parts) if len(parts) > 1 else parts[0]
        dtype = np.int32 if passed + len(window) < 2**31 else np.int64
        faces = np.empty((len(rows["name"]), ctx.ndim), dtype)
        cursors = np.searchsorted(window, first + distinct)
        _index(rows["name"], window, passed, distinct, edges, cursors, faces)
        yield Mesh(no_vertices, faces)


def _in_pages(ranges: Iterator[KeyedRows]) -> Iterator[KeyedRows]:
    for rows in ranges:
        for start in range(0, len(rows["name"]), _PAGE_ROWS):
            yield {name: column[start : start + _PAGE_ROWS] for name, column in rows.items()}


def _positions(vertices: KeyedRows, ctx: Context) -> np.ndarray:
    """As `Grid.positions` gives them."""
    affine, positions = ctx.grid.affine, np.empty((len(vertices["name"]), 3))
    matrix = np.zeros((3, 4))
    matrix[:, 3 - ctx.ndim :] = affine[:3, [*map("xyz".index, ctx.grid.axes), 3]]
    shares = vertices["share"].astype(np.float64)
    _place(vertices["name"], shares, ctx.ndim, *ctx.shape[-2:], matrix, positions)
    return positions


@kernel
def _place(
    names: np.ndarray,
    shares: np.ndarray,
    ndim: int,
    height: int,
    width: int,
    matrix: np.ndarray,
    positions: np.ndarray,
) -> None:
    row_start, z, y = -width, 0, 0
    for i in range(len(names)):
        voxel = names[i] // 3 if ndim == 3 else names[i] // 2
        axis = names[i] - voxel * ndim + 3 - ndim
        if voxel >= row_start + width:
            z, y = divmod(voxel // width, height)
            row_start = (z * height + y) * width
        a, b = z + shares[i] * (axis == 0), y + shares[i] * (axis == 1)
        c = voxel - row_start + shares[i] * (axis == 2)
        for k in range(3):
            positions[i, k] = a * matrix[k, 0] + b * matrix[k, 1] + c * matrix[k, 2] + matrix[k, 3]


@kernel
def _index(
    face_names: np.ndarray,
    names: np.ndarray,
    passed: int,
    steps: np.ndarray,
    edges: np.ndarray,
    cursors: np.ndarray,
    faces: np.ndarray,
) -> None:
    """Find each face's vertices. Each edge of a cell has a cursor, which only moves on.

    It moves by up to four names at a time, with no branch to guess, as far as `names` allows.
    """
    ndim = faces.shape[1]
    for i in range(len(faces)):
        cell, case = face_names[i] // (CASES * FACES), face_names[i] // FACES % CASES
        for k in range(ndim):
            edge = np.uint64(edges[case, face_names[i] % FACES, k])
            at, name = cursors[edge], cell * ndim + steps[edge]
            if at + 4 <= len(names):
                behind = 0
                for j in range(4):
                    behind += names[np.uint64(at + j)] < name
                at += behind
            while names[np.uint64(at)] < name:
                at += 1
            cursors[edge] = at
            faces[i, k] = passed + at


def _is_mirrored(ctx: Context) -> bool:
    """Whether positions have the other handedness than indices taken x first."""
    steps = ctx.grid.positions(np.eye(ctx.ndim)[::-1]) - ctx.grid.positions(np.zeros(ctx.ndim))
    return bool(np.linalg.det(steps[:, : ctx.ndim]) < 0)
