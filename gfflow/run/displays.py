"""The places where progress is shown: a terminal, a log and a notebook."""

import sys
import threading
from html import escape
from time import monotonic
from typing import Any, NamedTuple

LOG_SECONDS = 30.0
"""A log gets a further line about the same nodes at most this often."""
NOTEBOOK_SECONDS = 1.0
"""A run that is shorter than this shows no bar in a notebook, unless one was asked for."""
_REDRAW_SECONDS = 0.25


class Status(NamedTuple):
    """How far a run is."""

    label: str
    """The nodes that are being computed, or the file that is being written."""
    share: float
    """From 0 to 1: how much of the work under this label is done."""
    overall: float
    """The same, of all stages. They count alike, however long each takes."""
    detail: str
    """Within the present stage, such as "3 of 8 tasks"."""


class Display:
    """Shows nothing. Its methods are called from any thread, and may raise to stop the run."""

    def check(self) -> None:
        """Called around every task, even one that is not shown."""

    def show(self, status: Status) -> None:
        pass

    def notify(self, message: str) -> bool:
        """Show a note or a warning. False leaves that to Python's warnings."""
        return False

    def close(self, has_failed: bool) -> None:
        pass


class Log(Display):
    """A line on stderr for each label, and more if its work is long."""

    def __init__(self) -> None:
        self._label, self._time = "", 0.0

    def show(self, status: Status) -> None:
        if status.label != self._label:
            line = f"[{status.overall:4.0%}] {status.label}"
        elif monotonic() - self._time >= LOG_SECONDS:
            line = f"[{status.overall:4.0%}] {status.label}: {status.detail}"
        else:
            return
        self._label, self._time = status.label, monotonic()
        print(line, file=sys.stderr, flush=True)

    def notify(self, message: str) -> bool:
        print(message, file=sys.stderr)
        return True


class Terminal(Log):
    """A bar for each label."""

    def __init__(self) -> None:
        from rich import console, progress

        super().__init__()
        self._task: Any = None
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[count]}"),
            console=console.Console(stderr=True),
            redirect_stdout=False,
        )
        self._bars.start()

    def show(self, status: Status) -> None:
        if status.label != self._label:
            self._finish()
            self._label = status.label
            self._task = self._bars.add_task(status.label, total=1, count="")
        # Rich stops the clock of a full bar, but a further stage may have the same label.
        self._bars.update(self._task, completed=min(status.share, 0.999), count=status.detail)

    def _finish(self) -> None:
        if self._task is not None:
            self._bars.update(self._task, completed=1, count="")

    def close(self, has_failed: bool) -> None:
        if not has_failed:
            self._finish()
        self._bars.stop()


class Notebook(Display):
    """One bar under the cell. It is plain HTML, so it needs no widgets."""

    def __init__(self, delay: float) -> None:
        self._status: Status | None = None
        self._handle: Any = None
        self._started, self._delay = monotonic(), delay
        self._closed = threading.Event()
        # A thread draws it, so that it appears during one long task too.
        self._drawing = threading.Thread(target=self._keep_drawing, daemon=True)

    def show(self, status: Status) -> None:
        is_first, self._status = self._status is None, status
        if is_first:
            self._drawing.start()

    def _keep_drawing(self) -> None:
        wait = self._delay
        while not self._closed.wait(wait) and (status := self._status):
            self._draw(status.overall, f"{status.label}: {status.detail}")
            wait = _REDRAW_SECONDS

    def _draw(self, share: float, text: str) -> None:
        from IPython.display import DisplayHandle

        text = f"{text} ({monotonic() - self._started:.0f} s)"
        bar = f'<progress value="{share:.3f}" style="width: 20em"></progress> {escape(text)}'
        is_new, self._handle = self._handle is None, self._handle or DisplayHandle()
        draw = self._handle.display if is_new else self._handle.update
        draw({"text/html": bar, "text/plain": f"[{share:4.0%}] {text}"}, raw=True)

    def close(self, has_failed: bool) -> None:
        self._closed.set()
        if status := self._status:
            self._drawing.join()
            if has_failed and self._handle:
                self._draw(status.overall, f"Stopped at {status.label}")
            elif not has_failed and (self._handle or not self._delay):
                self._draw(1, "Done")


def display_for(progress: "bool | Display | None") -> Display:
    """For the argument `progress` of a run."""
    if isinstance(progress, Display):
        return progress
    if (progress or progress is None) and _is_notebook():
        return Notebook(0 if progress else NOTEBOOK_SECONDS)
    if not progress:
        return Display()
    return Terminal() if sys.stderr.isatty() else Log()


def _is_notebook() -> bool:
    """Whether this process is a Jupyter kernel. A console in a window shows no HTML."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") and "InProcess" not in type(shell).__name__
