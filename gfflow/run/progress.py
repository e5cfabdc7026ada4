"""Following a run's stages and tasks, and telling the user of them."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import groupby
from typing import Any, NamedTuple

from numba.core import event

from gfflow.errors import warn
from gfflow.plan.describe import nodes_of
from gfflow.plan.stages import BlockStage, Stage
from gfflow.run.displays import Display, Status, display_for

Advance = Callable[..., None]
COMPILING = "Compiling kernels for this machine."


class _Place(NamedTuple):
    """A stage among those that share its label, and among all."""

    label: str
    number: int = 0
    stages: int = 1
    number_in_run: int = 0
    stages_in_run: int = 1


class Progress(ExitStack):
    """`shown` is the argument `progress` of a run, or a display of the caller's own."""

    def __init__(self, shown: bool | Display | None) -> None:
        super().__init__()
        self.shown = bool(shown)
        self._display = display_for(shown)
        self._has_bars = type(self._display) is not Display
        self._place: _Place | None = None
        self._lock = threading.Lock()
        earlier = sys.exception()  # the run may itself be inside an `except`
        self.callback(lambda: self._display.close(has_failed=sys.exception() is not earlier))
        if shown:
            self.enter_context(event.install_listener("numba:compile", _Compiling(self)))

    def notify(self, message: str) -> None:
        """Tell the user something: as a line among the bars, or else as a warning."""
        if not self._display.notify(message):
            warn(message, 2)

    def remark(self, remarks: Iterable[str]) -> None:
        """Pass on notes, and warnings, which begin with that word."""
        for text in remarks:
            self.notify(f"note: {text}" if self.shown and not text.startswith("Warning") else text)

    def follow(self, stages: Sequence[Stage]) -> Iterator[Stage]:
        """Each of `stages`. Until the next one is taken, bars are shown as a part of that stage."""
        places = _places(stages) if self._has_bars else {}
        try:
            for stage in stages:
                self._place = places.get(stage)
                yield stage
        finally:
            self._place = None

    @contextmanager
    def bar(self, label: str | None, total: int | None, unit: str = "task") -> Iterator[Advance]:
        """A function to call for each unit of work done. With no label, nothing is shown."""
        place, done = self._place or _Place(label or ""), 0

        def advance(amount: int = 1) -> None:
            nonlocal done
            self._display.check()
            if label and self._has_bars:
                with self._lock:
                    done += amount
                    self._display.show(_status(place, done, total, unit))

        advance(0)
        yield advance


def _status(place: _Place, done: int, total: int | None, unit: str) -> Status:
    share = min(done / total, 1) if total else 0
    count = f"{done:,} of {total:,}" if total else f"{done:,}"
    return Status(
        place.label,
        (place.number + share) / place.stages,
        (place.number_in_run + share) / place.stages_in_run,
        f"{count} {unit}{'s' * ((total or done) != 1)}",
    )


def _places(stages: Sequence[Stage]) -> dict[Stage, _Place]:
    shown = [stage for stage in stages if isinstance(stage, BlockStage) or stage.one_pass]
    places: dict[Stage, _Place] = {}
    for label, group in groupby(_labels(shown)):
        count = len(list(group))
        for number in range(count):
            places[shown[len(places)]] = _Place(label, number, count, len(places), len(shown))
    return places


def _labels(stages: Iterable[Stage]) -> Iterator[str]:
    """For each stage, the nodes that it begins. One that begins none goes on with earlier ones.

    A subgraph counts as the one node that its user wrote.
    """
    begun: set[str] = set()
    current: list[str] = []
    for stage in stages:
        nodes = list(dict.fromkeys(node.partition("/")[0] for node in nodes_of(stage)))
        if new := [node for node in nodes if node not in begun]:
            current = new
        elif not set(current) & set(nodes):
            current = nodes[-1:]
        begun.update(nodes)
        shown = current if len(current) <= 4 else [*current[:3], f"and {len(current) - 3} more"]
        yield ", ".join(shown) or "read"


class _Compiling(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self.progress: Progress | None = progress

    def on_start(self, event: Any) -> None:
        progress, self.progress = self.progress, None
        if progress:
            fate = "They are kept for later runs."
            if event.data["dispatcher"].stats.cache_path is None:
                fate = "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder."
            progress.notify(f"{COMPILING} {fate}")

    def on_end(self, event: Any) -> None:
        pass
