"""Workers that are not there yet, join, hang or die; and a scheduler that goes."""

import asyncio
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from distributed import get_worker

import gfflow
from clusters import cluster_of
from gfflow.run.executors.dask import cluster as cluster_module
from gfflow.run.executors.dask.submitted import Submitted
from support import record_of

IMAGE = np.arange(32 * 32, dtype="float32").reshape(32, 32)
GRAPH_SECONDS = 30


@pytest.fixture
def run(monkeypatch):
    """Runs a graph of 16 blocks that calls `on_block` in each, and checks its result."""
    hooks = types.ModuleType("toy_hooks")
    monkeypatch.setitem(sys.modules, "toy_hooks", hooks)
    monkeypatch.setattr("gfflow.run.executors.dask.submitted.LOOK_SECONDS", 0.05)

    @gfflow.local()
    def toy_hooked(image: gfflow.Image) -> gfflow.Image:
        sys.modules["toy_hooks"].on_block()
        return image + 1

    def run(client, on_block=lambda: None, **how):
        hooks.on_block = on_block
        graph = gfflow.build(out=toy_hooked(gfflow.input()))
        found = graph.run(IMAGE, scheduler=client, **{"cache": None, "chunks": 8, **how})
        np.testing.assert_array_equal(found["out"], IMAGE + 1)
        return found

    return run


def until_workers_have_blocks(count):
    """A hook that holds every block until `count` workers each have one."""
    seen, enough = set(), threading.Event()

    def on_block():
        seen.add(get_worker().address)
        if len(seen) >= count:
            enough.set()
        assert enough.wait(GRAPH_SECONDS)

    return on_block


def kill(client, worker):
    """As the scheduler sees a worker that has crashed."""
    client.sync(client.cluster.scheduler.remove_worker, worker.address, stimulus_id="test")


def test_an_adaptive_cluster_grows_from_nothing(run):
    with cluster_of(0) as client:
        client.cluster.adapt(minimum=0, maximum=3, interval="50ms", target_duration="1s")
        with pytest.warns(UserWarning, match="Waiting for workers") as seen:
            run(client, until_workers_have_blocks(3))
    assert sum("Waiting" in str(each.message) for each in seen) == 1


def test_a_client_that_another_task_is_still_starting_is_waited_for(run):
    with cluster_of(1) as client:
        client.status = "connecting"
        threading.Timer(0.5, setattr, [client, "status", "running"]).start()
        run(client)


def test_blocks_are_made_for_the_workers_that_may_join():
    graph = gfflow.build(out=gfflow.ops.negate(gfflow.input()))
    image = np.broadcast_to(np.float32(0), (256, 256, 256))
    with cluster_of(1) as client:
        assert graph.plan(image, scheduler=client)["stages"][0]["tasks"] < 4
        client.cluster.adapt(minimum=1, maximum=8)
        assert graph.plan(image, scheduler=client)["stages"][0]["tasks"] >= 4 * 8


def test_workers_that_join_are_used_in_the_same_stage(run):
    with cluster_of(1) as client:
        hold = until_workers_have_blocks(5)
        run(client, lambda: (client.cluster.scale(5), hold()))


def test_a_stage_may_have_more_tasks_than_the_scheduler_holds(run, monkeypatch):
    monkeypatch.setattr(cluster_module, "LEAST_TASKS", 3)
    monkeypatch.setattr(cluster_module, "TASKS_PER_THREAD", 1)
    held = []
    with cluster_of(1) as client:
        run(client, lambda: held.append(len(client.cluster.scheduler.queued)))
    assert len(held) == 16 and max(held) <= 3


@pytest.mark.parametrize(
    ("threads", "items", "tasks"), [(4, 100, 100), (64, 99, 99), (96, 1537, 769)]
)
def test_a_large_cluster_gets_several_items_in_a_task(monkeypatch, threads, items, tasks):
    sent = []

    def add(self, function, texts, calls):
        sent.extend(cloudpickle.loads(call["arguments"][2]) for call in calls)

    monkeypatch.setattr(Submitted, "add", add)
    with cluster_of(1, threads) as client:
        cluster = cluster_module.Cluster(client, print)
        cluster.workers()
        with pytest.raises(gfflow.RunError, match=f"Only 0 of {items} tasks"):  # as none was sent
            list(cluster.map(abs, range(items), threads, lambda: None))
    assert len(sent) == tasks and [item for group in sent for item in group] == [*range(items)]


def test_every_item_of_a_task_is_computed(run, monkeypatch):
    monkeypatch.setattr(cluster_module, "THREADS_PER_ITEM", 1)
    monkeypatch.setattr(cluster_module, "LEAST_ROUNDS", 1)
    keys = set()
    with cluster_of(1, threads=3) as client:
        run(client, lambda: keys.add(get_worker().get_current_task()))
    assert len(keys) == 6


def test_a_smaller_worker_that_joins_runs_fewer_tasks_at_once(run):
    running, most, lock = set(), [], threading.Lock()

    def on_block():
        if (worker := get_worker()).memory_manager.memory_limit == 4e9:
            client.cluster.new_spec["options"] |= {"memory_limit": 600e6, "nthreads": 4}
            client.cluster.scale(2)
            deadline = time.monotonic() + GRAPH_SECONDS
            while len(most) < 8 and time.monotonic() < deadline:
                time.sleep(0.01)
            return
        with lock:
            running.add(key := worker.get_current_task())
            most.append(len(running))
        time.sleep(0.03)
        running.remove(key)

    with cluster_of(1) as client:
        run(client, on_block)
    assert len(most) >= 8 and max(most) == 1  # 70% of 600 MB hold the process and one task


def test_the_run_waits_when_its_last_worker_dies(run):
    blocks = []

    def on_block():
        blocks.append(get_worker().address)
        if len(blocks) == 5:
            kill(client, get_worker())
            threading.Timer(0.5, client.cluster.scale, [2]).start()

    with cluster_of(1) as client, pytest.warns(UserWarning, match="Waiting for workers"):
        run(client, on_block)
    assert len(set(blocks)) > 1


@pytest.mark.parametrize("fate", ["hangs", "is cut off"])
def test_an_idle_worker_that_does_not_answer_fails_nothing(run, monkeypatch, fate):
    async def silence(comm, **message):
        if fate == "is cut off":
            comm.abort()
        await asyncio.sleep(GRAPH_SECONDS)

    monkeypatch.setattr(cluster_module, "CHECK_SECONDS", 0.2)
    with cluster_of(2) as client:
        client.cluster.workers[1].handlers["run"] = silence
        started = time.monotonic()
        assert record_of(run(client))["peak_memory"] > 10**7
        assert time.monotonic() - started < GRAPH_SECONDS


def test_a_failure_withdraws_the_tasks_that_are_left(run):
    blocks = []

    def on_block():
        blocks.append(1)
        time.sleep(0.05 * (len(blocks) > 1))
        raise ValueError("no good")

    with cluster_of(1) as client:
        with pytest.raises(gfflow.RunError, match="no good"):
            run(client, on_block)
        deadline = time.monotonic() + GRAPH_SECONDS
        while client.cluster.scheduler.tasks and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not client.cluster.scheduler.tasks and len(blocks) < 16


@pytest.mark.filterwarnings("ignore:Waiting for workers")
@pytest.mark.parametrize("workers", [0, 1])
def test_a_client_that_closes_ends_the_run_with_the_cause(run, workers):
    closed = threading.Event()
    with cluster_of(workers) as client, ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, client, lambda: closed.wait(GRAPH_SECONDS))
        while not (client.cluster.scheduler.tasks or running.done()):
            time.sleep(0.01)
        client.close()
        closed.set()
        with pytest.raises(gfflow.RunError, match="scheduler is running"):
            running.result(GRAPH_SECONDS)
