"""Ops and graphs inside a Dask task, and beside an asynchronous client."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client, worker_client

import gfflow
from clusters import ON_LOOPBACK, QUIET, cluster_of
from gfflow.plan.memory import BASELINE, CLIENTS

IMAGE = np.arange(32 * 32, dtype="float32").reshape(32, 32)
EXPECTED = 255 * IMAGE / IMAGE.max()


def graph():
    """Of two stages, so that even a lazy result has tasks to wait for."""
    return gfflow.build(out=gfflow.ops.normalize(gfflow.input()))


def op():
    return gfflow.ops.normalize(IMAGE)


def op_in_a_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(op).result()


def run(**how):
    return graph().run(IMAGE, cache=None, **how)["out"].values


def run_on_the_same_cluster():
    return run(scheduler=get_client())


def run_by_address():
    return run(scheduler=get_client().scheduler.address)


def run_with_a_worker_client():
    with worker_client() as client:
        return run(scheduler=client)


def lazy(scheduler=None):
    return graph().lazy(IMAGE, cache=None)["out"].compute(scheduler=scheduler).values


def lazy_on_threads():
    return lazy("threads")


@pytest.fixture(scope="module")
def one_thread():
    """Its worker has made itself a client, which is now the default of the process."""
    with cluster_of(1) as client:
        client.submit(lambda: get_client().id).result()
        yield client


@pytest.mark.parametrize(
    "task",
    [
        op,
        op_in_a_thread,
        run,
        run_on_the_same_cluster,
        run_by_address,
        run_with_a_worker_client,
        lazy,
        lazy_on_threads,
    ],
)
def test_a_task_never_waits_for_its_own_thread(one_thread, task):
    np.testing.assert_allclose(one_thread.submit(task).result(60), EXPECTED, atol=1e-4)


@pytest.mark.parametrize(
    ("limit", "given", "expected"),
    [
        ("2GB", None, BASELINE + (1400e6 - BASELINE - CLIENTS) // 4),
        ("2GB", "1GB", 1e9),
        ("2GB", "50GB", 2e9),
        ("400MB", None, 400e6),
    ],
)
def test_a_task_plans_for_its_share_of_the_worker(limit, given, expected):
    def plan():
        return graph().plan(np.broadcast_to(np.float32(0), (512, 512, 512)), memory=given)

    with cluster_of(1, threads=4, memory=limit, is_default=True) as client:
        found = client.submit(plan).result(60)
    assert found["peak_memory"] <= found["memory"] == pytest.approx(expected, abs=1)
    assert found["threads"] == 1


def test_an_op_in_a_task_returns_voxels_that_exceed_its_share():
    def task():
        return gfflow.ops.normalize(np.eye(3600, dtype="float32")).sum(dtype="f8")

    with cluster_of(1, memory="400MB") as client:
        assert client.submit(task).result(60) == 255 * 3600
        assert list(client.cluster.scheduler.task_prefixes) == ["task"]


def test_an_asynchronous_client_runs_what_cannot_block_its_loop():
    async def main():
        size = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": "4GB"}
        async with (
            LocalCluster(processes=False, asynchronous=True, **size, **ON_LOOPBACK) as cluster,
            Client(cluster, asynchronous=True) as client,
        ):
            for blocking in (op, run):
                with pytest.raises(gfflow.InputError, match=r"asynchronous.*asyncio\.to_thread"):
                    blocking()
            found = [run(scheduler="threads")]
            assert not cluster.scheduler.task_prefixes
            found.append(await asyncio.to_thread(run))
            assert "gfflow" in cluster.scheduler.task_prefixes
            result = graph().lazy(IMAGE, cache=None)
            found.append(await client.compute(result["out"].data))
            return found

    with dask.config.set(QUIET):
        np.testing.assert_allclose(asyncio.run(main()), [EXPECTED] * 3, atol=1e-4)
