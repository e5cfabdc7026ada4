"""Work in another thread, with its progress bar, its Cancel button and its messages."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import QCoreApplication, Qt, QTimer, Signal
from qtpy.QtWidgets import QGridLayout, QLabel, QProgressBar, QPushButton, QWidget

from gfflow.errors import GfflowError
from gfflow.run.displays import Display, Status
from gfflow.run.progress import COMPILING

_POLL_MS = 50


class Cancelled(GfflowError):
    """The user has pressed Cancel."""


class _RunDisplay(Display):
    """Keeps what a run tells, for the window's thread to show."""

    def __init__(self, cancelled: threading.Event) -> None:
        self.cancelled = cancelled
        self.status: Status | None = None
        self.notes: list[str] = []

    def check(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled("Cancelled.")

    def show(self, status: Status) -> None:
        self.status = status

    def notify(self, message: str) -> bool:
        if message.startswith(COMPILING):  # of no interest once the run has ended
            self.status = self.status and self.status._replace(detail="compiling kernels, once")
        else:
            self.notes.append(message)
        return True


def text_label(text: str = "") -> QLabel:
    """A label that wraps, and never takes a user's text for HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label


class Background(QWidget):
    """Does one piece of work at a time."""

    busy = Signal(bool)

    def __init__(self) -> None:
        super().__init__()
        self.bar, self.cancel, self.message = QProgressBar(), QPushButton("Cancel"), text_label()
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar, 0, 0)
        layout.addWidget(self.cancel, 0, 1)
        layout.addWidget(self.message, 1, 0, 1, 2)
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="gfflow-viewer")
        self._cancelled = cancelled = threading.Event()
        self._running: tuple[Future[Any], _RunDisplay, Callable[[Any], str]] | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self.cancel.clicked.connect(lambda: cancelled.set())
        # Python waits for the thread as it exits, so the run has to end with the window.
        self.destroyed.connect(lambda: cancelled.set())
        QCoreApplication.instance().aboutToQuit.connect(lambda: cancelled.set())
        self._set_busy(False)

    @property
    def is_busy(self) -> bool:
        return self._running is not None

    def start(self, work: Callable[[Display], Any], finish: Callable[[Any], str]) -> None:
        """`finish` takes the result of `work` in the window's thread, and gives a message."""
        self._cancelled.clear()
        watch = _RunDisplay(self._cancelled)
        self._running = self._pool.submit(work, watch), watch, finish
        self.bar.setRange(0, 0)
        self.tell("Starting…")
        self._set_busy(True)
        self._timer.start(_POLL_MS)

    def tell(self, text: str, is_error: bool = False) -> None:
        self.message.setStyleSheet("color: #e8685a" if is_error else "")
        self.message.setText(text)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error as the message. A fault of the program goes on to napari as well."""
        try:
            yield
        except (GfflowError, OSError, MemoryError) as error:
            self.tell(str(error) or type(error).__name__, not isinstance(error, Cancelled))
        except Exception as error:
            self.tell(f"{type(error).__name__}: {error}", is_error=True)
            raise

    def _set_busy(self, is_busy: bool) -> None:
        self.bar.setVisible(is_busy)
        self.cancel.setVisible(is_busy)
        self.busy.emit(is_busy)

    def _poll(self) -> None:
        if self._running is None:
            return
        future, watch, finish = self._running
        if future.done():
            self._timer.stop()
            try:
                with self.reporting():
                    result = future.result()
                    watch.check()
                    self.tell("\n".join([finish(result), *dict.fromkeys(watch.notes)]))
            finally:
                self._running = None
                self._set_busy(False)
        elif self._cancelled.is_set():
            self.tell("Stopping after the blocks that have begun…")
        elif status := watch.status:
            self.bar.setRange(0, 100)
            self.bar.setValue(int(100 * status.overall))
            self.tell(f"{status.label}: {status.detail}")
