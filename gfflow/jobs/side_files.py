"""The files that a job writes beside its outputs, and keeping them off everything else."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from gfflow.core.paths import PathLike
from gfflow.errors import InputError
from gfflow.io.files.folder import Folder


def canonical(path: PathLike) -> str:
    """One spelling for all paths to a place. "file.h5::dataset" is that file."""
    return Folder.at(re.sub(r"::(?!.*://).*", "", os.fspath(path))).canonical()


def check_apart(path: PathLike, others: Iterable[PathLike], what: str, flag: str) -> None:
    """Refuse a file that is one of `others`, or lies inside one."""
    mine = canonical(path)
    for other in map(canonical, others):
        if f"{mine}/".startswith(f"{other}/"):
            verb = "is also" if mine == other else "lies inside"
            raise InputError(f"{path}: {verb} {what}. Give {flag} another path.")


def check_file(path: PathLike, flag: str, overwrite: bool, marker: bytes | None = None) -> None:
    """Refuse a place that cannot take a file, or has one that may not be replaced.

    An earlier file of its kind, which starts with `marker`, always may be.
    """
    location = Folder.at(path)
    file = Path(location.url)
    if location.is_local and file.is_dir():
        raise InputError(f"{path}: is a folder. Give {flag} the name of a file.")
    if location.is_local and not file.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Create it, or give another path.")
    if location.is_local and not os.access(file.parent, os.W_OK):
        raise InputError(f"{path}: its folder is read-only. Give {flag} another path.")
    if not exists(path):
        return
    if marker is None and not overwrite:
        raise InputError(
            f"{path}: exists. Give --overwrite (overwrite=True in Python) to replace it, or "
            "another path."
        )
    if marker is not None and (start := _start(location)) and marker not in start:
        kind = flag.removeprefix("--")
        raise InputError(f"{path}: exists and is not a {kind}. Give {flag} another path.")


def _start(location: Folder) -> bytes:
    if location.is_local and not os.path.isfile(location.url):
        return b"a device"
    if location.is_local:
        with open(location.url, "rb") as file:
            return file.read(64)
    start = location.remote.read(start=0, end=64) if location.is_file() else None
    return b"a folder" if start is None else start


def exists(path: PathLike) -> bool:
    location = Folder.at(path)
    return os.path.exists(location.url) if location.is_local else location.exists()


def split_path(path: PathLike) -> tuple[Folder, str]:
    """The folder of a file or URL, and its name."""
    folder, _, name = Folder.at(path).url.replace(os.sep, "/").rpartition("/")
    return Folder(folder or "/"), name


def make_folder(path: PathLike) -> None:
    """Create the folder that `path` lies in."""
    if (folder := split_path(path)[0]).is_local:
        os.makedirs(folder.url, exist_ok=True)


def write_file(path: PathLike, content: bytes) -> None:
    """Write a file that others see whole or not at all."""
    folder, name = split_path(path)
    folder.write(name, content, sync=True)
