"""The bundled graphs beside release 0.1.0, which is taken from this repository's history."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from harness import Row, blobs, rate

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "56f5669"
CASES = {
    "primal_sketch_published": (256, 1.5),
    "primal_sketch": (256, 1.5),
    "segment": (192, 3),
    "four_step": (128, 3),
    "auto_pipeline": (128, 3),
}
"""For each graph: the edge of the volume, and how many times as fast it should be."""

_CHILD = """
import statistics, sys, time
import numpy as np, gfflow
assert gfflow.__file__.startswith(sys.argv[1]), gfflow.__file__
graph, volume, times = gfflow.load(sys.argv[2]), np.load(sys.argv[3]), []
graph.run(volume[:64, :64, :64], cache=None)
while len(times) < 5 and sum(times) < 8:
    started = time.perf_counter()
    graph.run(volume, cache=None)
    times.append(time.perf_counter() - started)
print(statistics.median(times))
"""


def _seconds(tree, graph, volume):
    paths = {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'nodes'}"}
    line = [sys.executable, "-c", _CHILD, str(tree), graph, str(volume)]
    return float(subprocess.check_output(line, cwd=tree, env=os.environ | paths))


def bench_release(folder):
    released, volume = folder / "release", folder / "release.npy"
    released.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=released, check=True)
    for graph, (edge, factor) in CASES.items():
        np.save(volume, blobs((edge,) * 3))
        now, then = (_seconds(tree, graph, volume) for tree in (ROOT, released))
        work, figure = f"`{graph}`, {edge}³", f"{rate(edge**3, now)}, {then / now:.1f}× 0.1.0"
        yield Row(work, "gfflow", figure, "", f"{factor:g}×", then / now >= factor)
        yield Row(work, "0.1.0", rate(edge**3, then))
