"""`gfflow.open` and `gfflow.save`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from gfflow.api.options import ReadKeywords, RunKeywords, shows_options, split
from gfflow.core.paths import PathLike
from gfflow.core.sizes import format_bytes
from gfflow.errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

    from gfflow.io.opening import ReadOptions
    from gfflow.io.source import Source
    from gfflow.run.session import Session
    from gfflow.run.settings import Settings


@shows_options
def open(path: Any, **how: Unpack[ReadKeywords]) -> "xr.DataArray":
    """A lazy image with its coordinates, from a file, folder, glob, URL or "sample:NAME"."""
    from gfflow.io.opening import open_source
    from gfflow.io.xarray.conversion import to_dataset
    from gfflow.io.xarray.lazy_array import as_dask
    from gfflow.plan.memory import default_block

    source = open_source(path, split(how, ReadKeywords)[0])
    for note in source.notes:
        warn(note, 2)
    data = as_dask(source, source.spec, default_block(source.spec))
    return to_dataset({"image": (source.spec, data)})["image"]


@shows_options
def save(data: Any, path: PathLike, *, overwrite: bool = False, **how: Unpack[RunKeywords]) -> None:
    """Write `data` in the format of the path's suffix.

    It is an image (a DataArray, a NumPy, Dask or Zarr array, or a path), a table, a mesh, a number,
    or a Dataset of those. It is read and written a piece at a time, within `memory`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"save: the path is a {type(path).__name__}. The image comes first, as in "
            'gfflow.save(image, "result.tif").'
        )
    options, settings = split({"cache": None, **how})
    store(data, os.fspath(path), overwrite, options, settings)


def store(
    data: Any, path: str, overwrite: bool, options: "ReadOptions", settings: "Settings"
) -> None:
    """`save` and `gfflow convert`. No op runs, so values are written as they are, NaN too."""
    from gfflow.io import saving, writing
    from gfflow.io.files.changes import Watched
    from gfflow.io.source import ArraySource, Source
    from gfflow.run.executors.protocol import Needs
    from gfflow.run.session import Session

    results = saving.results_of(data, options)
    destinations = [writing.Destination(path)]
    if len(writing.outputs_for(destinations[0], list(results))) < len(results):
        raise InputError(
            f"{path}: holds one result, but the Dataset has {', '.join(results)}. Pick one, as "
            f'dataset["{next(iter(results))}"], or write all to a .zarr or an .h5.'
        )
    sources = [result for result in results.values() if isinstance(result, Source)]
    writing.check(destinations, {k: r.spec for k, r in results.items()}, sources, overwrite)
    if any(isinstance(source, ArraySource) for source in sources):
        settings = replace(settings, scheduler="threads")  # the voxels are here already
    with Session(settings) as session:
        for note in dict.fromkeys(note for source in sources for note in source.notes):
            session.progress.notify(note)
        seen = [path for source in sources for path in source.paths[:1000]]
        seen.append(writing.folder_of(path))
        session.executor.prepare(Needs(lambda: session.results.lease.folder, seen))
        room, record = _task_bytes(session, sources), saving.record_of(data)
        context = writing.WriteContext(
            session.map, room, session.progress.notify, record, overwrite
        )
        watched = {k: Watched(k, r) for k, r in results.items() if isinstance(r, Source)}

        def confirm() -> None:
            for each in watched.values():
                each.check()

        writing.write(destinations, results, context, confirm)


def _task_bytes(session: "Session", sources: Sequence["Source"]) -> int:
    """A task's share of the budget. The session gives up threads if reading needs more."""
    from gfflow.io.writers.spool import LEAST_TASK_BYTES

    budget = session.budget
    least = LEAST_TASK_BYTES + max((source.workspace for source in sources), default=0)
    threads = min(budget.threads, budget.room // least) if budget.shares_memory else budget.threads
    if budget.room < least * max(threads, 1):
        enough = 1.01 * (budget.memory - budget.room + least * max(threads, 1))
        raise InputError(
            f"A memory budget of {format_bytes(budget.memory)} is too small to read and write "
            f"this: it needs {format_bytes(enough)}. Raise --memory."
        )
    session.budget = replace(budget, threads=threads)
    return budget.room // threads
