"""Seeing what a user's code reads while it runs: files, variables, programs and the network.

Python's audit hooks tell all but the environment variables. They see what Python opens, and not
what a compiled library opens for itself.
"""

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

from gfflow.node.hashing.libraries import is_installed, is_library, package_of

FILE, VARIABLE, ACTION = "file", "variable", "action"

_PROGRAMS = "subprocess.Popen os.system os.posix_spawn os.spawn os.exec os.fork".split()
_NETWORK = "socket.connect socket.sendto http.client.send urllib.Request".split()
_ACTIONS = dict.fromkeys(_PROGRAMS, "runs another program") | {"builtins.input": "asks the user"}
_ACTIONS |= dict.fromkeys(_NETWORK, "uses the network")
_READS = ("os.listdir", "os.scandir", "sqlite3.connect")
_MAKES = ("tempfile.mkstemp", "tempfile.mkdtemp")
_EVENTS = {*_ACTIONS, *_READS, *_MAKES, "open", "pickle.find_class"}
_SYSTEM = ("/proc/", "/sys/", "/dev/null", "/dev/tty", "/etc/", "/usr/share/", "/usr/lib/")
_HOUSEKEEPING = (
    *("importlib._bootstrap.", "importlib.metadata.", "linecache.", "numba.", "llvmlite."),
    *("platform.", "ctypes.util.", "threadpoolctl.", "joblib.externals.loky.backend.context."),
    *("gfflow.node.hashing.files.", "gfflow.run.storage.", "gfflow.run.call_limit."),
)
"""The modules that read on their own behalf, as when an op imports, compiles or counts cores."""


class Access(NamedTuple):
    what: str
    name: str
    """A path as it was given, the name of a variable, or an action in words."""
    by: str = ""
    """For a variable, the module that has read it."""


class Watch:
    """Gathers the accesses of the calls made inside it, and of the threads that they start."""

    def __init__(self, owner: Any = None) -> None:
        self.owner = owner
        self.seen: set[Access] = set()
        self._made: list[str] = []

    def __enter__(self) -> "Watch":
        _install()
        self._token = _watches.set((*(_watches.get() or ()), self))
        _open[self] = threading.enumerate()
        return self

    def __exit__(self, *error: Any) -> None:
        _watches.reset(self._token)
        del _open[self]

    def add(self, access: Access) -> None:
        """What the code has itself written is no input."""
        if access.what != FILE or not any(is_in(_real(access.name), own) for own in self._made):
            self.seen.add(access)


_watches: ContextVar[tuple[Watch, ...] | None] = ContextVar("watches", default=None)
_open: dict[Watch, list[threading.Thread]] = {}
"""Each with the threads that were there before it."""


def active() -> Sequence[Watch]:
    """The watches around this call. A thread that is not ours falls to those that it started in."""
    if (watches := _watches.get()) is not None or not _open:
        return watches or ()
    if any(package_of(module) == "gfflow" and module != __name__ for module in _callers()):
        return ()
    thread = threading.current_thread()
    return [watch for watch, older in _open.copy().items() if thread not in older]


@contextmanager
def unwatched() -> Iterator[None]:
    token = _watches.set(())
    try:
        yield
    finally:
        _watches.reset(token)


def is_in(path: str, place: str) -> bool:
    return path == place or path.startswith(place + os.sep)


def _real(path: Any) -> str:
    return os.path.realpath(os.fsdecode(path))


@cache
def _install() -> None:
    """A hook cannot be removed, so none is added until a user's op runs."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not (watches := active()):
        return
    first = arguments[0] if arguments else None
    # An error here would be raised in the op. A file descriptor was seen when it was opened.
    with unwatched(), suppress(TypeError, ValueError, OSError):
        if _is_housekeeping():
            return
        for watch in watches:
            if event in _ACTIONS:
                watch.add(Access(ACTION, _ACTIONS[event]))
            elif event == "pickle.find_class":
                if first in sys.modules and not is_library(first):
                    action = f"unpickles {arguments[1]}, whose code may have changed"
                    watch.add(Access(ACTION, action))
            elif event in _MAKES or (event == "open" and arguments[2] & (os.O_TRUNC | os.O_EXCL)):
                watch._made.append(_real(first))
            elif event != "open" or not arguments[2] & os.O_WRONLY:
                path = os.fsdecode("." if first is None else first)
                if path != ":memory:" and not _is_part_of_system(_real(path)):
                    watch.add(Access(FILE, path))


def _is_part_of_system(path: str) -> bool:
    return path.startswith(_SYSTEM) or is_installed(path)


def _callers() -> Iterator[str]:
    """The module of each function on the stack, the innermost first."""
    frame: Any = sys._getframe(1)
    while frame := frame.f_back:
        yield frame.f_globals.get("__name__") or ""


def _is_housekeeping() -> bool:
    for module in _callers():
        if f"{module}.".startswith(_HOUSEKEEPING):
            return True
        if module == "gfflow.run.tasks" or not is_library(module):
            break
    return False


_Environ: Any = type(os.environ)
_MAPPING_MODULES = (__name__, "os", "collections.abc", "_collections_abc")
own_variables: set[str] = set()
"""Those that an op has set in this process."""


class _WatchedEnviron(_Environ):
    def __getitem__(self, name: str) -> str:
        _saw_variable(name)
        return super().__getitem__(name)  # type: ignore[no-any-return]

    def __setitem__(self, name: str, value: str) -> None:
        if active():
            own_variables.add(name)
        super().__setitem__(name, value)

    def __iter__(self) -> Iterator[str]:
        _saw_variable("*")
        return super().__iter__()  # type: ignore[no-any-return]


def _saw_variable(name: str) -> None:
    if watches := active():
        by = next((module for module in _callers() if module not in _MAPPING_MODULES), "")
        for watch in watches:
            watch.add(Access(VARIABLE, name, by))


_readers, _readers_lock = 0, threading.Lock()


@contextmanager
def variables_watched() -> Iterator[None]:
    """Reading `os.environ` raises no audit event, so it gets a class that tells, for this long."""
    global _readers
    with _readers_lock:
        _readers += 1
        if type(os.environ) is _Environ:
            os.environ.__class__ = _WatchedEnviron
    try:
        yield
    finally:
        with _readers_lock:
            _readers -= 1
            if not _readers and type(os.environ) is _WatchedEnviron:
                os.environ.__class__ = _Environ
