"""The paths and URLs that a user gives."""

import glob
import os
import re
from urllib.parse import unquote

PathLike = str | os.PathLike[str]

_ON_DISK = re.compile(r"(?i:file)://|file:(?=/)|local://")
_DESKTOP_FILES = {".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r", ".directory"}


def is_url(path: str) -> bool:
    """Whether `path` names a place that is not on a disk of this machine."""
    return "://" in path and not _ON_DISK.match(path)


def local_path(path: str) -> str:
    """The absolute path that a path or a file:// URI stands for."""
    if not (scheme := _ON_DISK.match(path)):
        return os.path.abspath(os.path.expanduser(path))
    rest = re.sub(r"^localhost(?=/)", "", path[scheme.end() :])
    if os.name == "nt" and re.match(r"/?[A-Za-z]:", rest):
        rest = rest.lstrip("/")
    elif os.name == "nt" and not rest.startswith(("/", "~", ".")):
        rest = f"//{rest}"  # file://server/share
    literal = os.path.abspath(os.path.expanduser(rest))
    if scheme[0] == "local://":
        return literal
    decoded = os.path.abspath(os.path.expanduser(unquote(rest, errors="surrogateescape")))
    # Some programs put "file://" before a path, and do not encode a "%" in it.
    for theirs, ours in ((decoded, literal), map(os.path.dirname, (decoded, literal))):
        if os.path.lexists(theirs):
            return decoded
        if os.path.lexists(ours):
            return literal
    return decoded


def matching(pattern: str) -> list[str]:
    """What a glob matches. The folders that exist are taken as they are, brackets and all."""
    root = os.path.dirname(pattern)
    while root and not os.path.isdir(root):
        if root == (root := os.path.dirname(root)):
            return []  # a drive or share that is not there is its own parent
    rest = os.path.relpath(pattern, root) if root else pattern
    rest += os.sep * (bool(root) and pattern.endswith(("/", os.sep)))  # only folders
    for attempt in (rest, rest.replace("[", "[[]")):
        found = glob.glob(attempt, root_dir=root or None, recursive=True)
        if names := [name for name in found if not is_desktop_file(name)]:
            return [os.path.join(root, name) for name in names]
    return []


def is_desktop_file(path: str) -> bool:
    """Whether this is one of the files that Finder or Explorer leave in the folders they show."""
    name = re.split(r"[/\\]", path)[-1]
    return name.startswith("._") or name.lower() in _DESKTOP_FILES
