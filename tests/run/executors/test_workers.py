"""Other processes compute what the key says, and get each op once."""

import functools
import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

import gfflow
from clusters import cluster_of
from gfflow.node.hashing.dependencies import Report
from gfflow.run.executors.processes import Workers
from notebooks import OP, result
from support import chain

pytestmark = pytest.mark.filterwarnings("ignore:.* is computed again on every run")
SPAWN = multiprocessing.get_context("spawn")


@pytest.fixture(scope="module")
def client():
    with cluster_of(1, processes=True) as client:
        yield client


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, SPAWN) as pool:
        yield pool


@pytest.fixture(params=["client", "pool"])
def worker(request, tmp_path):
    """A scheduler whose one process is in the folder "theirs", and a way to call code there."""
    scheduler = request.getfixturevalue(request.param)

    def call(function, *arguments):
        unique = {"pure": False} if request.param == "client" else {}
        return scheduler.submit(function, *arguments, **unique).result()

    (tmp_path / "theirs").mkdir()
    call(os.chdir, tmp_path / "theirs")
    return scheduler, call


@pytest.fixture
def declare(cell):
    """Declares `_op` so that it travels as code, as from a script."""
    cell("__name__ = '__main__'")
    return cell


@pytest.mark.parametrize(
    "formula",
    [
        "np.load('k.npy')",
        "np.load(N + '.npy')",
        "np.load(os.path.abspath(N + '.npy'))",
        "int(open('bare').read())",
        "f('k.npy')",
    ],
)
@pytest.mark.parametrize("is_there", [True, False])
def test_another_file_on_the_worker_is_refused_and_spoils_nothing(
    worker, declare, formula, is_there
):
    notebook = declare("N, f = 'k', gfflow.once_per_worker(np.load)" + OP.format(formula))
    for folder, k in [(".", 7), ("theirs", 2)][: 1 + is_there]:
        np.save(f"{folder}/k.npy", k)
        Path(folder, "bare").write_text(str(k))
    with pytest.raises(gfflow.InputError, match=r"different on a worker\. Give its absol"):
        result(notebook, scheduler=worker[0])
    assert result(notebook)[0] == 7


@pytest.mark.parametrize("formula", ["len(os.listdir(folder))", "os.path.getsize(folder + '/k')"])
def test_another_folder_on_the_worker_is_refused(worker, declare, formula):
    op = OP.format(formula).replace("gfflow.Image)", "gfflow.Image, *, folder: str = 'flat')")
    os.mkdir("flat"), os.mkdir("theirs/flat"), Path("flat/k").write_text("7")
    with pytest.raises(gfflow.InputError, match='uses "flat", which is missing or different'):
        result(declare(op), scheduler=worker[0])


def test_a_default_that_is_overridden_names_no_file(worker, declare):
    op = OP.format("np.load(path)").replace(
        "gfflow.Image)", "gfflow.Image, *, path: str = 'k.npy')"
    )
    np.save("k.npy", 7)
    declare(op.replace("_op", "toy_named"))
    graph = chain(("toy_named", {"path": os.path.abspath("k.npy")}))
    assert graph.run(np.ones((2, 2)), scheduler=worker[0])["out"].max() == 7


def test_an_equal_file_on_the_worker_serves_and_an_edit_is_followed(worker, declare):
    notebook = declare("f = gfflow.once_per_worker(np.load)" + OP.format("f('k.npy')"))
    for k in (2, 3):
        for folder in (".", "theirs"):
            np.save(f"{folder}/k.npy", k)
        assert result(notebook, scheduler=worker[0])[0] == k
    assert result(notebook)[1]["status"] == "cached"


def test_what_a_worker_has_read_unnamed_is_not_reused(worker, declare, tmp_path):
    notebook = declare(f"F = {str(tmp_path)!r}" + OP.format("np.load(F + '/k' + '.npy')"))
    for k in (2, 3):
        np.save("k.npy", k)
        value, node = result(notebook, scheduler=worker[0])
        assert value == k and "reads a file" in node["not_cached"][0]


def test_another_file_at_the_same_path_of_another_machine_is_refused(
    worker, declare, tmp_path, monkeypatch
):
    notebook = declare(f"F = {str(tmp_path)!r}" + OP.format("np.load(F + '/k' + '.npy')"))
    np.save("k.npy", 2)
    results = Workers._results

    def from_elsewhere(self, reply):
        reply[2].reports[:] = [Report(*each[:3], "other content") for each in reply[2].reports]
        return results(self, reply)

    monkeypatch.setattr(Workers, "_results", from_elsewhere)
    with pytest.raises(gfflow.InputError, match=r"k\.npy.* different on a worker. Put it where"):
        result(notebook, scheduler=worker[0])


@pytest.mark.parametrize("name", ["'TOY_K'", "'toy_k'.upper()"])
def test_another_variable_on_the_worker_is_refused(worker, declare, monkeypatch, name):
    scheduler, call = worker
    notebook = declare(OP.format(f"int(os.environ[{name}])"))
    monkeypatch.setenv("TOY_K", "7")
    call(exec, "import os; os.environ['TOY_K'] = '2'", {})
    with pytest.raises(gfflow.InputError, match="variable TOY_K, which differs on a worker"):
        result(notebook, scheduler=scheduler)
    call(exec, "import os; os.environ['TOY_K'] = '7'", {})
    assert result(notebook, scheduler=scheduler)[0] == 7


def test_an_op_may_set_a_variable_for_itself(worker, declare):
    source = "def f():\n os.environ['TOY_OWN'] = '2'\n return int(os.environ['TOY_OWN'])"
    assert result(declare(source + OP.format("f()")), scheduler=worker[0])[0] == 2


@pytest.mark.parametrize(
    "formula", ["np.load('k.npy')", "np.load(N + '.npy')", "int(os.environ['TOY_K'])"]
)
def test_a_lazy_result_is_held_to_the_same(client, declare, tmp_path, monkeypatch, formula):
    (tmp_path / "theirs").mkdir()
    client.run(os.chdir, tmp_path / "theirs")
    client.run(exec, "import os; os.environ['TOY_K'] = '2'", {})
    monkeypatch.setenv("TOY_K", "7")
    np.save("k.npy", 7), np.save("theirs/k.npy", 2)
    op = declare("N = 'k'" + OP.format(formula).replace("_op", "toy_lazy")).toy_lazy
    lazy = gfflow.build(out=op(gfflow.input())).lazy(np.ones((2, 2)))["out"]
    with pytest.raises(gfflow.InputError, match="on a worker"):
        lazy.compute(scheduler=client)


MODEL = """
class Model:
    def __init__(self): self.weights = np.full(1000, 2.0)
    def __setstate__(self, state):
        vars(self).update(state)
        with open("loads", "a") as log: log.write("x")
model = Model()
@gfflow.local()
def toy_first(image: gfflow.Image) -> gfflow.Image: return image * model.weights[0]
@gfflow.local()
def _second(image: gfflow.Image) -> gfflow.Image: return image + model.weights[1]
@gfflow.iteration()
def toy_repeated(image: gfflow.Image, *, steps: int = 20) -> gfflow.Image: return _second(image)
"""


def test_a_model_reaches_a_worker_once_for_all_ops_stages_and_passes(worker, declare):
    declare(MODEL)
    graph = chain("toy_first", "toy_repeated", outputs={"out": "n1.image"})
    found = graph.run(np.ones((4, 4)), chunks=2, scheduler=worker[0], cache="cache", fuse=False)
    assert (found["out"] == 42).all() and Path("theirs/loads").read_text() == "x"
    assert not list(Path("cache").rglob("*.ops"))


def test_a_parcel_that_was_altered_is_not_opened(worker, declare, monkeypatch):
    prepare = Workers.prepare

    def altering(self, needs):
        prepare(self, needs)
        [file] = Path("cache").rglob("*.ops")
        file.write_bytes(file.read_bytes() + b".")

    monkeypatch.setattr(Workers, "prepare", altering)
    with pytest.raises(gfflow.RunError, match="removed or altered"):
        result(declare(OP.format(2)), scheduler=worker[0])


def test_an_op_that_cannot_be_pickled_is_named(worker, declare):
    notebook = declare("import threading\nlock = threading.Lock()" + OP.format("lock.locked()"))
    with pytest.raises(
        gfflow.InputError, match=r'op "toy_notebook" cannot be sent.*once_per_worker'
    ):
        result(notebook, scheduler=worker[0])


def test_a_dask_input_is_computed_and_hashed_by_the_workers_alone(worker, declare, tmp_path):
    source = "def load(block, log):\n print(os.getpid(), file=open(log, 'a'))\n return block"
    load = functools.partial(declare(source).load, log=tmp_path / "readers")
    image = da.ones((64, 64), chunks=16, dtype="f4").map_blocks(load, meta=np.empty((0, 0), "f4"))
    graph = chain(("add", {"value": 1}))
    assert (graph.run(image, scheduler=worker[0], cache="cache")["out"] == 2).all()
    assert set(Path("readers").read_text().split()) == {str(worker[1](os.getpid))}
    assert '"cached"' in graph.run(image, cache="cache").attrs["gfflow"]


@pytest.mark.parametrize("cache", [None, True])
def test_executors_of_concurrent_futures_give_the_same_answer(pool, rng, cache):
    image, graph = rng.random((20, 24), "float32"), chain("gaussian", "normalize")
    expected = graph.run(image, cache=None)
    with ThreadPoolExecutor(2) as threads:
        for scheduler in (threads, pool):
            found = graph.run(
                image + 0, chunks=8, scheduler=scheduler, cache=cache and scheduler is pool
            )
            np.testing.assert_array_equal(found["out"], expected["out"])
            assert scheduler.submit(abs, -1).result() == 1  # it is still the user's


def test_the_tasks_run_on_the_threads_of_a_given_pool():
    names = []

    @gfflow.local()
    def toy_where(image: gfflow.Image) -> gfflow.Image:
        names.append(threading.current_thread().name)
        return image

    with ThreadPoolExecutor(1, "users") as threads:
        chain("toy_where").run(np.ones((4, 4)), chunks=2, scheduler=threads, cache=None)
    assert names == ["users_0"] * 4


def test_a_process_that_dies_is_an_error(declare):
    with ProcessPoolExecutor(1, SPAWN) as own, pytest.raises(gfflow.RunError, match="has died"):
        result(declare(OP.format("os._exit(0)")), scheduler=own)


def test_anything_else_with_submit_is_refused():
    with pytest.raises(gfflow.InputError, match="scheduler: needs an address"):
        chain("gaussian").run(np.ones((4, 4)), scheduler=type("Queue", (), {"submit": print})())
