"""The error for a stored result that fails its checksum, or has gone."""

from typing import Protocol

from gfflow.errors import RunError
from gfflow.io.files.folder import Folder


class Checked(Protocol):
    """A store whose pieces, blocks or values, carry checksums."""

    folder: Folder

    def pieces(self) -> list[str]:
        """The names of those that are there."""

    def is_sound(self, name: str) -> bool:
        """Read a piece in full, and check it."""


class Damaged(RunError):
    """Whoever can compute the result again catches this: see `gfflow.run.repair`."""

    def __init__(self, store: Checked, name: str) -> None:
        super().__init__(store, name)
        self.store, self.name = store, name

    def __str__(self) -> str:
        return (
            f"{self.store.folder.url}/{self.name} was removed or damaged, and cannot be computed "
            "again from here. Run again."
        )


def discard_if_damaged(store: Checked, name: str) -> bool:
    """Remove a piece that fails its checksum, so that it counts as not yet computed."""
    if store.is_sound(name):
        return False
    (store.folder / name).remove()
    return True
