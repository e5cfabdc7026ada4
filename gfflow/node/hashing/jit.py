"""Numba, set up the way every kernel needs it.

Numba compiles the constants and the kernels that a kernel uses into its machine code, but its disk
cache follows only the kernel's own file, and a compiled kernel follows nothing. Here both follow
the kernel's code hash. Nothing of Numba's is changed but the dispatchers that `kernel` makes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

from gfflow.errors import warn
from gfflow.node.hashing import libraries
from gfflow.node.hashing.code_walk import RANDOM, Walk
from gfflow.node.registry import is_standard_module

try:
    from gfflow.node.hashing import kernel_cache
except ImportError as error:
    kernel_cache = None  # type: ignore[assignment]
    warn(
        f"gfflow cannot keep compiled kernels with Numba {numba.__version__} ({error}), so every "
        "process compiles them again. Results are the same. Upgrade gfflow, or use an older Numba."
    )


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
    if is_jitted(dispatcher):  # with NUMBA_DISABLE_JIT it is the function itself
        vars(dispatcher)["_gfflow_is_ours"] = True
        if kernel_cache and (is_on_disk or not is_standard_module(function.__module__)):
            kernel_cache.adopt(dispatcher, partial(_before_compiling, dispatcher, is_on_disk))
    return dispatcher


def refresh(kernels: Sequence[Any]) -> None:
    """Replace the machine code of those kernels that may have been compiled before an edit."""
    if not kernels:
        return
    with global_compiler_lock:
        # A kernel reaches more kernels than any that it calls, so those are compiled before it.
        walks = [(each, _walk(each)) for each in kernels]
        for each, walk in sorted(walks, key=lambda pair: len(pair[1].found.kernels)):
            before = vars(each).get("_gfflow_code")
            if before == walk.digest:
                continue
            each._gfflow_code = walk.digest
            # A worker takes a kernel for its own older copy as long as this identity is the same.
            each._MemoMixin__uuid = None
            if before or walk.found.has_own_values or vars(each).get("_gfflow_is_ours"):
                each.recompile()  # which also empties Numba's own disk cache of it


def _walk(kernel: Any) -> Walk:
    options = sorted(kernel.targetoptions.items())
    return Walk((kernel.py_func, options, kernel.locals), own=kernel.__module__)


def _before_compiling(kernel: Any, is_on_disk: bool) -> tuple[str, str | None]:
    """The code hash of what will be compiled now, and its key on disk if it may be kept."""
    walk = _walk(kernel)
    if not kernel.overloads:
        kernel._gfflow_code = walk.digest
    elif vars(kernel).get("_gfflow_code") != walk.digest:
        kernel._gfflow_code = "several"
    called = [each for each in walk.found.kernels if each is not kernel]
    refresh(called)
    # Inside a kernel, random numbers come from Numba's own generator. Machine code that Numba has
    # named by itself could meet an edited namesake in another process.
    is_on_disk &= all(reason.endswith(RANDOM) for reason in walk.found.reasons)
    is_on_disk &= not any(Walk(each).found.has_own_values for each in walk.found.frozen)
    is_on_disk &= all(vars(each).get("_gfflow_is_ours") for each in called)
    key = f"{walk.digest} {libraries.versions(walk.found.packages)}" if is_on_disk else None
    return walk.digest, key
