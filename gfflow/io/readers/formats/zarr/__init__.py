"""Zarr stores and OME-Zarr images."""
