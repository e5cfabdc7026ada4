"""A Source as a Dask array."""

import uuid
from typing import Any

import dask
import dask.array as da
import numpy as np

from gfflow.core.spec import Spec
from gfflow.io.changes import current, dask_sources, read_as_opened
from gfflow.io.source import Source


def as_dask(source: Any, spec: Spec, block: tuple[int, ...]) -> da.Array:
    """The array of a Source, or of a Delayed that gives one, in spatial chunks of `block`."""
    name = f"gfflow-{uuid.uuid4().hex}"
    if isinstance(source, Source):
        dask_sources[name] = source
        source = dask.delayed(source, name=f"source-{name}", traverse=False)
    edges = dict(zip(spec.grid.axes, block, strict=True))
    chunks = (*spec.components, *(edges.get(dim, 1) for dim in spec.grid.dims))
    # One index array for each axis keeps the graph symbolic, however many blocks there are.
    pairs: list[Any] = []
    for axis, (length, edge) in enumerate(zip(spec.shape, chunks, strict=True)):
        pairs += [da.arange(length, chunks=edge), (axis,)]
    meta = np.empty((0,) * len(chunks), spec.dtype)
    axes = tuple(range(len(chunks)))
    return da.blockwise(_read, axes, source, None, *pairs, name=name, meta=meta, align_arrays=False)


def source_behind(array: da.Array) -> Source | None:
    """The source from which `as_dask` made this very array, opened again if it has changed."""
    source = dask_sources.get(array.name)
    return source and current(source)


def _read(source: Source, *indices: np.ndarray) -> np.ndarray:
    spatial = indices[len(source.spec.components) :]
    region = tuple(slice(int(index[0]), int(index[-1]) + 1) for index in spatial)
    return read_as_opened(source, region)
