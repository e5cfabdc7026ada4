"""Convex hulls of objects, in exact integer arithmetic, for solidity and the Feret diameter.

As in scikit-image, the hull is that of the centres of an object's voxel faces, and its size is the
number of voxel centres inside or on it. Points are (z, y, x); a 2D object is a single slice.
"""

import numpy as np

from gfflow import kernel

_FACE_CENTRES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, 1], [0, -1, 0], [0, 0, -1]])
"""Around a voxel's centre, in half voxels."""
_FIRST_FACES = np.array(
    [[0, 2, 3, 1, 3, 2], [0, 1, 2, 2, 3, 0], [0, 3, 1, 0, 3, 1], [1, 3, 2, 2, 0, 1]]
)
"""The tetrahedron of the first four face centres: each triangle's vertices and neighbours."""
_ACROSS, _NORMAL, _LEVEL, _OUTSIDE, _STATE, _COLUMNS = 3, 6, 9, 10, 11, 12
"""A triangle's row: three vertices, counterclockwise from outside; the triangle across the edge
that starts at each; the plane normal · point = level; the first point above it; and its state."""
_UNUSED, _IN_HULL, _SEEN = 0, 1, 2


def corners(points: np.ndarray) -> np.ndarray:
    """Which of the sorted points (plane, y, x) are corners of the convex hull in their plane."""
    is_corner = np.zeros(len(points), bool)
    _mark_corners(points, is_corner, np.empty(len(points), np.int64))
    return is_corner


@kernel
def _mark_corners(points: np.ndarray, is_corner: np.ndarray, chain: np.ndarray) -> None:
    """Andrew's monotone chain, down the left side and down the right."""
    start = 0
    while start < len(points):
        stop = start
        while stop < len(points) and points[stop, 0] == points[start, 0]:
            is_corner[stop] = False
            stop += 1
        for side in range(-1, 2, 2):
            top = 0
            for i in range(start, stop):
                while top >= 2:
                    a, b = chain[top - 2], chain[top - 1]
                    turn = (points[b, 1] - points[a, 1]) * (points[i, 2] - points[a, 2])
                    turn -= (points[b, 2] - points[a, 2]) * (points[i, 1] - points[a, 1])
                    if side * turn > 0:
                        break
                    top -= 1
                chain[top] = i
                top += 1
            for k in range(top):
                is_corner[chain[k]] = True
        start = stop


@kernel(inline="always")
def _height(faces: np.ndarray, face: int, points: np.ndarray, point: int) -> int:
    """Positive if the point lies outside the triangle's plane."""
    return (
        faces[face, _NORMAL] * points[point, 0]
        + faces[face, _NORMAL + 1] * points[point, 1]
        + faces[face, _NORMAL + 2] * points[point, 2]
        - faces[face, _LEVEL]
    )


@kernel
def _quickhull(points: np.ndarray, faces: np.ndarray, room: np.ndarray) -> int:
    """Fill `faces` with the hull of points that start with `_FIRST_FACES`. Gives the rows used."""
    above, following, starting_at = room[0], room[1], room[2]  # by point
    new, seen, free = room[3], room[4], room[5]  # lists of triangles
    for face in range(4):
        new[face] = face
        for k in range(6):
            faces[face, k] = _FIRST_FACES[face, k]
    for point in range(len(points)):
        following[point] = point - 1
    loose, used, new_count, free_count, waiting = len(points) - 1, 4, 4, 0, 0
    while True:
        for i in range(new_count):
            face = new[i]
            a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
            faces[face, _LEVEL], faces[face, _OUTSIDE], faces[face, _STATE] = 0, -1, _IN_HULL
            for k in range(3):
                u, v = (k + 1) % 3, (k + 2) % 3
                normal = (points[b, u] - points[a, u]) * (points[c, v] - points[a, v])
                normal -= (points[b, v] - points[a, v]) * (points[c, u] - points[a, u])
                faces[face, _NORMAL + k] = normal
                faces[face, _LEVEL] += normal * points[a, k]
        while loose >= 0:  # each loose point goes to a new triangle that it sees, or is inside
            point, loose = loose, following[loose]
            above[point] = -1
            for i in range(new_count):
                if _height(faces, new[i], points, point) > 0:
                    above[point], following[point] = new[i], faces[new[i], _OUTSIDE]
                    faces[new[i], _OUTSIDE] = point
                    break
        while waiting < len(points) and above[waiting] < 0:
            waiting += 1
        if waiting == len(points):
            return used

        face = above[waiting]
        apex, highest, point = -1, 0, faces[face, _OUTSIDE]
        while point >= 0:
            height = _height(faces, face, points, point)
            if height > highest:
                apex, highest = point, height
            point = following[point]

        # The triangles that the apex sees give way to a cone from their rim to the apex.
        seen[0], faces[face, _STATE] = face, _SEEN
        done, seen_count, new_count = 0, 1, 0
        while done < seen_count:
            face = seen[done]
            done += 1
            for k in range(3):
                other = faces[face, _ACROSS + k]
                if faces[other, _STATE] == _SEEN:
                    continue
                if _height(faces, other, points, apex) > 0:
                    seen[seen_count], faces[other, _STATE] = other, _SEEN
                    seen_count += 1
                    continue
                if free_count:
                    free_count -= 1
                    added = free[free_count]
                else:
                    added, used = used, used + 1
                a, b = faces[face, k], faces[face, (k + 1) % 3]
                faces[added, 0], faces[added, 1], faces[added, 2] = a, b, apex
                faces[added, _ACROSS], starting_at[a], new[new_count] = other, added, added
                new_count += 1
                for edge in range(3):
                    if faces[other, edge] == b:
                        faces[other, _ACROSS + edge] = added
        for i in range(new_count):
            other = starting_at[faces[new[i], 1]]
            faces[new[i], _ACROSS + 1], faces[other, _ACROSS + 2] = other, new[i]
        for i in range(seen_count):
            point = faces[seen[i], _OUTSIDE]
            while point >= 0:
                further = following[point]
                following[point], loose, point = loose, point, further
            faces[seen[i], _STATE], free[free_count] = _UNUSED, seen[i]
            free_count += 1


@kernel
def _row_spans(points: np.ndarray, faces: np.ndarray, spans: np.ndarray) -> None:
    """For each row (z, y) that meets the hull, the first and the last x inside it."""
    for face in range(len(faces)):
        slope = faces[face, _NORMAL + 2]
        if faces[face, _STATE] != _IN_HULL or slope == 0:
            continue
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        az, bz, cz = points[a, 0], points[b, 0], points[c, 0]
        ay, by, cy = points[a, 1], points[b, 1], points[c, 1]
        side = 1 if slope > 0 else -1
        for z in range((min(az, bz, cz) + 1) // 2, max(az, bz, cz) // 2 + 1):
            for y in range((min(ay, by, cy) + 1) // 2, max(ay, by, cy) // 2 + 1):
                if (
                    side * ((bz - az) * (2 * y - ay) - (by - ay) * (2 * z - az)) >= 0
                    and side * ((cz - bz) * (2 * y - by) - (cy - by) * (2 * z - bz)) >= 0
                    and side * ((az - cz) * (2 * y - cy) - (ay - cy) * (2 * z - cz)) >= 0
                ):
                    rest = faces[face, _LEVEL] - 2 * z * faces[face, _NORMAL]
                    rest -= 2 * y * faces[face, _NORMAL + 1]
                    spans[z, y, (side + 1) // 2] = side * (rest // (2 * side * slope))


@kernel
def _longest_square(voxels: np.ndarray, spacing: np.ndarray) -> float:
    """The greatest squared distance between the face centres of any two of the voxels."""
    longest, dz, dy, dx = 0.0, spacing[0], spacing[1], spacing[2]
    for i in range(len(voxels)):
        for j in range(i + 1):
            z = abs(voxels[i, 0] - voxels[j, 0]) * dz
            y = abs(voxels[i, 1] - voxels[j, 1]) * dy
            x = abs(voxels[i, 2] - voxels[j, 2]) * dx
            gain = max((2 * z + dz) * dz, (2 * y + dy) * dy, (2 * x + dx) * dx)
            longest = max(longest, z * z + y * y + x * x + gain)
    return longest


@kernel
def _measure(
    voxels: np.ndarray,
    bounds: np.ndarray,
    extents: np.ndarray,
    spacing: np.ndarray,
    counts: np.ndarray,
    squares: np.ndarray,
) -> None:
    for item in range(len(counts)):
        first, total = bounds[item], 6 * (bounds[item + 1] - bounds[item])
        depth, height = extents[item, 0], extents[item, 1]
        points = np.empty((total, 3), np.int64)
        kept = 0
        for i in range(total):
            if depth > 1 or i < 6 or i % 6 >= 2:  # one slice needs only one top and bottom
                for k in range(3):
                    points[kept, k] = 2 * voxels[first + i // 6, k] + _FACE_CENTRES[i % 6, k]
                kept += 1
        faces = np.empty((3 * kept, _COLUMNS), np.int64)
        used = _quickhull(points[:kept], faces, np.empty((6, 3 * kept), np.int64))
        spans = np.empty((depth, height, 2), np.int32)
        for z in range(depth):
            for y in range(height):
                spans[z, y, 0], spans[z, y, 1] = 0, -1
        _row_spans(points, faces[:used], spans)

        ends = np.empty((2 * depth * height, 3), np.int64)
        is_corner, chain = np.empty(2 * height, np.bool_), np.empty(2 * height, np.int64)
        kept = 0
        for z in range(depth):
            start = stop = kept
            for y in range(height):
                if spans[z, y, 0] <= spans[z, y, 1]:
                    counts[item] += spans[z, y, 1] - spans[z, y, 0] + 1
                    for k in range(2):
                        ends[stop, 0], ends[stop, 1], ends[stop, 2] = z, y, spans[z, y, k]
                        stop += 1
            _mark_corners(ends[start:stop], is_corner, chain)
            for i in range(start, stop):
                for k in range(3):
                    ends[kept, k] = ends[i, k]
                kept += is_corner[i - start]
        squares[item] = _longest_square(ends[:kept], spacing)


def measure_hulls(
    voxels: np.ndarray, bounds: np.ndarray, spacing: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The voxel count and the longest physical chord of each object's hull.

    Object i has the `voxels` from `bounds[i]` to `bounds[i + 1]`; its corners are enough.
    """
    starts = bounds[:-1]
    voxels = voxels - np.repeat(np.minimum.reduceat(voxels, starts), np.diff(bounds), axis=0)
    extents = np.maximum.reduceat(voxels, starts) + 1
    counts, squares = np.zeros(len(starts), np.int64), np.zeros(len(starts))
    _measure(voxels, bounds, extents, np.array((0.0, *spacing)[-3:]), counts, squares)
    return counts, np.sqrt(squares)
