"""Things that are slow to load, such as a model, kept for as long as a process lives."""

import inspect
import os
import threading
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import update_wrapper
from typing import Any, ParamSpec, TypeVar

from gfflow.node.hashing import files, watching
from gfflow.node.hashing.code_hash import Hasher
from gfflow.node.hashing.code_walk import RANDOM

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class _LoadedValue:
    value: Any
    accesses: set[watching.Access]
    """What was read to make it. Every op that gets the value has read that too."""
    state: Any
    """Of those files and variables, and of the files that the arguments name."""
    named: dict[str, Any] = field(default_factory=dict)
    """The content of the files of the ops that have used it, which it may have read unseen."""


@dataclass
class _Loaded:
    """What one version of a loader has given, by its arguments."""

    run: str
    """The last run that used it."""
    results: dict[Any, "_LoadedValue"] = field(default_factory=dict)
    lock: threading.RLock = field(default_factory=threading.RLock)


# Here, and not in the loader: a cluster's worker gets a new copy of that with every run.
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
                with watching.unwatched():
                    found = Hasher().dependencies(self._function, {})
                # What the hash cannot tell may differ from run to run, and between namesakes.
                is_known = all(reason.endswith(RANDOM) for reason in found.reasons)
                self._known = _run, found.code if is_known else uuid.uuid4().hex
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
        watches = watching.active()
        named = {k: v.content for w in watches if w.owner for k, v in w.owner.files.items()}
        with loaded.lock:
            result = loaded.results.get(key)
            if (
                result is None
                or result.state != _state(given.arguments.values(), result.accesses)
                or any(result.named.get(path, now) != now for path, now in named.items())
            ):
                result = None
                loaded.results.pop(key, None)  # so that two models are never held at once
                with watching.Watch() as watch, watching.variables_watched():
                    value = self._function(*args, **kwargs)
                state = _state(given.arguments.values(), watch.seen)
                result = loaded.results[key] = _LoadedValue(value, watch.seen, state)
            result.named |= named
        for watch in watches:
            watch.seen |= result.accesses
        return result.value

    def __reduce__(self) -> tuple[Any, ...]:
        # The function comes as state, since its own globals may lead back to this loader.
        return object.__new__, (Loader,), (self._function, self._version())

    def __setstate__(self, state: tuple[Callable[..., Any], tuple[str, str]]) -> None:
        Loader.__init__(self, *state)


def _state(arguments: Iterable[Any], accesses: Iterable[watching.Access]) -> Any:
    with watching.unwatched():
        read = {
            name: files.stamp_of(name) if what == watching.FILE else os.environ.get(name)
            for what, name, _ in accesses
        }
        return [files.stamp_of(argument) for argument in arguments], read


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
