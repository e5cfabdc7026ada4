"""Images that lie somewhere awkward, and a way to write them in small pieces."""

import pickle
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io import writing
from gfflow.io.source import ArraySource
from gfflow.io.xarray.conversion import to_dataset

OBLIQUE = tuple(map(tuple, Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix().T[::-1].tolist()))
LENGTHS = {"t": 3, "c": 2, "z": 5, "y": 12, "x": 14}


def grid_of(dims="zyx", **changes):
    grid = Grid(tuple(dims), [LENGTHS[d] for d in dims], (2.5, 0.3, 0.7), (-4, 100.1, 7), "mm")
    grid = replace(grid, direction=OBLIQUE)
    if "t" in dims:
        grid = replace(grid, time_step=0.4, time_origin=2.0, time_unit="s")
    if "c" in dims:
        grid = replace(grid, channels=("DAPI", "GFP é"))
    return replace(grid, **changes)


def rgb_grid(dims="cyx", **changes):
    shape = [3 if dim == "c" else LENGTHS[dim] for dim in dims]
    return grid_of(dims, shape=shape, channels=("red", "green", "blue"), **changes)


def source_of(grid=None, kind="image", dtype=None, staggered=False):
    dtype = np.dtype(dtype or {"mask": "bool", "labels": "uint32"}.get(kind, "float32"))
    spec = Spec(kind, grid or grid_of(), dtype, staggered)
    noise = np.random.default_rng(1).random(spec.shape)
    return ArraySource(noise > 0.5 if kind == "mask" else (120 * noise).astype(dtype), spec)


def source_at(array, grid, kind="image"):
    array = array.astype(bool, copy=False) if kind == "mask" else array
    return ArraySource(array, Spec(kind, grid, array.dtype))


def reordered(array, grid, order, flips):
    """A volume and its grid with the axes in `order`, then flipped. Each voxel keeps its place."""
    array, affine = array.transpose(order), grid.affine
    affine[:, :3] = affine[:, [2 - axis for axis in reversed(order)]]
    for axis in flips:
        affine[:, 3] += affine[:, 2 - axis] * (array.shape[axis] - 1)
        affine[:, 2 - axis] *= -1
    return np.flip(array, flips), replace(grid, shape=array.shape).with_affine(affine)


def labelled(source):
    return to_dataset({"image": (source.spec, source.array)})["image"]


def as_on_a_cluster(function, items, count, label):
    """Tasks are pickled, run twice, and come back in another order."""
    items = list(items)
    assert len(items) == count
    results = []
    for item in reversed(items):
        for _ in range(2):
            result = pickle.loads(pickle.dumps(function))(item)
        results.append(result)
    return results


def in_turn(function, items, count, label):
    return [function(item) for item in items]


def write(results, *paths, task_bytes=3000, overwrite=False, map=as_on_a_cluster):
    """Check and write. A path may be (path, name). Gives the notices."""
    results = results if isinstance(results, dict) else {"image": results}
    pairs = [path if isinstance(path, tuple) else (path, None) for path in paths]
    destinations = [writing.Destination(str(path), name) for path, name in pairs]
    notices = []
    writing.check(destinations, {k: r.spec for k, r in results.items()}, [], overwrite)
    context = writing.WriteContext(map, task_bytes, notices.append, None, overwrite)
    writing.write(destinations, results, context)
    return notices
