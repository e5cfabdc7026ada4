"""Objects, tables and meshes at a usual size and at ten times that, each within one budget."""

import json

import numpy as np
from scipy import ndimage

import gfflow
from gfflow import ops
from gfflow.core.sizes import format_bytes, parse_bytes
from harness import Row, command

MEMORY = "600MB"
MOST = 13
"""How many times as long ten times the voxels may take."""


def _tenfold(folder, work, result, make, shape, output, *flags):
    """`make(shape)` gives the inputs. Times are the record's, without the start of Python."""
    graph, record, output = folder / "tenfold.json", folder / "record.json", folder / output
    gfflow.build(out=result).save(graph, overwrite=True)
    flags = ("-o", output, "--record", record, "--memory", MEMORY, "--no-cache", *flags)
    runs = []
    for length in (shape[0] // 4 + 2, shape[0], 10 * shape[0]):  # the first compiles the kernels
        inputs = make((length, *shape[1:]))
        for name, array in inputs.items():
            np.save(folder / f"{name}.npy", array)
        named = [f"{name}={folder / name}.npy" for name in inputs]
        peak = command("run", graph, *named, *flags, "--overwrite").peak
        about = json.loads(record.read_text())
        blocks = sum(stage["blocks_computed"] for stage in about["stages"])
        runs.append((about["seconds"], blocks, peak))
    (usual, few, _), (large, many, peak) = runs[1:]
    figure = f"{usual:.1f} s, then {large:.1f} s: {large / usual:.1f}×; {few}, then {many} blocks"
    is_met = large <= MOST * usual and peak <= parse_bytes(MEMORY, "memory")
    work = f"{work}, {'×'.join(map(str, shape))} and ten times that"
    return Row(work, "gfflow", figure, format_bytes(peak), f"{MOST}×; within {MEMORY}", is_met)


def _noise(shape):
    return np.random.default_rng(0).random(shape, "float32")


def _two_markers(shape):
    markers = np.zeros(shape, "uint8")
    markers.flat[[0, -1]] = 1, 2
    return {"image": ndimage.gaussian_filter(_noise(shape), 2), "markers": markers}


def _many_markers(shape):
    inputs = _two_markers(shape)
    lattice = inputs["markers"][::16, ::16]
    lattice[...] = np.random.default_rng(1).integers(1, 256, lattice.shape)
    return inputs


def bench_fronts(folder):
    image, seeds = gfflow.input(), gfflow.input("markers")
    results = {
        "`watershed` from two markers": ops.watershed(image, gfflow.input("markers", "labels")),
        "`reconstruction` from two seeds": ops.reconstruction(seeds, image, clip=True),
    }
    for work, result in results.items():
        yield _tenfold(folder, work, result, _two_markers, (1024, 2048), "out.npy", "--chunks", 256)


def bench_seams(folder):
    image, flags = gfflow.input(), ("out.npy", "--chunks", 128)
    basins = ops.watershed(image, gfflow.input("markers", "labels"))
    yield _tenfold(folder, "`watershed` in small tiles", basins, _many_markers, (1024,) * 2, *flags)
    labels = ops.label(ops.threshold(image, value=0.5))
    yield _tenfold(folder, "`label` in small tiles", labels, _speckled, (2048, 1024), *flags)


def _speckled(shape):
    return {"image": _noise(shape)}


def _dots(shape):
    """Every eighth voxel is an object."""
    image = np.zeros(shape, "uint16")
    image[::2, ::2, ::2] = 1 + 1000 * _noise(image[::2, ::2, ::2].shape)
    return {"image": image}


def bench_long_tables(folder):
    table = ops.measure(ops.threshold(gfflow.input(), value=0), gfflow.input())
    for suffix in ("parquet", "csv"):
        work = f"`measure` of 0.3 and 3 million labels to .{suffix}"
        yield _tenfold(folder, work, table, _dots, (38, 256, 256), f"out.{suffix}")


def bench_long_meshes(folder):
    mesh = ops.isosurface(gfflow.input(), level=0.5)
    for suffix in ("ply", "stl"):
        work = f"`isosurface` of noise, 2 and 20 million faces, to .{suffix}"
        yield _tenfold(folder, work, mesh, _speckled, (24, 160, 160), f"out.{suffix}")
