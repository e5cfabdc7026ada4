"""Numba, set up the way every kernel needs it.

Numba compiles the constants and the kernels that a kernel uses into its machine code, but its disk
cache follows only the kernel's own file, and a compiled kernel follows nothing. Here both follow
the kernel's code hash.
"""

import itertools
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numba
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from gfflow.node import libraries
from gfflow.node.code_walk import RANDOM, Walk

# Numba tells functions of one name apart by a number that starts at 1 in every process. An edited
# kernel could so get the symbol of its older self from the disk cache, and be linked to that.
FunctionIdentity._unique_ids = itertools.count(2**20 + secrets.randbits(40))


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function with Numba: no GIL, cached on disk, division as in NumPy.

    It is compiled again after an edit to a kernel or a constant that it uses, in any file.
    `options` go to `numba.njit`. Leave `fastmath` off: it lets the vector body and the scalar
    tail of a loop round differently, and then the result depends on the chunks.
    """
    if function is None:
        return partial(kernel, **options)
    is_on_disk = options.pop("cache", True)
    jit: Any = numba.njit
    dispatcher = jit(function, **{"nogil": True, "error_model": "numpy", **options})
    if isinstance(dispatcher, Dispatcher):  # with NUMBA_DISABLE_JIT it is the function itself
        dispatcher._cache = _KernelCache(dispatcher, is_on_disk)  # type: ignore[attr-defined]
    return dispatcher


def refresh(dispatchers: Iterable[Any]) -> None:
    """Drop the machine code of those kernels that may have been compiled before an edit."""
    kernels: list[Any] = [each for each in dispatchers if isinstance(each, Dispatcher)]
    if not kernels:
        return
    with global_compiler_lock:
        for each in kernels:
            if not isinstance(each._cache, _KernelCache):  # made with `numba.njit`
                each._cache = _KernelCache(each, not isinstance(each._cache, NullCache))
        stale = [each for each in kernels if each._cache.is_stale()]
        fixed = [(each, list(each.overloads)) for each in stale if not each._can_compile]
        for each in stale:
            each._make_finalizer()()
            each._reset_overloads()
            each._can_compile = True
            each._MemoMixin__uuid = None  # by which a worker would take it for its older copy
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
