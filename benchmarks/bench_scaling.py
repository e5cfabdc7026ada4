"""Batches, frames, wide filters and lazy slices: the cost follows the work, and nothing else."""

import json
import shutil
import timeit

import numpy as np
from scipy import ndimage

import gfflow
from gfflow import ops
from gfflow.core.sizes import format_bytes, parse_bytes
from gfflow.run.storage.cache import Cache
from harness import Row, blobs, command, timed

MEMORY = "600MB"
MOST = 13
"""How many times as long ten times the work may take."""


def _compared(work, first, second, most, peak=None):
    figure = f"{first:.3g} s, then {second:.3g} s: {second / first:.1f}×"
    if peak is None:
        return Row(work, "gfflow", figure, "", f"{most:g}×", second <= most * first)
    is_met = second <= most * first and peak <= parse_bytes(MEMORY, "memory")
    return Row(work, "gfflow", figure, format_bytes(peak), f"{most:g}×; within {MEMORY}", is_met)


def _from_file(folder, result, array, *flags):
    """The seconds in the record, which leave out the start of Python, and the peak memory."""
    graph, image, record = (folder / name for name in ("scaled.json", "in.npy", "record.json"))
    gfflow.build(out=result).save(graph, overwrite=True)
    np.save(image, array)
    flags = ("-o", folder / "out.npy", "--record", record, "--overwrite", "--no-cache", *flags)
    peak = command("run", graph, image, "--memory", MEMORY, *flags).peak
    return json.loads(record.read_text())["seconds"], peak


def _tenfold(folder, work, result, shape, *flags):
    lengths = shape[0] // 2, shape[0], 10 * shape[0]  # the first compiles the kernels
    runs = [_from_file(folder, result, blobs((n, *shape[1:])), *flags) for n in lengths]
    work = f"{work}, {'×'.join(map(str, shape))} and ten times that"
    return _compared(work, runs[1][0], runs[2][0], MOST, runs[2][1])


def bench_batch(folder):
    graph, rng = folder / "batch.json", np.random.default_rng(0)
    gfflow.build(out=ops.gaussian(gfflow.input())).save(graph, overwrite=True)
    runs = []
    for count in (1, 100, 1000):
        (place := folder / f"batch-{count}").mkdir()
        for number in range(count):
            np.save(place / f"{number}.npy", rng.random((64, 64), "float32"))
        flags = "-o", place / "out/{name}.npy", "--cache", place / "cache", "--memory", MEMORY
        if count == 1:
            command("batch", graph, place / "*.npy", *flags)
        runs.append(command("batch", graph, place / "*.npy", *flags, "--overwrite"))
        shutil.rmtree(place)
    usual, large = (run.seconds - runs[0].seconds for run in runs[1:])
    yield _compared("a batch of 100 files and of 1,000", usual, large, MOST, runs[2].peak)


def bench_full_cache(folder):
    graph, rng = gfflow.build(out=ops.gaussian(gfflow.input())), np.random.default_rng(0)
    cache = Cache.at(place := folder / "full-cache")

    def hundred():
        return [graph.run(rng.random((64, 64), "float32"), cache=place) for _ in range(100)]

    empty = timed(hundred).seconds
    for number in range(10_000):
        cache.touch(f"{number:032x}", "earlier", 16_000)
    full = timed(hundred).seconds
    shutil.rmtree(place)
    yield _compared("100 runs on a new cache and beside 10,000 entries", empty, full, 1.3)


def bench_frames(folder):
    diffused = ops.perona_malik(gfflow.input(), beta=10, steps=20).image
    yield _tenfold(folder, "`perona_malik` on frames", diffused, (100, 256, 256), "--axes", "tyx")


def bench_wide_filters(folder):
    image = gfflow.input()
    results = {
        "`gaussian` of σ 50": ops.gaussian(image, sigma=50),
        "`maximum` of size 101": ops.maximum(image, size=101),
    }
    for work, result in results.items():
        yield _tenfold(folder, work, result, (128, 256, 256))
    volume = blobs((256,) * 3)
    seconds = {s: timed(lambda s=s: ops.gaussian(volume, sigma=s)).seconds for s in (2, 12, 120)}
    yield _compared("`gaussian` on 256³, σ 2 and σ 12", seconds[2], seconds[12], 4)
    yield _compared("`gaussian` on 256³, σ 12 and σ 120", seconds[12], seconds[120], 2)


def bench_lazy_slice(folder):
    import zarr

    graph = gfflow.build(out=ops.maximum(ops.gaussian(gfflow.input(), sigma=3), size=11))
    seconds = []
    for length in (2048, 20_480):
        path = folder / f"sparse-{length}.zarr"
        array = zarr.create_array(path, shape=(length, 4096, 4096), chunks=(128,) * 3, dtype="u2")
        array[:128, :128, :128] = blobs((128,) * 3).clip(0)
        lazy = graph.lazy(path, cache=folder / "lazy-cache", memory=MEMORY)["out"]
        seconds.append(timed(lambda lazy=lazy: lazy[32:96, 32:96, 32:96].values).seconds)
    yield _compared("64³ of a lazy result of 69 GB and of ten times that", *seconds, 2)


def bench_small_call(folder):
    image = blobs((256, 256))
    for sigma in (1, 2):
        ours, theirs = (
            min(timeit.repeat(lambda f=f, s=sigma: f(image, sigma=s), number=200, repeat=5)) / 200
            for f in (ops.gaussian, ndimage.gaussian_filter)
        )
        figure = f"{1000 * ours:.2f} ms, {theirs / ours:.1f}× SciPy"
        yield Row(f"`gaussian` of σ {sigma}, 256²", "gfflow", figure, "", "1×", ours <= theirs)
