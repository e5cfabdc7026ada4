"""What one call of an op depends on, and holding the op to that wherever it runs."""

import os
import time
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from gfflow.core.digest import digest
from gfflow.errors import InputError
from gfflow.node.hashing import files, watching
from gfflow.node.hashing.libraries import is_library, package_of
from gfflow.node.hashing.watching import FILE, VARIABLE, Access

_UNNAMED = "that none of its constants or parameters names"
_IMPORTED = uuid.uuid4().hex


def _this_process() -> str:
    return f"{_IMPORTED} {os.getpid()}"


class Report(NamedTuple):
    """What a worker tells of a read that the key does not cover."""

    token: str
    reason: str
    path: str
    content: str | None


reports: ContextVar[list[Report] | None] = ContextVar("reports", default=None)
"""Set on a worker around its tasks, and sent back with their results."""


class NamedFile(NamedTuple):
    """A file or folder as it was when the key was made."""

    content: str | None
    """None if there was none."""
    most_files: float
    stamp: Any
    folder: Any
    """Tells the folder around it from any other."""

    @classmethod
    def at(cls, path: str, most_files: float) -> "NamedFile":
        stamp = files.stamp_of(path, most_files)
        return cls(files.content_of(path, most_files), most_files, stamp, _folder_of(path))


def _folder_of(path: str) -> Any:
    with suppress(OSError, ValueError):
        folder = os.path.dirname(_real(path))
        return folder, os.stat(folder).st_ino
    return None


def _working_folder() -> str:
    with suppress(FileNotFoundError):
        return os.getcwd()
    return ""


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


@dataclass(eq=False)
class Dependencies:
    """All that decides what an op gives, as it was when its key was made."""

    name: str
    package: str
    code: str
    """A digest of the code and its data, and of the files and variables that it names."""
    versions: str
    """Of the versions of Python, gfflow and the libraries that the code uses."""
    files: Mapping[str, NamedFile]
    variables: Mapping[str, bool]
    """Those that it may read, and whether each can decide a result."""
    environment: Mapping[str, str] | None
    """A digest of each variable, if the code reads any."""
    is_vouched: bool
    reasons: dict[str, str | None]
    """Why its results are not reused, each with the path that it concerns or an empty text.

    That is None until this run finds it again: no path is stored, since it may name a patient.
    """
    notes: tuple[Any, str] | None = None
    """The cache's `Folder`, and the name in it, where later runs learn what a run has found."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    process: str = field(default_factory=_this_process)
    folder: str = field(default_factory=_working_folder)
    time: int = field(default_factory=time.time_ns)
    _judged: set[Any] = field(default_factory=set)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_judged": set(), "reasons": dict(self.reasons)}

    @property
    def is_elsewhere(self) -> bool:
        return self.process != _this_process()

    def keep_notes(self, notes: Any, key: str) -> None:
        """Take over what earlier runs under this `key` have found, and tell later ones."""
        self.notes = notes, f"{key}.unknown"
        if found := notes.read(self.notes[1]):
            self.reasons[found.decode(errors="replace")] = None

    def stand_in_for(self, first: "Dependencies") -> None:
        """These were found anew, on a worker. Hold the op to where its `first` ones were found."""
        self.process, self.folder, self.environment = first.process, first.folder, first.environment

    def watched(self) -> ExitStack:
        """Around a call of the op. What it has read is judged before its result is stored."""
        self.check_files()
        stack, watch = ExitStack(), watching.Watch(self)
        stack.callback(self.judge, watch.seen)
        stack.enter_context(watch)
        if self.environment is not None:
            stack.enter_context(watching.variables_watched())
        return stack

    def check_files(self) -> None:
        """In another process, refuse to go on unless its files are those of the key.

        A bare word that named nothing may be a name there by chance. It is checked if it is read.
        """
        if self.is_elsewhere and "files" not in self._judged:
            for path, named in self.files.items():
                if named.content or files.looks_like_path(path):
                    self._check_file(path)
            self._judged.add("files")

    def _check_file(self, path: str) -> None:
        named = self.files[path]
        if not self.is_elsewhere or files.content_of(path, named.most_files) == named.content:
            return
        # The very same file may have been written since, which `confirm` will find.
        changed = max((at for *_, at in files.stamp_of(path) or ()), default=0)
        if changed < self.time - 10**9 or _folder_of(path) != named.folder:
            self._refuse_file(path)

    def _refuse_file(self, path: str) -> NoReturn:
        cause = f'The op "{self.name}" uses "{path}", which is missing or different on a worker.'
        if os.path.isabs(path):
            raise InputError(f"{cause} Put it where all workers see the same one.")
        raise InputError(f"{cause} Give its absolute path: the worker is in {_working_folder()}.")

    def judge(self, seen: Iterable[Access]) -> None:
        with watching.unwatched():
            for access in [each for each in list(seen) if each not in self._judged]:
                if access.what == FILE:
                    self._judge_file(access.name)
                elif access.what == VARIABLE:
                    self._judge_variable(access.name, access.by)
                else:
                    self._found(access.name)
                self._judged.add(access)

    def _judge_file(self, path: str) -> None:
        real = os.path.realpath(path)
        for given, named in self.files.items():
            place = _real(given)
            is_absent = real == place and not os.path.isdir(real)
            if watching.is_in(real, place) if named.content else is_absent:
                return self._check_file(given)
        content = None
        if self.is_elsewhere:
            content, here = files.content_of(real), _working_folder()
            # A library may have made a relative path absolute.
            theirs = self.folder + real[len(here) :] if watching.is_in(real, here) else real
            theirs = theirs if os.path.isabs(path) else os.path.join(self.folder, path)
            is_meant = not os.path.isabs(path) or os.path.exists(theirs)
            if here != self.folder and is_meant and files.content_of(theirs) != content:
                self._refuse_file(os.path.relpath(real))
        self._found(f"reads a file {_UNNAMED}", real, content)

    def _judge_variable(self, name: str, by: str) -> None:
        if self.environment is None or (is_library(by) and package_of(by) != self.package):
            return
        if name not in self.variables:
            self._found(f"reads an environment variable {_UNNAMED}")
        counts = self.is_elsewhere and self.variables.get(name, True)
        differs = self.environment.get(name, "") != hidden_value(name)
        if counts and differs and name not in watching.own_variables:
            raise InputError(
                f'The op "{self.name}" reads the environment variable {name}, which differs on a '
                "worker. Make its value a parameter, or set it for the workers too."
            )

    def _found(self, action: str, path: str = "", content: str | None = None) -> None:
        if not self.is_vouched:
            self.add_reason(f"{self.name} {action}", path)
        if (outbox := reports.get()) is not None:
            outbox.append(Report(self.token, f"{self.name} {action}", path, content))

    def add_reason(self, reason: str, path: str) -> None:
        if self.notes and not self.reasons:
            self.notes[0].write(self.notes[1], reason.encode())
        self.reasons[reason] = self.reasons.get(reason) or path

    def receive(self, report: Report) -> None:
        """Take in what a worker has found. A file that only it has may be its library's own."""
        if not self.is_vouched:
            self.reasons[report.reason] = self.reasons.get(report.reason) or report.path
        if report.content and os.path.isfile(report.path):
            is_old = os.stat(report.path).st_ctime_ns < self.time
            if is_old and files.content_of(report.path) != report.content:
                self._refuse_file(report.path)

    def confirm(self) -> None:
        """After a run: keep its results from being reused if a named file has changed meanwhile."""
        for path, named in self.files.items():
            has_moved = files.stamp_of(path, named.most_files) != named.stamp
            if has_moved and files.content_of(path, named.most_files) != named.content:
                self.add_reason(f"a file that {self.name} names has changed while it ran", path)


def hidden_value(variable: str) -> str:
    """Stands for the value of an environment variable, which may be a secret. Empty if unset."""
    value = os.environ.get(variable)
    return "" if value is None else digest(variable, value)
