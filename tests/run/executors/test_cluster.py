"""A cluster on loopback. Its worker is a process of its own only where that is the point."""

import os
import signal
import sys
from contextlib import closing
from pathlib import Path

import cloudpickle
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import SchedulerPlugin

import gfflow
from clusters import cluster_of
from gfflow.io.files.folder import Folder
from gfflow.node.registry import load_plugin
from gfflow.run.executors.dask.cluster import Cluster
from gfflow.run.executors.dask.local_cluster import _can_fork
from support import chain

GRAPH = gfflow.load("primal_sketch")


@pytest.fixture(scope="module")
def client():
    with cluster_of(2, memory="2GB") as client:
        yield client


@pytest.fixture(scope="module")
def process():
    """The client of one worker that shares no memory and no modules with the tests."""
    with cluster_of(1, memory="2GB", processes=True) as client:
        yield client


@pytest.fixture(scope="module")
def volume():
    return np.random.default_rng(0).random((12, 20, 24), "float32")


@pytest.fixture(scope="module")
def expected(volume):
    return GRAPH.run(volume, cache=None)


def assert_same(found, expected):
    np.testing.assert_allclose(found["enhanced"], expected["enhanced"], atol=1e-3)
    np.testing.assert_array_equal(found["edges"], expected["edges"])


@pytest.mark.parametrize("cache", [None, True])
def test_a_cluster_gives_the_laptops_answer(client, volume, expected, cache):
    found = GRAPH.run(volume, scheduler=client.scheduler.address, chunks=12, cache=cache)
    assert_same(found, expected)


def test_the_active_client_is_used_and_never_sent_voxels(client, rng):
    class Traffic(SchedulerPlugin):
        name, largest, tasks = "traffic", 0, 0

        def start(self, scheduler):
            self.scheduler = scheduler

        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "memory":
                task = self.scheduler.tasks[key]
                self.largest = max(self.largest, task.nbytes, len(cloudpickle.dumps(task.run_spec)))
                self.tasks += 1

    client.register_plugin(Traffic())
    image, graph = rng.random((600, 600), "float32"), chain("gaussian", "normalize")
    with client.as_current(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("distributed.default_client", lambda: client)
        found = graph.run(image, chunks=300, cache=None)
    traffic = client.cluster.scheduler.plugins["traffic"]
    assert traffic.tasks >= 8
    assert traffic.largest < image.nbytes / 40
    assert found.equals(graph.run(image, cache=None))


def test_a_lazy_result_computes_on_the_cluster(client, volume, expected):
    lazy = GRAPH.lazy(volume, chunks=12, cache=None)
    assert_same(lazy.compute(scheduler=client), expected)


@pytest.mark.parametrize("held", [np.asarray, da.from_array, zarr.array])
def test_a_lazy_result_carries_no_voxels_of_an_array_in_memory(client, rng, monkeypatch, held):
    image, graph = rng.random((300, 300), "float32"), chain("normalize")
    monkeypatch.setattr("distributed.default_client", lambda: client)
    lazy = graph.lazy(held(image), cache=None)
    monkeypatch.undo()
    assert len(cloudpickle.dumps(lazy["out"].data)) < image.nbytes / 20
    assert lazy.compute(scheduler=client).equals(graph.run(image, cache=None))


def test_workers_that_cannot_see_an_input_are_refused(client, tmp_path):
    with pytest.raises(gfflow.InputError, match=r"cannot see .*gone\.npy"):
        Cluster(client).check((), Folder.at(tmp_path), [str(tmp_path / "gone.npy")])


@pytest.mark.filterwarnings("ignore:Waiting for workers")
def test_a_killed_worker_costs_only_time(process, volume, tmp_path):
    fuse = str(tmp_path / "fuse")

    @gfflow.local()
    def toy_deadly(image: gfflow.Image, *, ctx: gfflow.Context) -> gfflow.Image:
        if ctx.start == (0, 12, 12) and not os.path.exists(fuse):
            Path(fuse).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return image + 1

    found = chain("toy_deadly", "gaussian").run(volume, scheduler=process, chunks=12, fuse=False)
    assert os.path.exists(fuse)
    assert found.equals(chain("gaussian").run(volume + 1, cache=None))


def test_workers_that_lack_a_plugin_are_refused(process, volume, tmp_path, monkeypatch):
    source = (
        "import gfflow\n@gfflow.local()\n"
        "def toy_lonely(image: gfflow.Image) -> gfflow.Image: return -image\n"
    )
    (tmp_path / "lonely.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    __import__("lonely")
    with pytest.raises(gfflow.InputError, match='lacks the op "toy_lonely" of lonely'):
        chain("toy_lonely").run(volume, scheduler=process)
    del sys.modules["lonely"]
    with pytest.warns(UserWarning, match="hides"):
        load_plugin(tmp_path / "lonely.py")
    np.testing.assert_array_equal(
        chain("toy_lonely").run(volume, scheduler=process)["out"], -volume
    )


def test_workers_follow_an_edit_or_are_refused(process, volume, tmp_path, monkeypatch):
    source = "GAIN, memo = 2, {}\ndef gain():\n memo.setdefault(1, 1)\n return GAIN * memo[1]"
    (tmp_path / "toy_helpers.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    process.run(eval, f"__import__('sys').path.append({str(tmp_path)!r})")
    cells = {"__name__": "__main__"}
    exec(
        "import gfflow, toy_helpers\nK = 1\n@gfflow.kernel\ndef k(): return K\n@gfflow.local()\n"
        "def toy_cell(image: gfflow.Image) -> gfflow.Image:\n"
        " return image * toy_helpers.gain() * k()",
        cells,
    )
    for cells["K"] in (1, 4):  # by the second run, the workers have filled their memos
        found = chain("toy_cell").run(volume, scheduler=process)["out"]
        np.testing.assert_array_equal(found, volume * 2 * cells["K"])
    cells["toy_helpers"].GAIN = 3
    with pytest.raises(gfflow.InputError, match='another version of "gain" of toy_helpers'):
        chain("toy_cell").run(volume, scheduler=process)


def test_workers_of_another_version_are_refused(client, volume, monkeypatch):
    monkeypatch.setattr("gfflow.run.executors.processes.__version__", "99")
    with pytest.raises(gfflow.InputError, match=r"has gfflow [\d.]+, not 99"):
        GRAPH.run(volume, scheduler=client)


def test_workers_that_cannot_see_the_store_are_refused(process, volume):
    with pytest.raises(gfflow.InputError, match=r"Worker tcp.* cannot see memory://only-here"):
        GRAPH.run(volume, scheduler=process, cache="memory://only-here")


def test_a_worker_that_missed_the_check_is_refused_at_its_first_task(process, volume, monkeypatch):
    monkeypatch.setattr(process, "run", lambda *arguments, **how: {})
    with pytest.raises(gfflow.InputError, match=r"A worker on .* cannot see memory://only-here"):
        GRAPH.run(volume, scheduler=process, cache="memory://only-here")
    monkeypatch.setattr("gfflow.run.executors.processes.__version__", "99")
    with pytest.raises(gfflow.InputError, match=r"A worker on .* has gfflow [\d.]+, not 99"):
        GRAPH.run(volume, scheduler=process, cache=None)


def test_scheduler_local_starts_its_own_cluster(cli, volume, expected, tmp_path):
    np.save(tmp_path / "in.npy", volume)
    flags = ["--scheduler", "local", "--workers", 1, "--no-cache"]
    code, _, err = cli(
        "run", "primal_sketch", tmp_path / "in.npy", "-o", tmp_path / "out.npy", *flags
    )
    assert code == 0, err
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected["enhanced"], atol=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere each worker is a new Python")
def test_local_workers_start_with_their_imports_and_todays_variables(monkeypatch):
    def look():
        return os.environ.get("TOY_SETTING"), "gfflow.run.executors.dask.preload" in sys.modules

    for value in ("first", "second"):
        monkeypatch.setenv("TOY_SETTING", value)
        with closing(Cluster.start(1)) as cluster:
            [found] = cluster.client.run(look).values()
        assert found == (value, _can_fork())


def test_frames_run_side_by_side_on_workers(client, volume):
    graph = chain(("perona_malik", {"beta": 0.3, "steps": 20}), outputs={"out": "n0.image"})
    expected = graph.run(volume[:5], axes="tyx", cache=None, scheduler="threads", workers=1)
    assert graph.run(volume[:5], axes="tyx", scheduler=client).equals(expected)


def test_a_lazy_local_graph_on_a_worker_in_part_and_whole(process, volume):
    graph = chain(*[("maximum", {"size": 11})] * 2)
    expected = graph.run(volume, cache=None, scheduler="threads")["out"]
    lazy = graph.lazy(volume, cache=None, chunks=12)["out"]
    assert lazy[0, :2, :2].compute(scheduler=process).equals(expected[0, :2, :2])
    assert lazy.compute(scheduler=process).equals(expected)
