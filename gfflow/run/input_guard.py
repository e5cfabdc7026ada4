"""Keeping out of the cache whatever was made from an input that changed during a run.

A run that sees the change removes what it has stored. It may miss some of that, or be killed before
it sees the change. So the keys also hold an epoch of each input's content, and a new epoch puts all
that was ever made from that content out of reach. In the cache's folder:

    v1/inputs/FINGERPRINT.epoch           the epoch, once there has been reason to start a new one
    v1/inputs/FINGERPRINT.STAMP.ID.open   a run is reading files in the state STAMP, or died then

The second is needed only where the files are too many to look at after every read.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from gfflow.io.files.changes import InputChanged
from gfflow.io.source import Source
from gfflow.plan.stages import Stage
from gfflow.run.request import Request
from gfflow.run.results import Results


class InputGuard:
    """Watches the inputs of one request. With no `fingerprint`, no key outlives the run."""

    def __init__(
        self,
        request: Request,
        results: Results,
        fingerprint: Callable[[Source], str] | None,
        is_remote: bool,
    ) -> None:
        self.inputs, self.results, self.fingerprint = request.watched, results, fingerprint
        self.fingerprints = request.take_fingerprints(fingerprint) if fingerprint else {}
        self.is_remote = is_remote
        """Whether other machines may read the inputs."""
        self.folder = results.cache.root / "inputs"

    def epochs(self) -> dict[str, str]:
        """By input. It is a new one if a run has left off reading files that have changed since."""
        if not self.fingerprints:
            return {}
        names, epochs = self.folder.names(), {}
        for name, content in self.fingerprints.items():
            same = (other for other, each in self.fingerprints.items() if each == content)
            stamps = {self.inputs[other].stamp.digest for other in same}
            notes = [n for n in names if n.startswith(f"{content}.") and n.endswith(".open")]
            if doubtful := [note for note in notes if note.split(".")[1] not in stamps]:
                self._new_epoch(content)
                for note in doubtful:
                    (self.folder / note).remove()
                names = self.folder.names()
            if f"{content}.epoch" in names:
                epochs[name] = (self.folder.read(f"{content}.epoch") or b"").hex()
        return epochs

    def check(self) -> None:
        for watched in self.inputs.values():
            watched.check()

    @contextmanager
    def computing(self, stages: Sequence[Stage]) -> Iterator[None]:
        made = {value.key for stage in stages for value in stage.makes}
        before, notes = set(self.results.available), self._open() if made else []
        try:
            try:
                yield
            except InputChanged:
                raise
            except BaseException:  # Finished blocks are kept for resuming, so they must be sound.
                self._confirm(notes)
                raise
            if made:
                self._confirm(notes)
        except InputChanged:
            for content in set(self.fingerprints.values()) if made else ():
                self._new_epoch(content)
            self.results.drop((), made | (set(self.results.available) - before))
            self._close(notes)
            raise

    def _open(self) -> list[str]:
        notes = []
        for name, content in self.fingerprints.items():
            stamp = self.inputs[name].stamp
            if stamp.paths and (self.is_remote or not stamp.is_cheap):
                notes.append(f"{content}.{stamp.digest}.{uuid.uuid4().hex}.open")
                self.folder.write(notes[-1], b"1", sync=True)
        return notes

    def _close(self, notes: list[str]) -> None:
        for note in notes:
            (self.folder / note).remove()

    def _confirm(self, notes: list[str]) -> None:
        """Raise if an input has changed. If none has, withdraw the `notes`."""
        self.check()
        for name, content in self.fingerprints.items():
            watched = self.inputs[name]
            may_change_unseen = not watched.paths or watched.stamp.is_recent
            if may_change_unseen and self.fingerprint and self.fingerprint(watched) != content:
                raise watched.error()
        self._close(notes)

    def _new_epoch(self, content: str) -> None:
        self.folder.write(f"{content}.epoch", uuid.uuid4().bytes, sync=True)
