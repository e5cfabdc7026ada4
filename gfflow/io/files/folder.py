"""A folder on disk or behind a URL, with the few operations that stores need."""

import errno
import os
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gfflow.core.paths import is_url as is_url
from gfflow.core.paths import local_path

if TYPE_CHECKING:
    from gfflow.io.remote.files import Remote

ZARR_ROOTS = ("zarr.json", ".zgroup", ".zarray")
"""A folder with one of these files is a Zarr array or group."""


@dataclass(frozen=True)
class Folder:
    """Names are relative to the folder, with forward slashes. None is ever read as a glob."""

    url: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        text = os.fspath(location)
        return cls(text.rstrip("/") if is_url(text) else local_path(text))

    @property
    def is_local(self) -> bool:
        return not is_url(self.url)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    @property
    def remote(self) -> "Remote":
        from gfflow.io.remote.files import Remote

        return Remote(self.url)

    def canonical(self) -> str:
        """One spelling for all paths to this place."""
        if self.is_local:
            return os.path.normcase(os.path.realpath(self.url)).replace(os.sep, "/")
        from gfflow.io.remote.files import canonical

        return canonical(self.url)

    def exists(self) -> bool:
        """Whether a folder, a file or a link has this name."""
        return os.path.lexists(self.url) if self.is_local else self.remote.info() is not None

    def is_file(self) -> bool:
        if self.is_local:
            return os.path.isfile(self.url)
        return (self.remote.info() or {}).get("type") == "file"

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        if not self.is_local:
            return self.remote.read(name)
        with suppress(FileNotFoundError, NotADirectoryError):
            return Path(self.url, name).read_bytes()
        return None

    def write(self, name: str, content: bytes | memoryview, *, sync: bool = False) -> None:
        """Write a file that others see whole or not at all; with `sync`, even after a power cut."""
        if not self.is_local:
            self.remote.write(name, bytes(content))
            return
        path = Path(self.url, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            draft.write_bytes(content)
            if sync:
                flush(draft)
            draft.replace(path)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        if sync:
            flush(path.parent)

    def names(self) -> list[str]:
        """What is directly in the folder."""
        if not self.is_local:
            return self.remote.names()
        with suppress(FileNotFoundError, NotADirectoryError):
            return os.listdir(self.url)
        return []

    def sizes(self) -> dict[str, int]:
        """The size of every file below the folder, by name."""
        if not self.is_local:
            files = self.remote.files().items()
            return {name: info["size"] for name, info in files if name and name[-1] != "/"}
        sizes = {}
        for parent, _, names in os.walk(self.url):
            prefix = parent[len(self.url) + 1 :].replace(os.sep, "/")
            for file in names:
                with suppress(FileNotFoundError):
                    size = os.stat(f"{parent}/{file}").st_size
                    sizes[f"{prefix}/{file}" if prefix else file] = size
        return sizes

    def remove(self) -> None:
        """Delete the folder and all in it, or the file of its name. Links are not followed."""
        if not self.is_local:
            self.remote.remove()
        elif os.path.isdir(self.url) and not os.path.islink(self.url):
            shutil.rmtree(self.url, ignore_errors=True)
        else:
            with suppress(FileNotFoundError, NotADirectoryError):
                os.unlink(self.url)

    def free_bytes(self) -> int | None:
        """The room left on the folder's disk; None behind a URL, or if the drive is not there."""
        if not self.is_local:
            return None
        path = Path(self.url)
        nearest = next((p for p in (path, *path.parents) if p.exists()), None)
        return shutil.disk_usage(nearest).free if nearest else None


def flush(path: str | Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    is_folder = os.path.isdir(path)
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:  # Windows opens no folder, and no read-only file for writing
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some file systems cannot sync at all, and more cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS) and not is_folder:
            raise
    finally:
        os.close(descriptor)
