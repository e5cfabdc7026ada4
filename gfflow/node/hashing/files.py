"""The files that an op's texts name, and digests of their content."""

import hashlib
import os
from contextlib import suppress
from typing import Any

HASHED_BYTES = 256_000_000
"""Files count by their content up to this size, and beyond it by their size and change times."""
MOST_FILES = 10_000
"""A folder with more counts only if `depends_on` gives it."""


def may_be_path(text: str) -> bool:
    """Whether a text is short enough for a path, and more than a separator or a dot."""
    return len(text) < 1024 and "\n" not in text and bool(text.strip("./\\~ "))


def looks_like_path(text: str) -> bool:
    return ("." in text or os.sep in text or "/" in text) and may_be_path(text)


def stamp_of(item: Any, most_files: float = MOST_FILES) -> Any:
    """What every write moves, if `item` names a file or a folder."""
    with suppress(OSError, ValueError, TypeError):
        if isinstance(item, str | os.PathLike):
            path = os.path.expanduser(item)
            stats = map(os.stat, _files_below(path, most_files) or [path])
            return [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats]
    return None


def content_of(path: str, most_files: float = MOST_FILES) -> str | None:
    """A digest of a file, or of a folder with up to `most_files`. None if there is none to read."""
    try:
        path = os.path.expanduser(path)
        files = [path] if os.path.isfile(path) else _files_below(path, most_files)
        if files is None:
            return None
        stats = [os.stat(file) for file in files]
        is_large = sum(stat.st_size for stat in stats) > HASHED_BYTES
        digest = hashlib.sha256(ascii([file[len(path) :] for file in files]).encode())
        for file, stat in zip(files, stats, strict=True):
            if is_large:
                digest.update(repr((stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)).encode())
                continue
            with open(file, "rb") as opened:
                digest.update(hashlib.file_digest(opened, "sha256").digest())
    except (OSError, ValueError):
        return None
    return digest.hexdigest()[:32]


def _files_below(folder: str, most: float) -> list[str] | None:
    if not (most and os.path.isdir(folder)):
        return None
    files: list[str] = []
    for parent, _, names in os.walk(folder, followlinks=True):
        files += filter(os.path.isfile, (os.path.join(parent, name) for name in names))
        if len(files) > most:
            return None
    return sorted(files)
