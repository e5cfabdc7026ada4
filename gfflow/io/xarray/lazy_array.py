"""A Source as a Dask array."""

import uuid
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.core import getter, normalize_chunks
from dask.layers import ArraySliceDep

from gfflow.core.spec import Spec
from gfflow.io.files.changes import current, dask_sources, read_as_opened
from gfflow.io.source import Source


def as_dask(source: Any, spec: Spec, block: tuple[int, ...]) -> da.Array:
    """The array of a Source, or of a Delayed that gives one, in spatial chunks of `block`."""
    name = f"gfflow-{uuid.uuid4().hex}"
    if isinstance(source, Source):
        dask_sources[name] = source
        indexable = dask.delayed(_Indexable(source), name=f"source-{name}", traverse=False)
    else:
        indexable = dask.delayed(_Indexable)(source)
    edges = dict(zip(spec.grid.axes, block, strict=True))
    sizes = (*spec.components, *(edges.get(dim, 1) for dim in spec.grid.dims))
    # The graph stays symbolic, however many blocks there are. Dask merges a slice of the array with
    # `getter`, so that it asks for only its own voxels.
    slices = ArraySliceDep(normalize_chunks(sizes, spec.shape))
    meta, axes = np.empty((0,) * len(sizes), spec.dtype), tuple(range(len(sizes)))
    return da.blockwise(
        getter, axes, indexable, None, slices, axes, name=name, meta=meta, align_arrays=False
    )


def source_behind(array: da.Array) -> Source | None:
    """The source from which `as_dask` made this very array, opened again if it has changed."""
    source = dask_sources.get(array.name)
    return source and current(source)


class _Indexable:
    """Takes a number, a slice or a list for each axis, and reads the box around them."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        spec = self.source.spec
        lead, region = len(spec.components), []
        within = list(index[:lead])
        for item, length in zip(index[lead:], spec.grid.shape, strict=True):
            is_slice = isinstance(item, slice)
            picked = np.arange(*item.indices(length)) if is_slice else np.asarray(item) % length
            start, last = (int(picked.min()), int(picked.max())) if picked.size else (0, 0)
            region.append(slice(start, last + 1))
            if is_slice:
                within.append(slice(None, None, item.step) if picked.size else slice(0, 0))
            else:
                within.append((picked - start).tolist())
        return read_as_opened(self.source, tuple(region))[tuple(within)]
