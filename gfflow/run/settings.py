"""How a run is to be carried out. None of it changes a result."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import psutil

from gfflow.core.paths import PathLike
from gfflow.core.sizes import parse_bytes
from gfflow.errors import InputError, warn
from gfflow.plan.memory import Budget
from gfflow.run.displays import Display
from gfflow.run.executors.choice import check_scheduler, executor_for, warn_from_task
from gfflow.run.executors.protocol import Executor
from gfflow.run.storage.cache import Cache, UnusableFolder

DEFAULT_SHARE = 0.5
"""With no budget given, the share of the machine's or the container's memory that is used."""


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `Graph.run`, which describes them."""

    memory: int | str | None = None
    chunks: int | Sequence[int] | None = None
    workers: int | None = None
    scheduler: Any = None
    cache: PathLike | bool | None = True
    cache_size: int | str | None = None
    scratch: PathLike | None = None
    fuse: bool = True
    progress: bool | Display | None = None

    def __post_init__(self) -> None:
        is_tiny = self.memory is not None and parse_bytes(self.memory, "--memory") < 10**6
        if is_tiny and str(self.memory)[-1].isdigit():
            raise InputError(f"--memory: {self.memory} counts bytes. Add a unit: 768MB, or 2GB.")
        check_scheduler(self.scheduler)
        for name, location in {"cache": self.cache, "scratch": self.scratch}.items():
            if not isinstance(location, str | os.PathLike | bool | None):
                raise InputError(f"{name}: needs a folder or None, not {location!r}.")
        if self.workers is not None and not _is_count(self.workers):
            raise InputError(f"--workers: needs a whole number above 0, not {self.workers!r}.")
        edges = self.block_edges
        if edges is not None and not (0 < len(edges) <= 3 and all(map(_is_count, edges))):
            raise InputError(
                f"--chunks: needs one whole number above 0, or one for each spatial axis, "
                f"such as 64,64,64; not {self.chunks!r}."
            )

    @property
    def block_edges(self) -> tuple[int, ...] | None:
        chunks: Any = self.chunks
        return (
            None if chunks is None else tuple(chunks) if hasattr(chunks, "__len__") else (chunks,)
        )

    def usable(self) -> "Settings":
        """These settings, with the cache off if it is the default one and cannot be written."""
        if self.cache is True:
            try:
                self.store.create()
            except UnusableFolder as error:
                warn(f"Running without a cache. {error}", 2)
                return replace(self, cache=None)
        return self

    @cached_property
    def store(self) -> Cache:
        """The cache, or scratch space if it is off."""
        if not self.cache:
            return Cache.scratch(self.scratch)
        return Cache.at(None if self.cache is True else self.cache, self.cache_size)

    def executor(self, notify: Callable[[str], None] = warn_from_task) -> Executor:
        """Where the tasks run. A cluster is started or connected to if need be."""
        return executor_for(self.scheduler, self.workers, notify)

    def budget(self, executor: Executor) -> Budget:
        given = None if self.memory is None else parse_bytes(self.memory, "--memory")
        # Object storage holds a block as voxels, as compressed chunks and as a request's body.
        copies = 1 if self.store.root.is_local else 3
        return executor.budget(given, int(DEFAULT_SHARE * memory_limit()), copies)


def _is_count(value: Any) -> bool:
    return hasattr(value, "__index__") and not isinstance(value, bool) and value > 0


def memory_limit(root: Path = Path("/")) -> int:
    """The machine's memory, or the tightest limit of the control groups that hold this process."""
    limits = [int(psutil.virtual_memory().total)]
    for file in _limit_files(root):
        with suppress(OSError, ValueError):  # "max", or the group is gone
            limits.append(int(file.read_text()))
    return min(limits)


@cache
def _limit_files(root: Path) -> set[Path]:
    """Looking for these would be a large part of a small call."""
    files, groups = set(), ["0::/", "0:memory:/"]
    with suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in groups):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = Path(os.path.normpath(path).lstrip("/"))
        files |= {root / "sys/fs/cgroup" / mount / each / name for each in (group, *group.parents)}
    return set(filter(os.path.exists, files))
