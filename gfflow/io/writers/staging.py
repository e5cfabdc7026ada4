"""The hidden folder beside an output in which it is written, and the move into place."""

import hashlib
import os
import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from gfflow.errors import RunError
from gfflow.io.files.folder import ZARR_ROOTS, Folder, flush
from gfflow.io.files.locks import SignOfLife, is_in_use
from gfflow.io.remote.faults import Unreachable

UNFINISHED = ".gfflow-unfinished"
"""Marks a store on object storage while its objects are being moved in."""

Listings = dict[Folder, list[str]]
"""By folder, the hidden folders of outputs in it."""
_listings: ContextVar[Listings] = ContextVar("listings")


@contextmanager
def listing_once(listings: Listings) -> Iterator[None]:
    """Look for leftovers only in folders that are new to `listings`, as a batch fills its own."""
    token = _listings.set(listings)
    try:
        yield
    finally:
        _listings.reset(token)


def split(place: Folder) -> tuple[Folder, str]:
    """The folder that holds `place`, and its name there."""
    parent, name = os.path.split(place.url)
    return Folder(parent), name


class Staging(ABC):
    """`draft` is where the output is written, and `folder` has room for what else that takes."""

    def __init__(self, place: Folder) -> None:
        self.place = place
        self._parent, name = split(place)
        self._prefix = f".gfflow-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}-"
        self.folder = self._parent / f"{self._prefix}{uuid.uuid4().hex[:12]}"
        self.draft = self.folder / "new" / name

    @staticmethod
    def of(place: Folder) -> "Staging":
        if place.is_local:
            return OnDisk(place)
        return (OnRemoteFolders if place.remote.can_rename else OnObjects)(place)

    def clear_leftovers(self) -> None:
        """Remove what killed runs left of this output."""
        known = _listings.get({})
        if self._parent not in known:
            known[self._parent] = [n for n in self._parent.names() if n.startswith(".gfflow-")]
        for name in known[self._parent]:
            if re.fullmatch(f"{re.escape(self._prefix)}[0-9a-f]{{12}}(-closed)?", name):
                self._clear(self._parent / name)

    @abstractmethod
    def _clear(self, leftover: Folder) -> None: ...

    @abstractmethod
    def open(self) -> None: ...

    def sync(self) -> None:  # noqa: B027 (a server has done so when it answers)
        """Wait until the draft is on the disk, so that no power cut leaves it half in place."""

    @abstractmethod
    def commit(self) -> None:
        """Move the draft into place."""

    @abstractmethod
    def undo(self) -> None:
        """Take back as much of `commit` as was done, where that can be."""

    @abstractmethod
    def close(self) -> None:
        """Remove the folder."""


class OnDisk(Staging):
    """A `SignOfLife` tells a folder in use from a leftover. What is replaced waits in it."""

    _presence: SignOfLife | None = None

    def open(self) -> None:
        os.mkdir(self.folder.url)
        self._presence = SignOfLife(self.folder)
        os.mkdir(f"{self.folder.url}/new")

    def _clear(self, leftover: Folder) -> None:
        with suppress(OSError):
            if not os.path.islink(leftover.url) and not is_in_use(leftover):
                self._settle(leftover)
                leftover.remove()

    def sync(self) -> None:
        for parent, _, names in os.walk(os.path.dirname(self.draft.url), topdown=False):
            for name in (*names, ""):
                flush(os.path.join(parent, name))

    def _settle(self, folder: Folder) -> None:
        """Put back an old output that nothing has replaced. Else see that it never comes back."""
        if os.path.lexists(old := f"{folder.url}/old"):
            is_replaced = os.path.lexists(self.place.url)
            os.rename(old, f"{folder.url}/replaced" if is_replaced else self.place.url)

    def commit(self) -> None:
        place, draft, old = self.place.url, self.draft.url, f"{self.folder.url}/old"
        if os.path.isdir(place) or (os.path.lexists(place) and os.path.isdir(draft)):
            os.rename(place, old)
        elif os.path.lexists(place):
            try:
                os.link(place, old)  # so that there is no moment without a file
            except OSError:
                os.rename(place, old)
        os.replace(draft, place)
        flush(self._parent.url)

    def undo(self) -> None:
        place, draft, old = self.place.url, self.draft.url, f"{self.folder.url}/old"
        if not os.path.lexists(draft):
            os.rename(place, draft)
        if os.path.lexists(old):
            os.replace(old, place)

    def close(self) -> None:
        try:
            self._settle(self.folder)
        finally:
            if self._presence:
                self._presence.end()
        # Renamed first, so that tasks that are still running can add nothing to it.
        doomed = Folder(f"{self.folder.url}-closed")
        with suppress(OSError):
            os.rename(self.folder.url, doomed.url)
        doomed.remove()
        self.folder.remove()


class _RemoteStaging(Staging):
    """Nothing can be locked here. Of two runs that write one output at once, the earlier fails."""

    def open(self) -> None:
        self.folder.write("alive", b"1")

    def _clear(self, leftover: Folder) -> None:
        (leftover / "alive").remove()
        self._settle(leftover)
        leftover.remove()

    def _settle(self, folder: Folder) -> None:
        """Save from `folder` what must not go with it."""

    def _check_alive(self) -> None:
        if self.folder.read("alive") is None:
            raise RunError(f"{self.place.url}: another run is writing it. Give each its own path.")

    def close(self) -> None:
        with suppress(Unreachable):  # the next run clears up
            self._settle(self.folder)
            self.folder.remove()


class OnRemoteFolders(_RemoteStaging):
    """A server with real folders, such as SFTP or SMB, renames as a disk does."""

    def open(self) -> None:
        super().open()
        self.folder.write("new/.folder", b"")

    def _settle(self, folder: Folder) -> None:
        if (old := folder / "old").exists():
            old.remote.rename((folder / "replaced" if self.place.exists() else self.place).remote)

    def commit(self) -> None:
        self._check_alive()
        if self.place.exists():
            self.place.remote.rename((self.folder / "old").remote)
        self.draft.remote.rename(self.place.remote)

    def undo(self) -> None:
        # If a rival has cleared the folder, what is in the place is not ours.
        if self.folder.read("alive") and not self.draft.exists():
            self.place.remote.rename(self.draft.remote)


class OnObjects(_RemoteStaging):
    """Objects cannot be renamed, so the server copies them, and a store's root goes last."""

    _has_begun = False

    def commit(self) -> None:
        place, draft = self.place.remote, self.draft.remote
        is_file = self.draft.is_file()
        names = set() if is_file else set(self.draft.sizes()) - {"zarr.json"}
        self._check_alive()
        if is_file:
            draft.copy_files([""], place)
            return
        if self.place.is_file():
            place.remove_files([""])
        self._has_begun = True
        self.place.write(UNFINISHED, b"1")
        old = set(place.files()) - {UNFINISHED, ""}
        for doomed in (old & set(ZARR_ROOTS), old - set(ZARR_ROOTS)):
            place.remove_files(sorted(doomed))
        for batch in (sorted(names), ["zarr.json"]):
            draft.copy_files(batch, place)
        place.remove_files([UNFINISHED])

    def undo(self) -> None:
        if self._has_begun and self.place.read(UNFINISHED) is not None:
            self.place.remove()
