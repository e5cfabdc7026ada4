"""Things that are slow to load, such as a model, kept for as long as a process lives."""

import inspect
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import update_wrapper
from typing import Any, ParamSpec, TypeVar

from gfflow.node.hashing import outside
from gfflow.node.hashing.code_hash import fingerprint

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class _Loaded:
    """What one version of a loader has given, by its arguments."""

    run: str
    """The last run that used it."""
    results: dict[Any, Any] = field(default_factory=dict)
    files: dict[Any, Any] = field(default_factory=dict)
    """The state of the files that the arguments name."""
    lock: threading.RLock = field(default_factory=threading.RLock)


# Here, and not in the loader: a cluster's worker gets a new copy of that with every task.
_loaded: dict[tuple[str, str], _Loaded] = {}
_lock = threading.Lock()
_run = uuid.uuid4().hex


def once_per_worker(function: Callable[P, T]) -> Callable[P, T]:
    """Call `function` once in each process for each set of arguments, and keep what it returns.

    Use it to load a model, and call it inside an op. The threads of a process share the result.
    The op is computed anew when the code of `function` changes, like that of any helper, or a file
    that an argument names.
    """
    return Loader(function)


def start_run() -> None:
    """Have loaders look again at their code and constants, which a notebook may have changed."""
    global _run
    _run = uuid.uuid4().hex


class Loader:
    """A function declared `once_per_worker`."""

    def __init__(self, function: Callable[..., Any], sent: tuple[str, str] | None = None) -> None:
        update_wrapper(self, function, updated=())
        self._function, self._sent = function, sent
        self._signature = inspect.signature(function)
        self._name = f"{function.__module__}.{getattr(function, '__qualname__', '')}"
        self._known = "", ""

    def _version(self) -> tuple[str, str]:
        """The run, and the hash of the function as that run found it."""
        with _lock:
            if not self._sent and self._known[0] != _run:
                self._known = _run, fingerprint(self._function)
        return self._sent or self._known

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        run, version = self._version()
        with _lock:
            if (self._name, version) not in _loaded:  # An edit frees the model of the old code.
                for old in [k for k, v in _loaded.items() if k[0] == self._name and v.run != run]:
                    del _loaded[old]
                _loaded[self._name, version] = _Loaded(run)
            loaded = _loaded[self._name, version]
            loaded.run = run
        given = self._signature.bind(*args, **kwargs)
        given.apply_defaults()
        key = _hashable(dict(given.arguments))
        files = [outside.stamp_of(argument) for argument in given.arguments.values()]
        with loaded.lock:
            if key not in loaded.results or loaded.files[key] != files:
                loaded.results.pop(key, None)  # so that two models are never held at once
                loaded.results[key], loaded.files[key] = self._function(*args, **kwargs), files
            return loaded.results[key]

    def __reduce__(self) -> tuple[Any, ...]:
        # The function comes as state, since its own globals may lead back to this loader.
        return object.__new__, (Loader,), (self._function, self._version())

    def __setstate__(self, state: tuple[Callable[..., Any], tuple[str, str]]) -> None:
        Loader.__init__(self, *state)


def _hashable(item: Any) -> Any:
    if isinstance(item, dict):
        return frozenset((key, _hashable(value)) for key, value in item.items())
    if isinstance(item, list | tuple):
        return tuple(map(_hashable, item))
    try:
        hash(item)
    except TypeError:
        raise TypeError(
            f"a once_per_worker function cannot take a {type(item).__name__}. Give it only what "
            "names the model, such as text and numbers"
        ) from None
    return item
