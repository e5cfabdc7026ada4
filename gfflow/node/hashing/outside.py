"""The ways in which code reads what lies outside the process: files, programs and the network."""

import hashlib
import os
from contextlib import suppress
from typing import Any

from gfflow.node.hashing.libraries import package_of

HASHED_BYTES = 256_000_000
"""Files count by their content up to this size, and beyond it by their size and change times."""
MOST_FILES = 10_000

_READERS = frozenset(
    "open load loadtxt genfromtxt fromfile memmap loadmat imread volread mimread dcmread File "
    "TiffFile FileIO ReadImage from_zarr load_model listdir scandir walk glob iglob".split()
)
_READ_OPEN_FILES = ("json", "pickle", "_pickle", "marshal", "tomllib", "tomli", "yaml", "ast")
READING_METHODS = frozenset("open read_text read_bytes glob rglob iterdir".split())
WRITERS = frozenset("touch write_text write_bytes save savez savetxt tofile imwrite to_csv".split())
_WRITING_MODES = frozenset("a ab at w wb wt x xb xt".split())

_UNFORESEEABLE = {
    "looks up code by its name": "builtins.eval builtins.exec builtins.globals builtins.__import__ "
    "importlib.import_module importlib.reload runpy sys._getframe inspect.currentframe "
    "inspect.stack IPython gfflow.api.graph.Graph gfflow.api.graph.load",
    "runs another program": "subprocess posix.system nt.system os.popen ctypes _ctypes cffi",
    "reads the network": "urllib.request http socket requests httpx",
    "asks the user": "builtins.input",
    "reads the environment": "os.getenv",
    "draws random bytes": "posix.urandom nt.urandom secrets uuid.uuid4",
}
_STORAGE = frozenset("zarr h5py netCDF4 dask distributed fsspec s3fs sqlite3 tensorstore".split())
"""Objects of these libraries stand for data that are stored elsewhere."""


def is_reader(module: str, name: str) -> bool:
    """Whether a library's function is known to read the file that it is given."""
    is_named = name in _READERS or name.startswith(("read_", "open_"))
    is_graph = module == "gfflow.api.graph"  # which names ops, whose code is not in the file
    return is_named and not is_graph and package_of(module) not in _READ_OPEN_FILES


def is_writing(texts: tuple[str, ...]) -> bool:
    """Whether the text arguments of `open` or the like hold a mode that cannot read."""
    return not _WRITING_MODES.isdisjoint(texts)


def unforeseeable(module: str, name: str) -> str | None:
    """What a library's function does, if no hash can foresee its result."""
    for action, places in _UNFORESEEABLE.items():
        if any(f"{module}.{name}.".startswith(f"{place}.") for place in places.split()):
            return action
    return "reads a file whose name is not a constant" if is_reader(module, name) else None


def is_stored_elsewhere(item: Any) -> bool:
    return package_of(type(item).__module__) in _STORAGE


def is_display(item: Any) -> bool:
    """Whether it is a progress bar or a console, whose counts and times decide no result."""
    module = type(item).__module__
    return package_of(module) == "tqdm" or module in ("rich.console", "rich.progress")


def may_be_file(item: Any) -> bool:
    """Whether a constant or a parameter looks like the name of a file."""
    if isinstance(item, str):
        return len(item) < 1024 and "\n" not in item and ("." in item or os.sep in item)
    return isinstance(item, os.PathLike)


def stamp_of(item: Any) -> Any:
    """What every write moves, if `item` names a file or a folder."""
    with suppress(OSError, ValueError, TypeError):
        if isinstance(item, str | os.PathLike):
            path = os.path.expanduser(item)
            stats = map(os.stat, _files_below(path) or [path])
            return [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats]
    return None


def content_of(path: Any, *, folders: bool) -> str | None:
    """A digest of a file or, with `folders`, of all in a folder. None if there is none to read."""
    try:
        path = os.path.expanduser(os.fspath(path))
        files = [path] if os.path.isfile(path) else _files_below(path) if folders else []
        stats = [os.stat(file) for file in files]
        if not (size := sum(stat.st_size for stat in stats)):
            return None
        digest = hashlib.sha256(repr([file[len(path) :] for file in files]).encode())
        for file, stat in zip(files, stats, strict=True):
            if size > HASHED_BYTES:
                digest.update(repr((stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)).encode())
                continue
            with open(file, "rb") as opened:
                digest.update(hashlib.file_digest(opened, "sha256").digest())
    except (OSError, ValueError, TypeError):
        return None
    return digest.hexdigest()[:32]


def _files_below(folder: str) -> list[str]:
    files: list[str] = []
    for parent, _, names in os.walk(folder, followlinks=True):
        files += [os.path.join(parent, name) for name in names]
        if len(files) > MOST_FILES:
            return []
    return sorted(files)
