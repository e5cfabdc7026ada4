"""Handing results to a Python caller, computed or as Dask collections."""
