"""The bundled graphs on a real SLURM. Only `make test-slurm` runs this file."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dask_jobqueue import SLURMCluster
from distributed import Client, SchedulerPlugin

import gfflow
from harness import blobs
from slurm import output_of, running_slurm, wait_until


@pytest.fixture(scope="module", autouse=True)
def _slurm():
    with tempfile.TemporaryDirectory(prefix="gfflow-slurm-") as name:
        folder = Path(name)
        folder.chmod(0o711)  # munged refuses a socket that not every user can reach
        try:
            with running_slurm(folder):
                yield
        finally:
            for log in folder.glob("*.log"):
                print(log.name, log.read_text(), sep="\n")


class CancelOneJob(SchedulerPlugin):
    """Cancels the job of a busy worker, once two workers have each finished a task."""

    def __init__(self, cluster, pool):
        self.cluster, self.pool = cluster, pool
        self.cancelled, self.workers, self.tasks_after = None, set(), 0

    def transition(self, key, start, finish, *args, worker=None, **kwargs):
        workers = self.cluster.scheduler.workers
        if finish != "memory" or "start" in key:
            return
        self.workers.add(worker)
        if self.cancelled:
            self.tasks_after += self.cancelled not in workers
        elif len(self.workers) > 1 and len(self.cluster.scheduler.queued) > 10:
            self.cancelled = worker
            job = self.cluster.workers[workers[worker].name].job_id
            self.pool.submit(output_of, "scancel", job)


@pytest.mark.parametrize("name", ["primal_sketch", "segment"])
def test_from_no_worker_and_with_a_job_cancelled(name, tmp_path):
    graph, scan = gfflow.load(name), tmp_path / "scan.zarr"
    gfflow.save(blobs((96, 192, 192)), scan)
    graph.run(scan, to=tmp_path / "alone.zarr", cache=None)
    with (
        SLURMCluster(
            cores=1,
            memory="2GB",
            walltime="00:20:00",
            log_directory=str(tmp_path / "logs"),
            local_directory=str(tmp_path),
            worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster),
        ThreadPoolExecutor(1) as pool,
    ):
        cluster.scheduler.add_plugin(watcher := CancelOneJob(cluster, pool))
        # The scan is small, so a second job must be worth starting for a second's work.
        cluster.adapt(minimum_jobs=0, maximum_jobs=2, target_duration="200ms", wait_count=60)
        assert not output_of("squeue", "--noheader")
        with pytest.warns(UserWarning, match="Waiting for workers"):
            graph.run(scan, to=tmp_path / "out.zarr", cache=tmp_path / "cache", chunks=32)
        assert watcher.cancelled and watcher.tasks_after > 0
    wait_until(lambda: not output_of("squeue", "--noheader"), "the jobs to end")

    found, expected = (xr.open_zarr(tmp_path / f"{each}.zarr") for each in ("out", "alone"))
    assert set(found.variables) == set(expected.variables) and len(found.data_vars) >= 2
    for key, array in expected.variables.items():
        if array.dtype.kind == "f":  # Transforms and sums agree to rounding.
            np.testing.assert_allclose(found[key], array, rtol=1e-5, atol=1e-3, err_msg=key)
        else:
            np.testing.assert_array_equal(found[key], array, err_msg=key)
