"""How fsspec's file systems differ, and single steps that work alike on all of them."""

import errno
import posixpath
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from fsspec import AbstractFileSystem

from gfflow.io.remote import faults

T = TypeVar("T")
Info = dict[str, Any]

_FLAT = {"s3", "gs", "gcs", "abfs", "az", "oci", "oss", "lakefs", "memory", "http", "https"}
"""These have no folders, and making one could make a bucket."""
AT_ONCE = 16
"""Requests, when many objects are deleted."""


def joined(path: str, name: str) -> str:
    return f"{path}/{name}" if name else path


def protocols(fs: Any) -> set[str]:
    return {fs.protocol} if isinstance(fs.protocol, str) else set(fs.protocol)


def has_folders(fs: Any) -> bool:
    """Whether folders must be made and removed, as on a disk."""
    return not protocols(fs) & _FLAT


def can_rename(fs: Any) -> bool:
    """The `mv` that a file system inherits from fsspec copies and deletes, by glob."""
    while hasattr(fs, "fs"):  # a wrapper passes the call on
        fs = fs.fs
    return has_folders(fs) and type(fs).mv is not AbstractFileSystem.mv


def is_folder(info: Info) -> bool:
    return info["type"] == "directory" and not info.get("islink")


@contextmanager
def if_there() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not faults.is_absence(error):
            raise


def info_of(fs: Any, path: str) -> Info | None:
    with if_there():
        return dict(fs.info(path))
    return None


def children(fs: Any, path: str) -> Iterator[tuple[str, Info]]:
    """`ls` gives a file itself, and on S3 also the object that marks a folder."""
    for info in fs.ls(path, detail=True):
        name = info["name"].rstrip("/")
        if name.lstrip("/") != path.strip("/") and posixpath.basename(name) not in ("", ".", ".."):
            yield posixpath.basename(name), info


def walk(fs: Any, path: str) -> Iterator[tuple[str, Info]]:
    """All below a real folder, each folder before its content."""
    with if_there():
        for name, info in children(fs, path):
            yield name, info
            if is_folder(info):
                yield from ((f"{name}/{n}", each) for n, each in walk(fs, f"{path}/{name}"))


def make_parent(fs: Any, path: str) -> None:
    if not has_folders(fs):
        return
    parent = posixpath.dirname(path)
    for attempts_left in reversed(range(parent.count("/") + 1)):
        try:
            fs.makedirs(parent, exist_ok=True)
            return
        except OSError:  # SFTP fails if another task makes one of the folders first
            if not attempts_left:
                raise


def replace_file(fs: Any, draft: str, path: str) -> None:
    try:
        fs.mv(draft, path)
    except OSError as error:
        if error.errno != errno.EEXIST:  # SMB renames onto no file
            raise
        fs.rm_file(path)
        fs.mv(draft, path)


def for_each(fs: Any, action: Callable[[T], Any], items: Sequence[T]) -> None:
    if fs.async_impl and len(items) > 1:
        try:
            with ThreadPoolExecutor(AT_ONCE) as pool:
                list(pool.map(action, items))
            return
        except RuntimeError as error:
            if "shutdown" not in str(error):  # no thread starts while Python exits
                raise
    for item in items:
        action(item)
