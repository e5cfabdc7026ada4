"""Stores behind a URL: their files, their faults, and the Zarr store on top of them."""
