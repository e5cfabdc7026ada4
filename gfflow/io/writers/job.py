"""What a format's `write` is given."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gfflow.io.source import Source, Values


@dataclass(frozen=True)
class WriteContext:
    """What the engine lends to a writer."""

    map: Callable[[Callable[[Any], Any], Iterable[Any], int, str], list[Any]]
    """`map(function, items, count, label)` runs tasks, in parallel and perhaps on a cluster's
    workers, and gives their results in no order. All reading of voxels belongs in such tasks."""
    task_bytes: int
    """The memory that one task may use."""
    notify: Callable[[str], None]
    """Tells the user something."""
    record: Mapping[str, Any] | None
    """The run's record, for formats that carry it."""
    overwrite: bool
    room: int | None = None
    """The memory that a writer may use while no task runs."""


@dataclass(frozen=True)
class WriteJob:
    """One file or store to be written."""

    shown: str
    """The destination as the user gave it."""
    path: str
    """Where to write for now. Only a store's may be a URL."""
    scratch: str
    """A folder that tasks share, which is removed afterwards."""
    results: Mapping[str, Source | Values]
    context: WriteContext
    base: str | None = None
    """The existing file to whose content the results are added."""
    notices: list[str] = field(default_factory=list)
    """What the user is told once the output is in place."""

    @property
    def source(self) -> Source:
        """The array of a format that holds just one."""
        [source] = self.results.values()
        assert isinstance(source, Source)
        return source

    @property
    def values(self) -> Values:
        """The scalar, table or mesh of a format that holds just one."""
        [values] = self.results.values()
        assert isinstance(values, Values)
        return values

    def map(self, function: Callable[[Any], Any], items: Iterable[Any], count: int) -> list[Any]:
        """Run a task for each item. Any of them may be run twice."""
        return self.context.map(function, items, count, f"write {self.shown}")

    def once(self, function: Callable[[], Any]) -> Any:
        """Run a single task."""
        return self.map(_call, [function], 1)[0]


def _call(function: Callable[[], Any]) -> Any:
    return function()
