"""What the checksums of stored blocks cost a run that is out of core."""

import shutil
import time
from unittest import mock

import gfflow
from gfflow.run.storage import block_files
from harness import Row, blobs_zarr

SHAPE = (384,) * 3
MOST = 0.05


class _NoChecker:
    def __init__(self, *arguments):
        pass

    def __call__(self, *arguments):
        pass


def bench_checksums(folder):
    """The fastest of five runs with them and without, in turn."""
    source, output = blobs_zarr(folder, SHAPE), folder / "checked.zarr"
    graphs = {
        "primal_sketch": gfflow.load("primal_sketch"),
        "gaussian": gfflow.build(out=gfflow.ops.gaussian(gfflow.input(), sigma=2)),
    }
    without = {"seal": lambda *arguments: None, "_Checker": _NoChecker}

    def seconds(graph):
        started = time.perf_counter()
        graph.run(source, to=output, cache=folder / "checked-cache", memory="600MB")
        taken = time.perf_counter() - started
        for made in (output, folder / "checked-cache"):
            shutil.rmtree(made)
        return taken

    for name, graph in graphs.items():
        checked, unchecked = [], []
        for _ in range(5):
            checked.append(seconds(graph))
            with mock.patch.multiple(block_files, **without):
                unchecked.append(seconds(graph))
        cost = min(checked) / min(unchecked) - 1
        work = f"checksums, `{name}`, 384³, Zarr to Zarr within 600MB"
        yield Row(work, "gfflow", f"{cost:+.1%} of the time", "", f"{MOST:.0%}", cost <= MOST)
