"""The memory promise, measured on runs in processes of their own."""

import json
import subprocess
import sys

import numpy as np
import zarr

import toy_ops
from support import chain

MEMORY = 420_000_000


def peak(folder, op, shape, chunks):
    """The peak of a run from Zarr to Zarr."""
    source = zarr.create_array(
        folder / "in.zarr", shape=shape, dtype="float32", chunks=chunks, overwrite=True
    )
    source[...] = np.broadcast_to(np.arange(shape[-1], dtype="float32"), shape)
    chain(op).save(folder / "graph.json", overwrite=True)
    line = f"run graph.json in.zarr -o out.zarr --overwrite --record run.json --memory {MEMORY}B"
    flags = ["--no-cache", "--workers", "1", "--plugin", toy_ops.__file__]
    subprocess.run([sys.executable, "-m", "gfflow", *line.split(), *flags], cwd=folder, check=True)
    return json.loads((folder / "run.json").read_text())["peak_memory"]


def test_eight_times_the_volume_takes_the_same_memory(tmp_path):
    small, large = (peak(tmp_path, "gaussian", (n, 256, 256), (64,) * 3) for n in (200, 1600))
    assert large < min(small + 30_000_000, MEMORY)


def test_a_volume_stored_slice_by_slice_is_transformed_along_z_within_the_budget(tmp_path):
    assert peak(tmp_path, "toy_cumulate", (200, 512, 512), (1, 512, 512)) < MEMORY
