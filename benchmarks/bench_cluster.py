"""What a task and the scheduler cost in CPU time, and how many workers a run can so keep busy."""

import time
from math import prod, sqrt
from unittest.mock import patch

import numpy as np

import gfflow
from gfflow.core.sizes import format_bytes
from gfflow.plan.describe import describe
from gfflow.plan.stages import BlockStage
from gfflow.run.executors.dask.cluster import LEAST_ROUNDS, Cluster
from gfflow.run.executors.threads import Threads
from gfflow.run.tasks import BlockTask
from harness import Row, blobs_zarr

TEN_TB = (17_100,) * 3
"""Of uint16."""
SMALL, TINY_BLOCK = (96, 96, 96), 16
HEARTBEATS = 500


def _seconds_by_stage(source, **how):
    """Each task object of a run on one thread, with the CPU time of all its calls."""
    spent, plain = [], Threads.map

    def timed_map(self, function, *arguments):
        started = time.process_time()
        results = list(plain(self, function, *arguments))
        spent.append((function, time.process_time() - started))
        return results

    with patch.object(Threads, "map", timed_map):
        gfflow.load("primal_sketch").run(source, workers=1, scheduler="threads", **how)
    return spent


def _work(folder):
    """The seconds for each voxel of every stage, and those that merging takes for each block."""
    small, shape = blobs_zarr(folder, SMALL), (256, 256, 256)
    _seconds_by_stage(small, cache=None)  # loads the kernels
    stages = _seconds_by_stage(blobs_zarr(folder, shape), cache=folder / "whole", memory="4GB")
    per_voxel = [seconds / prod(shape) for task, seconds in stages if isinstance(task, BlockTask)]
    stages = _seconds_by_stage(small, cache=folder / "merged", chunks=TINY_BLOCK)
    merges = sum(s / task.blocks for task, s in stages if getattr(task, "blocks", 0))
    return per_voxel, merges


async def _beat(dask_worker):
    for _ in range(HEARTBEATS):
        await dask_worker.heartbeat()


def _overheads(folder):
    """The seconds of the scheduler with its client for a task, and for a worker's heartbeat.

    The two share a process, and so one core, as they do with dask-jobqueue. The tasks are real ones
    with tiny blocks. The last figure is what the worker spends on one beyond what a thread does.
    """
    graph, source = gfflow.load("primal_sketch"), blobs_zarr(folder, SMALL)
    cluster = Cluster.start(1, print)
    client = cluster.client

    def spent(call):
        def clocks():
            return np.array([time.process_time(), *client.run(time.process_time).values()])

        before = clocks()
        call()
        return clocks() - before

    def run(chunks):
        how = {"cache": folder / f"cluster-{chunks}", "scheduler": client, "chunks": chunks}
        return spent(lambda: graph.run(source, **how)), graph.plan(source, **how)["tasks"]

    try:
        run(64)
        (few, few_tasks), (many, many_tasks) = run(96), run(TINY_BLOCK)
        heartbeat = spent(lambda: client.run(_beat))[0] / HEARTBEATS
    finally:
        cluster.close()
    alone = [
        sum(s for _, s in _seconds_by_stage(source, cache=folder / f"alone-{n}", chunks=n))
        for n in (96, TINY_BLOCK)
    ]
    scheduler, worker = (many - few - [0, alone[1] - alone[0]]) / (many_tasks - few_tasks)
    return scheduler, heartbeat, worker


def _plan_of_ten_terabytes():
    volume = np.broadcast_to(np.uint16(0), TEN_TB)
    with patch("gfflow.run.session.describe", wraps=describe) as described:
        gfflow.load("primal_sketch").plan(volume, memory="16GB", workers=4, cache=None)
    plan = described.call_args.args[0]
    return [stage for stage in plan.stages if isinstance(stage, BlockStage)], plan.stored_bytes


def bench_task_costs(folder):
    per_voxel, merges = _work(folder)
    scheduler, heartbeat, worker = _overheads(folder)
    work, total = "CPU time on a cluster, `primal_sketch`", sum(per_voxel)
    figure = f"{1e9 * total:.0f} ns a voxel in {len(per_voxel)} stages"
    yield Row(work, "workers", f"{figure}, {1e9 * min(per_voxel):.1f} ns in the lightest")
    yield Row(work, "a worker, beside the work", f"{1e3 * worker:.1f} ms a task")
    figure = f"{1e3 * scheduler:.2f} ms a task, {1e3 * heartbeat:.2f} ms a heartbeat"
    yield Row(work, "scheduler and client", figure)
    yield Row(work, "merges, on one thread", f"{1e3 * merges:.1f} ms a block")

    stages, disk = _plan_of_ten_terabytes()
    tasks, blocks = sum(stage.blocks for stage in stages), stages[0].blocks
    arrays = sum(stage.blocks * len(stage.writes) for stage in stages)
    partials = sum(stage.blocks * len(stage.reductions) for stage in stages)
    work, seconds = "`primal_sketch`, 10 TB, calculated", total * prod(TEN_TB)
    figure = f"{tasks:,} tasks, {arrays:,} stored blocks, {partials:,} partial results"
    yield Row(work, "plan", f"{figure}, {format_bytes(disk)} of disk, {seconds / 3600:.0f} CPU h")
    # The scheduler gets LEAST_ROUNDS tasks for each thread, and must take no longer than they do.
    stage_seconds = {
        "an average stage": seconds / len(stages),
        "the lightest stage": min(per_voxel) * prod(TEN_TB),
    }
    for stage, cpu in stage_seconds.items():
        threads = sqrt(cpu / (LEAST_ROUNDS * scheduler))
        yield Row(work, f"scheduler, in {stage}", f"keeps {threads:,.0f} threads busy")
    serial = merges * blocks
    yield Row(
        work, "merges", f"{serial:.0f} s, as long as all else on {seconds / serial:,.0f} threads"
    )
