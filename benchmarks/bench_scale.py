"""Any size within one budget, two workers beside one, and the time to start."""

import json
import shutil
from math import prod
from statistics import median

import numpy as np

from gfflow.core.sizes import format_bytes
from harness import Row, blobs, blobs_zarr, command, rate


def _sketch(folder, shape, *flags):
    output = folder / "scale.zarr"
    source = blobs_zarr(folder, shape)
    timing = command("run", "primal_sketch", source, "-o", output, "--no-cache", *flags)
    shutil.rmtree(output)
    return timing


def bench_sizes(folder):
    sizes = {"512³": (512,) * 3, "1280³ (8.4 GB)": (1280,) * 3, "24,000²": (24_000, 24_000)}
    first = None
    for name, shape in sizes.items():
        timing = _sketch(folder, shape, "--memory", "1GB")
        shutil.rmtree(blobs_zarr(folder, shape))
        figure, target = rate(prod(shape), timing.seconds), "within 1GB"
        is_met, each = timing.peak <= 1e9, timing.seconds / prod(shape)
        first = first or each
        if "GB" in name:
            figure += f", {each / first:.2f}× the time per voxel of 512³"
            target, is_met = f"{target}; 1.5×", is_met and each <= 1.5 * first
        work = f"`primal_sketch`, {name}, Zarr to Zarr"
        yield Row(work, "gfflow", figure, format_bytes(timing.peak), target, is_met)


def bench_workers(folder):
    """Timed by the run's record, which leaves out starting the cluster and its imports.

    The second row is the whole command, with those and the start of Python.
    """
    record, runs, wholes = folder / "workers.json", {1: [], 2: []}, {1: [], 2: []}
    for count in (1, 2) * 3:
        flags = ["--memory", "1GB", "--scheduler", "local", "--workers", count, "--record", record]
        wholes[count].append(_sketch(folder, (640,) * 3, *flags).seconds)
        runs[count].append(json.loads(record.read_text()))
    seconds = [median(run["seconds"] for run in runs[count]) for count in (1, 2)]
    ratio, peak = seconds[0] / seconds[1], max(run["peak_memory"] for run in runs[2])
    figure = f"{rate(640**3, seconds[1])}, {ratio:.2f}× one worker"
    work, is_met = "`primal_sketch`, 640³, two one-thread workers", ratio >= 1.6 and peak <= 1e9
    yield Row(work, "gfflow", figure, format_bytes(peak), "1.6×; within 1GB", is_met)
    one, two = median(wholes[1]), median(wholes[2])
    yield Row(work, "the whole command", f"{two:.1f} s, {one / two:.2f}× one worker")


def bench_starting(folder):
    np.save(folder / "small.npy", blobs((512, 512)))
    small = ["run", "primal_sketch", folder / "small.npy", "-o", folder / "small.zarr"]
    small += ["--overwrite", "--no-cache"]
    huge = "plan primal_sketch --shape 16384,16384,16384 --dtype uint16 --memory 16GB".split()
    commands = {
        "`gfflow --help`": (["--help"], 0.3),
        "`gfflow check`": (["check", "primal_sketch"], 1.5),
        "`gfflow plan`, 16384³": (huge, 5),
        "`gfflow run`, 512²": (small, 4),
    }
    for work, (arguments, limit) in commands.items():
        seconds = median(command(*arguments).seconds for _ in range(5))
        yield Row(work, "gfflow", f"{seconds:.2f} s", "", f"{limit} s", seconds <= limit)
    cold = command(*small, NUMBA_CACHE_DIR=str(folder / "no-kernels-yet"))
    is_met = cold.seconds <= 30 and "Compiling" in cold.result
    figure, target = f"{cold.seconds:.1f} s", "30 s, saying so"
    yield Row("the same, compiling", "gfflow", figure, format_bytes(cold.peak), target, is_met)
