"""A folder on disk or on object storage, with the few operations that stores need."""

import os
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gfflow.errors import InputError

ZARR_ROOTS = ("zarr.json", ".zgroup", ".zarray")
"""A folder with one of these files is a Zarr array or group."""


def is_url(path: str) -> bool:
    return "://" in path and not path.startswith("file://")


@dataclass(frozen=True)
class Folder:
    """Names are relative to the folder, with forward slashes."""

    url: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        text = os.fspath(location)
        if is_url(text):
            return cls(text.rstrip("/"))
        return cls(os.path.abspath(os.path.expanduser(text.removeprefix("file://"))))

    @property
    def is_local(self) -> bool:
        return not is_url(self.url)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def remote(self) -> tuple[Any, str]:
        """The fsspec file system, and the folder's path in it."""
        from fsspec.core import url_to_fs

        try:
            # Other processes write here too, so no listing may be remembered.
            return url_to_fs(self.url, use_listings_cache=False)
        except ImportError as error:
            remedy = 'pip install "gfflow[s3]"' if self.url.startswith("s3:") else error
            raise InputError(f"{self.url}: its file system is not installed: {remedy}") from None
        except ValueError as error:
            raise InputError(f"{self.url}: {error}.") from None

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return Path(self.url, name).read_bytes()
            fs, root = self.remote()
            return bytes(fs.cat_file(f"{root}/{name}"))
        return None

    def write(self, name: str, content: bytes | memoryview) -> None:
        """Write a file that others see whole or not at all."""
        if not self.is_local:
            fs, root = self.remote()
            fs.pipe_file(f"{root}/{name}", bytes(content))
            return
        path = Path(self.url, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise

    def names(self) -> list[str]:
        """What is directly in the folder."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return os.listdir(self.url)
            fs, root = self.remote()
            return [path.rstrip("/").rpartition("/")[2] for path in fs.ls(root, detail=False)]
        return []

    def sizes(self) -> dict[str, int]:
        """The size of every file below the folder, by name."""
        if not self.is_local:
            fs, root = self.remote()
            found = fs.find(root, detail=True).items()
            return {path[len(root) + 1 :]: info["size"] for path, info in found}
        sizes = {}
        for parent, _, files in os.walk(self.url):
            prefix = parent[len(self.url) + 1 :].replace(os.sep, "/")
            for file in files:
                with suppress(FileNotFoundError):
                    size = os.stat(f"{parent}/{file}").st_size
                    sizes[f"{prefix}/{file}" if prefix else file] = size
        return sizes

    def remove(self) -> None:
        """Delete the folder and all in it, or the file of its name."""
        with suppress(FileNotFoundError):
            if not self.is_local:
                fs, root = self.remote()
                fs.rm(root, recursive=True)
            elif os.path.isdir(self.url):
                shutil.rmtree(self.url, ignore_errors=True)
            else:
                os.unlink(self.url)

    def free_bytes(self) -> int | None:
        """The room left on the folder's disk; None on object storage."""
        if not self.is_local:
            return None
        path = Path(self.url)
        return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
