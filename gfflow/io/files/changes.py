"""Noticing that an input changes: after it was opened, and while it is read.

This works on any Source, by its `places` or its voxels, so no reader has to take part.
"""

import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.paths import is_url, local_path
from gfflow.core.spec import Spec
from gfflow.errors import GfflowError, InputError, RunError
from gfflow.io.files.stamps import Stamp
from gfflow.io.source import HashedInPieces, Map, Source

WHOLE_BYTES = 2_000_000
"""An array of up to this size is compared whole at the end of a run, and a larger one by rows."""
_ROWS_AT_END, _ROWS_AT_READ, _ROW_VOXELS = 64, 4, 4096

dask_sources: WeakValueDictionary[str, Source] = WeakValueDictionary()
"""By the name of a Dask array, the source that it reads."""


class InputChanged(RunError):
    """An input changed during a run."""


@dataclass(frozen=True)
class Opening:
    """The state of a source's files when its header was read, and how to read it again."""

    name: str
    stamp: Stamp
    again: Callable[[], Source] | None = None
    listed: tuple[str, int] | None = None
    """The folder in which its slices were found, and the time when that last changed."""

    def has_other_neighbours(self) -> bool:
        return bool(self.listed and os.stat(self.listed[0]).st_mtime_ns != self.listed[1])

    def error(self) -> InputError:
        return InputError(f"{self.name}: has changed since it was opened. Open it again.")


def opened(given: Any, opener: Callable[[Any], Source]) -> Source:
    """What `opener` makes of a path or an array, with a note of the state of its files."""
    if isinstance(given, Source):
        return opener(current(given))
    if not isinstance(given, str | os.PathLike):
        source = opener(given)
        if source.paths and not _opening(source):  # as of an open Zarr array
            source.opening = Opening(source.paths[0], _header_stamp(source))
        return source
    name = os.fsdecode(given)
    before = Stamp([] if is_url(name) else [local_path(name)], headers_only=True)
    source = opener(given)
    if not (is_url(name) or name.startswith("sample:")):
        name = local_path(name)  # so that it is found again from another working folder
    folder = os.path.dirname(source.paths[0]) if source.paths else ""
    is_listed = len(source.paths) > 1 and not os.path.isfile(name.partition("::")[0])
    listed = (folder, os.stat(folder).st_mtime_ns) if is_listed and os.path.isdir(folder) else None
    source.opening = Opening(name, _header_stamp(source), partial(opened, name, opener), listed)
    if before.has_moved():
        raise InputError(f"{name}: is being written to. Wait until it is finished.")
    return source


def _header_stamp(source: Source) -> Stamp:
    return Stamp([*dict.fromkeys((*source.paths, *source.places()))], headers_only=True)


def current(source: Source) -> Source:
    """`source`, or a new one if its files were written since. Its spec must still hold."""
    if (opening := _opening(source)) is None:
        return source
    is_stale = opening.stamp.has_moved()
    if not (is_stale or opening.has_other_neighbours()):
        return source
    try:
        fresh = opening.again() if opening.again and source.opening else None
    except GfflowError:
        fresh = None
    if fresh is None and not is_stale:  # other files have come to lie beside its own
        return source
    if fresh is None or fresh.spec != source.spec:
        raise opening.error()
    return fresh


def read_as_opened(source: Source, region: Region) -> np.ndarray:
    """`source.read`, but never by the header of an older file."""

    def check(if_due: bool) -> None:
        if (opening := _opening(source)) and opening.stamp.has_moved(if_due=if_due):
            raise opening.error()

    with _then(check):
        return source.read(region)


@contextmanager
def _then(check: Callable[[bool], None]) -> Iterator[None]:
    """Check after a read. If the read fails, a change is the better explanation."""
    try:
        yield
    except Exception:
        check(False)
        raise
    check(True)


class Watched(HashedInPieces, Source):
    """An input as it is now. A read fails once it has changed."""

    def __init__(self, name: str, source: Source) -> None:
        self.name, self.source = name, source
        for attribute in ("spec", "chunks", "sequential", "cost", "workspace", "notes", "paths"):
            setattr(self, attribute, getattr(source, attribute))
        self.stamp = Stamp([*source.places()])
        layers = () if source.paths else source.all_layers()
        held = next((each.caller_array for each in layers if each.caller_array is not None), None)
        self._samples = {
            rows: [] if held is None else _sample(self.spec, rows)
            for rows in (_ROWS_AT_READ, _ROWS_AT_END)
        }
        # It is quicker to look at the array than to read the source.
        self._array = held if held is not None and held.shape == self.spec.shape else None
        self._sums = self._checksum(_ROWS_AT_READ), self._checksum(_ROWS_AT_END)
        if (opening := _opening(source)) and opening.stamp.has_moved():
            raise opening.error()

    @property
    def state(self) -> str:
        """Differs from that of a later `Watched` if a change is seen between them."""
        return f"{self.stamp.digest} {self._sums}"

    def read(self, region: Region) -> np.ndarray:
        with _then(self.check):
            return self.source.read(region)

    def fingerprint_on(self, map: Map) -> str:
        return self.source.fingerprint_on(map)

    def check(self, in_passing: bool = False) -> None:
        """Raise if the input has changed. `in_passing`, look only as closely as is cheap."""
        rows, before = (
            (_ROWS_AT_READ, self._sums[0]) if in_passing else (_ROWS_AT_END, self._sums[1])
        )
        if self.stamp.has_moved(if_due=in_passing) or self._checksum(rows) != before:
            raise self.error()

    def error(self) -> InputChanged:
        return InputChanged(
            f'The input "{self.name}" changed while it was being read, so nothing made from it '
            "is kept. Wait until nothing writes to it, and run again."
        )

    def _checksum(self, rows: int) -> int:
        total = 0
        for region in self._samples[rows]:
            if self._array is None:
                part = self.source.read(region)
            else:
                part = self._array[boxes.last_axes(region)]
            total = zlib.crc32(np.ascontiguousarray(part).data, total)
        return total


def _sample(spec: Spec, rows: int) -> list[Region]:
    """The whole of a small array, and the middle of this many rows of a large one."""
    shape = spec.grid.shape
    if spec.nbytes <= (WHOLE_BYTES if rows == _ROWS_AT_END else 4 * _ROW_VOXELS):
        return [boxes.whole(shape)]
    count = prod(shape[:-1])
    numbers = sorted({(2 * n + 1) * count // (2 * rows) for n in range(rows)})
    left = max(0, shape[-1] - _ROW_VOXELS) // 2
    span = slice(left, min(shape[-1], left + _ROW_VOXELS))
    places = np.transpose(np.unravel_index(numbers, shape[:-1] or (1,))).tolist()
    return [(*(slice(at, at + 1) for at in place), span)[-len(shape) :] for place in places]


def _opening(source: Source) -> Opening | None:
    sources = (each for each in source.all_layers() if isinstance(each, Source))
    return next((each.opening for each in sources if each.opening), None)
