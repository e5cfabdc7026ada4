"""Runs in processes of their own, which a signal ends at a chosen block."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

PLUGIN = """
import os, time
from typing import NamedTuple
import gfflow
from scipy import ndimage

@gfflow.local(halo=1, cost=100)
def tripwire(image: gfflow.Image) -> gfflow.Image:
    with open("calls", "a") as log:
        log.write(".")
        if log.tell() == int(os.environ["AT"]):
            log.flush()
            os.killpg(0, int(os.environ["SIGNAL"]))
            time.sleep(0.2)
    return ndimage.median_filter(image, 3) + 1

@gfflow.iteration()
def repeated(image: gfflow.Image, *, steps: int) -> gfflow.Image:
    return tripwire(image)
"""
NODES = {
    "first": {"op": "tripwire", "in": {"image": "image"}},
    "d": {"op": "derivatives", "in": {"image": "first"}},
    "solve": {"op": "poisson", "in": {"gradient": "d"}},
    "scaled": {"op": "normalize", "in": {"image": "solve"}},
    "loop": {"op": "repeated", "in": {"image": "scaled"}, "params": {"steps": 40}},
}
BLOCKS = 6
CALLS = BLOCKS * (1 + 40)
ONE_TASK = 16
"""The most calls that are lost with one block: the steps of a pass."""


def run(folder, *flags, at=0, signal=0, shape=(40, 60)):
    (folder / "plugin.py").write_text(PLUGIN)
    graph = {"gfflow": 1, "inputs": {"image": "image"}, "nodes": NODES, "outputs": {"out": "loop"}}
    (folder / "graph.json").write_text(json.dumps(graph))
    np.save(folder / "in.npy", np.random.default_rng(0).random(shape, "float32"))
    line = [
        "run",
        "graph.json",
        "in.npy",
        "-o",
        "out.npy",
        "--plugin",
        "plugin.py",
        "--chunks",
        "20",
        "--workers",
        "1",
    ]
    settings = ["env", f"AT={at}", f"SIGNAL={int(signal)}"]
    command = [*settings, sys.executable, "-m", "gfflow", *line, *flags]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, process_group=0)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert run(folder, "--no-cache").returncode == 0
    assert (folder / "calls").stat().st_size == CALLS
    return np.load(folder / "out.npy")


@pytest.mark.parametrize(
    ("ending", "code", "points"),
    [
        (signal.SIGKILL, -9, [4, 60, 170, 260]),
        (signal.SIGINT, 130, [130]),
        (signal.SIGTERM, 130, [3]),
    ],
)
def test_a_stopped_run_resumes_without_redoing_its_work(
    tmp_path, undisturbed, ending, code, points
):
    for at in points:
        stopped = run(tmp_path, "--cache", "cache", at=at, signal=ending)
        assert stopped.returncode == code
        assert "Traceback" not in stopped.stderr
        assert not (tmp_path / "out.npy").exists()
    assert run(tmp_path, "--cache", "cache").returncode == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), undisturbed)
    assert (tmp_path / "calls").stat().st_size <= CALLS + len(points) * ONE_TASK
    assert list(tmp_path.glob("cache/v1/runs/*")) == []
    assert list(tmp_path.rglob("*.part")) == []


def test_ctrl_c_ends_a_local_cluster_quietly(tmp_path):
    # The pipes close, and so `run` returns, only once every worker is gone.
    stopped = run(tmp_path, "--no-cache", "--scheduler", "local", at=3, signal=signal.SIGINT)
    assert stopped.returncode == 130
    assert "Traceback" not in stopped.stderr


def test_the_scratch_of_a_crashed_run_is_swept_by_the_next(tmp_path):
    flags = ["--no-cache", "--scratch", "scratch"]
    too_big = {"shape": (3000, 3000), "at": 5, "signal": signal.SIGKILL}
    assert run(tmp_path, *flags, "--memory", "400MB", **too_big).returncode == -9
    assert list(tmp_path.glob("scratch/*/v1/entries/*"))
    assert run(tmp_path, *flags).returncode == 0
    assert list(tmp_path.glob("scratch/*/v1/entries/*")) == []
