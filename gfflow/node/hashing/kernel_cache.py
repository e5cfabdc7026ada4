"""A kernel's machine code on disk: one file for each key and signature.

This rests on a private part of Numba, the `_cache` of a dispatcher. Importing it raises ImportError
where that has changed, and `jit.py` then does without it.
"""

import inspect
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from glob import escape
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from gfflow.core.digest import digest

# A method of Numba's, and the names that its code must use.
_RELIED_ON = (
    (Dispatcher, "compile", "_cache load_overload save_overload"),
    (Dispatcher, "_uuid", "_MemoMixin__uuid"),
    (FunctionCache, "_load_overload", "_impl rebuild"),
    (FunctionCache, "_save_overload", "_impl check_cachable reduce ensure_cache_path"),
    (FunctionCache, "_index_key", "magic_tuple"),
)


def check_numba() -> None:
    """Raise unless Numba still works as this module expects. A renamed part would fail silently."""
    for owner, name, names in _RELIED_ON:
        method: Any = getattr(owner, name, None)
        code = getattr(inspect.unwrap(getattr(method, "fget", method)), "__code__", None)
        if code is None or not set(names.split()) <= set(code.co_names):
            raise ImportError(f"{owner.__name__}.{name} has changed")


check_numba()


def adopt(dispatcher: Any, identify: Callable[[], tuple[str, str | None]]) -> None:
    """Before each compilation, `identify` gives the code hash, and the key on disk or None."""
    dispatcher._cache = _KernelCache(dispatcher.py_func, identify)


class _KernelCache(NullCache):
    """Numba asks this for machine code before every compilation, under its compiler lock."""

    def __init__(self, function: Any, identify: Callable[[], tuple[str, str | None]]) -> None:
        self.function, self.identify, self.name = function, identify, function.__qualname__
        self.files: dict[Any, Path] = {}
        """By signature, where to keep what is being compiled."""

    @cached_property
    def disk(self) -> Any:
        with suppress(RuntimeError):  # no source file, or no folder in which to keep the code
            return CompileResultCacheImpl(self.function)
        return None

    @property
    def cache_path(self) -> str | None:
        return self.disk.locator.get_cache_path() if self.disk else None

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        self.function.__qualname__ = self.name
        code_hash, key = self.identify()
        if key and self.disk:
            target_context.refresh()
            about = digest(key, str(signature), target_context.codegen().magic_tuple())
            file = Path(str(self.cache_path), f"{self.disk.filename_base}.{about}.gfk")
            with suppress(OSError, EOFError, pickle.UnpicklingError):  # none yet, or cut short
                return self.disk.rebuild(target_context, pickle.loads(file.read_bytes()))
            self.files[signature] = file
        # Numba names machine code after its function and a number that starts at 1 in every
        # process. Other code of that name, from the disk, could so be linked in its place.
        self.function.__qualname__ = f"{self.name}_{code_hash[:16]}"
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self.function.__qualname__ = self.name
        if (file := self.files.pop(signature, None)) and self.disk.check_cachable(compiled):
            draft = file.with_name(f"{uuid.uuid4().hex}.part")
            with suppress(OSError):  # the folder is full: the next process compiles it again
                try:
                    self.disk.locator.ensure_cache_path()
                    self._remove_outdated(file)
                    draft.write_bytes(dumps(self.disk.reduce(compiled)))
                    draft.replace(file)
                finally:
                    draft.unlink(missing_ok=True)

    def _remove_outdated(self, file: Path) -> None:
        """Remove the kernel's files that are older than its source."""
        with suppress(OSError):
            edited = os.stat(self.function.__code__.co_filename).st_mtime
            for other in file.parent.glob(f"{escape(self.disk.filename_base)}.*"):
                if other.stat().st_mtime < edited:
                    other.unlink()
