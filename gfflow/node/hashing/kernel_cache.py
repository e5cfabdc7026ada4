"""Making Numba's machine code, on disk and in memory, follow a kernel's code hash.

This rests on private parts of Numba. Importing it raises ImportError where they have changed, and
`jit.py` then does without it.
"""

import inspect
import itertools
import secrets
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from gfflow.node.hashing import libraries
from gfflow.node.hashing.code_walk import RANDOM, Walk

# A method of Numba's, its arguments if they matter here, and the names that its code must use.
_RELIED_ON = (
    (Dispatcher, "compile", None, "_cache load_overload save_overload _can_compile"),
    (Dispatcher, "recompile", None, "_make_finalizer _reset_overloads flush"),
    (Dispatcher, "_uuid", None, "_MemoMixin__uuid"),
    (FunctionCache, "load_overload", "self sig target_context", "_load_overload"),
    (FunctionCache, "save_overload", "self sig data", "_save_overload"),
    (FunctionCache, "_load_overload", None, "_index_key"),
    (FunctionCache, "_save_overload", None, "_index_key"),
    (FunctionCache, "_index_key", "self sig codegen", "magic_tuple"),
    (FunctionIdentity, "from_function", None, "_unique_ids"),
)


def check_numba() -> None:
    """Raise unless Numba still uses what is replaced here. A renamed part would fail silently."""
    for owner, name, arguments, names in _RELIED_ON:
        method: Any = getattr(owner, name, None)
        code = getattr(inspect.unwrap(getattr(method, "fget", method)), "__code__", None)
        if (
            code is None
            or not set(names.split()) <= set(code.co_names)
            or (arguments and list(code.co_varnames[: code.co_argcount]) != arguments.split())
        ):
            raise ImportError(f"{owner.__name__}.{name} has changed")


check_numba()

# Numba tells functions of one name apart by a number that starts at 1 in every process. An edited
# kernel could so get the symbol of its older self from the disk cache, and be linked to that.
FunctionIdentity._unique_ids = itertools.count(2**20 + secrets.randbits(40))


def adopt(dispatcher: Any, is_on_disk: bool) -> None:
    """Have a kernel's machine code follow its code hash from now on."""
    dispatcher._cache = _KernelCache(dispatcher, is_on_disk)


def refresh(dispatchers: Iterable[Any]) -> None:
    """Drop the machine code of those kernels that may have been compiled before an edit."""
    kernels: list[Any] = [each for each in dispatchers if isinstance(each, Dispatcher)]
    if not kernels:
        return
    with global_compiler_lock:
        for each in kernels:
            if not isinstance(each._cache, _KernelCache):  # made with `numba.njit`
                adopt(each, not isinstance(each._cache, NullCache))
            each._cache.renew_identity()
        stale = [each for each in kernels if each._cache.is_stale()]
        fixed = [(each, list(each.overloads)) for each in stale if not each._can_compile]
        for each in stale:
            each._make_finalizer()()
            each._reset_overloads()
            each._can_compile = True
            each._MemoMixin__uuid = None  # as in `renew_identity`, and for standard kernels too
        for each, signatures in fixed:
            for signature in signatures:
                each.compile(signature)
            each._can_compile = False


class _KeyedCache(FunctionCache):
    key = ""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple(), self.key


class _KernelCache(NullCache):
    """Numba asks this for machine code before every compilation, under its compiler lock."""

    def __init__(self, dispatcher: Any, is_on_disk: bool) -> None:
        self.dispatcher, self.is_on_disk = dispatcher, is_on_disk
        self.compiled_from: str | None = None
        """The code hash behind all machine code in memory; None if that is not known."""
        self.is_sure = False
        self.identified_as: str | None = None
        """The code hash that the kernel's identity in a pickle stands for."""

    @cached_property
    def disk(self) -> _KeyedCache | None:
        with suppress(RuntimeError):  # no source file, or no folder in which to keep the code
            return _KeyedCache(self.dispatcher.py_func) if self.is_on_disk else None
        return None

    @property
    def cache_path(self) -> str | None:
        return self.disk.cache_path if self.disk else None

    def walk(self) -> Walk:
        dispatcher = self.dispatcher
        options = sorted(dispatcher.targetoptions.items())
        return Walk((dispatcher.py_func, options, dispatcher.locals), own=dispatcher.__module__)

    def renew_identity(self) -> None:
        """A worker takes a kernel for its own older copy as long as their identities are equal."""
        if libraries.package_of(self.dispatcher.__module__) != "gfflow_nodes":
            digest = self.walk().digest
            if self.identified_as != digest:
                self.identified_as, self.dispatcher._MemoMixin__uuid = digest, None

    def is_stale(self) -> bool:
        return bool(self.dispatcher.overloads) and self.compiled_from != self.walk().digest

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        if (
            not self.is_on_disk
            and libraries.package_of(self.dispatcher.__module__) == "gfflow_nodes"
        ):
            return None
        walk = self.walk()
        digest = walk.digest
        is_same = not self.dispatcher.overloads or self.compiled_from == digest
        self.compiled_from = digest if is_same else None
        refresh(each for each in walk.found.keepers if each is not self.dispatcher)
        # Inside a kernel, random numbers come from Numba's own generator.
        self.is_sure = all(doubt.endswith(RANDOM) for doubt in walk.found.doubts)
        self.is_sure &= not any(Walk(each).found.has_own_values for each in walk.found.frozen)
        if not (self.disk and self.is_sure):
            return None
        self.disk.key = f"{digest} {libraries.versions(walk.found.packages)}"
        return self.disk.load_overload(signature, target_context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self.disk and self.is_sure:
            self.disk.save_overload(signature, compiled)

    def flush(self) -> None:
        if self.disk:
            self.disk.flush()
