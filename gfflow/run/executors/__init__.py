"""Where tasks run: on Dask's threads, or on a cluster."""
