"""The main pipeline: in memory, out of core, and its derivatives alone."""

import shutil
from itertools import combinations_with_replacement

import numpy as np

import gfflow
from gfflow.core.sizes import format_bytes
from harness import Row, blobs, blobs_zarr, command, race, rate, timed


def bench_primal_sketch(folder):
    from threadpoolctl import threadpool_limits

    import baseline

    def plain():
        with threadpool_limits(1, "blas"):  # its threads would compete with those of Dask
            return baseline.primal_sketch(volume)

    volume, large = blobs((256,) * 3), 640**3
    published, sketch = gfflow.load("primal_sketch_published"), gfflow.load("primal_sketch")

    def agree(ours, theirs):
        # One voxel on the other side of a cutoff moves its surroundings, so compare the mean.
        is_close = np.abs(ours["enhanced"].values - theirs[0]).mean() < 0.01
        return is_close and np.mean(ours["edges"].values == theirs[1]) > 0.999

    peer = "plain Dask and NumPy"
    yield from race(
        "`primal_sketch_published`, 256³",
        volume.size,
        lambda: published.run(volume, cache=None),
        {peer: plain},
        factor=20,
        agree={peer: agree},
    )
    in_memory = timed(lambda: published.run(volume, cache=None)).seconds / volume.size

    source, output = blobs_zarr(folder, (640,) * 3), folder / "sketch.zarr"
    flags = ["-o", output, "--overwrite", "--memory", "768MB", "--no-cache"]
    runs = [command("run", "primal_sketch_published", source, *flags) for _ in range(3)]
    seconds, peak = np.median([run.seconds for run in runs]), max(run.peak for run in runs)
    shutil.rmtree(output)
    share = in_memory * large / seconds
    yield Row(
        "the same, 640³ (1 GB), Zarr to Zarr, whole command",
        "gfflow",
        f"{rate(large, seconds)}, {share:.2f} of that in memory",
        format_bytes(peak),
        "0.5; 5 Mvoxel/s; within 768MB",
        share >= 0.5 and large / seconds >= 5e6 and peak <= 768e6,
    )

    own = timed(lambda: sketch.run(volume, cache=None))
    share = in_memory * volume.size / own.seconds
    figure = f"{rate(volume.size, own.seconds)}, {share:.2f} of the published graph"
    memory = f"+{format_bytes(own.peak)}"
    yield Row("`primal_sketch`, 256³", "gfflow", figure, memory, "0.5", share >= 0.5)


def bench_small_image(folder):
    image, graph = blobs((512, 512)), gfflow.load("primal_sketch")
    seconds = timed(lambda: graph.run(image, cache=None)).seconds
    figure = f"{1000 * seconds:.0f} ms"
    yield Row("`primal_sketch`, 512², warm", "gfflow", figure, "", "50 ms", seconds <= 0.05)


def bench_derivatives(folder):
    """The peers have no least-squares fit, so they take Gaussian derivatives of σ 1."""
    import dask
    import dask.array as da
    import diplib
    from dask_image import ndfilters

    volume, eye = blobs((256,) * 3), np.eye(3, dtype=int)
    orders = [*eye, *(a + b for a, b in combinations_with_replacement(eye, 2))]

    def ours(**params):
        d = gfflow.ops.derivatives(gfflow.input("image"), **params)
        graph = gfflow.build(gradient=d.gradient, hessian=d.hessian)
        return lambda: graph.run(volume, cache=None)

    def with_dask_image():
        chunked = da.from_array(volume, chunks=128, name=False)
        return dask.compute(*(ndfilters.gaussian_filter(chunked, 1, tuple(o)) for o in orders))

    def with_diplib():
        return diplib.Gradient(volume, [1.0]), diplib.Hessian(volume, [1.0])

    peers = {"dask-image": with_dask_image, "DIPlib": with_diplib}
    work = "`derivatives`, gradient and Hessian, 256³"
    yield from race(work, volume.size, ours(), peers, factor=6)
    agree = {"dask-image": lambda a, b: np.allclose(a["gradient"], b[:3], atol=0.02)}
    gaussian = ours(method="gaussian")
    yield from race(f"{work}, by Gaussian", volume.size, gaussian, peers, factor=6, agree=agree)
