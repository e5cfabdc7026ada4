"""Progress bars and notices, on stderr."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event

Advance = Callable[..., None]


class Progress(ExitStack):
    """Shows bars on a terminal, a line for each stage elsewhere, and nothing unless `shown`."""

    def __init__(self, shown: bool) -> None:
        super().__init__()
        self.shown = shown
        self._bars: Any = None
        if shown:
            self.enter_context(event.install_listener("numba:compile", _Compiling(self)))
        if shown and sys.stderr.isatty():
            from rich import console, progress

            self._bars = self.enter_context(
                progress.Progress(
                    progress.TextColumn("{task.description}", markup=False),
                    progress.BarColumn(),
                    progress.MofNCompleteColumn(),
                    progress.TimeElapsedColumn(),
                    console=console.Console(stderr=True),
                    redirect_stdout=False,
                )
            )

    def notify(self, message: str) -> None:
        """Tell the user something: as a line among the bars, or else as a warning."""
        if self.shown:
            print(message, file=sys.stderr)
        else:
            warnings.warn(message, stacklevel=2)

    def remark(self, remarks: Iterable[str]) -> None:
        """Pass on notes, and warnings, which begin with that word."""
        for text in remarks:
            self.notify(f"note: {text}" if self.shown and not text.startswith("Warning") else text)

    @contextmanager
    def bar(self, label: str | None, total: int | None, unit: str = "task") -> Iterator[Advance]:
        """A function to call for each unit of work done. With no label, nothing is shown."""
        if self._bars and label:
            task = self._bars.add_task(label, total=total)
            yield lambda amount=1: self._bars.advance(task, amount)
            self._bars.stop_task(task)
            return
        if self.shown and label:
            count = "" if total is None else f": {total:,} {unit}{'s' * (total != 1)}"
            print(label + count, file=sys.stderr, flush=True)
        yield lambda amount=1: None


class _Compiling(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self.progress: Progress | None = progress

    def on_start(self, event: Any) -> None:
        progress, self.progress = self.progress, None
        if progress:
            fate = "They are kept for later runs."
            if event.data["dispatcher"].stats.cache_path is None:
                fate = "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder."
            progress.notify(f"Compiling kernels for this machine. {fate}")

    def on_end(self, event: Any) -> None:
        pass
