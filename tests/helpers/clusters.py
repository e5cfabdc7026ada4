"""Clusters on loopback whose workers are threads of the test's process, and so start at once."""

import logging
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

# The memory that these workers would watch is that of the whole test session.
QUIET = {
    **{f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause")},
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
}
ON_LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}


@contextmanager
def cluster_of(workers, threads=1, *, memory="4GB", processes=False, is_default=False):
    """Gives its client."""
    size = {"n_workers": workers, "threads_per_worker": threads, "memory_limit": memory}
    with (
        dask.config.set(QUIET),
        LocalCluster(processes=processes, **size, **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=is_default) as client,
    ):
        yield client
