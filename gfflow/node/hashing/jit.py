"""Numba, set up the way every kernel needs it.

Numba compiles the constants and the kernels that a kernel uses into its machine code, but its disk
cache follows only the kernel's own file, and a compiled kernel follows nothing. Here both follow
the kernel's code hash: through `kernel_cache.py`, or else more slowly by Numba's public interface.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numba
from numba.extending import is_jitted

from gfflow.errors import GfflowWarning
from gfflow.node.hashing.code_walk import Walk

try:
    from gfflow.node.hashing import kernel_cache
except ImportError as error:
    kernel_cache = None  # type: ignore[assignment]
    warnings.warn(
        f"gfflow cannot keep compiled kernels with Numba {numba.__version__} ({error}), so every "
        "process compiles them again. Results are the same. Upgrade gfflow, or use an older Numba.",
        GfflowWarning,
        stacklevel=1,
    )

_compiled_from: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
"""Without `kernel_cache`, the code hash that each kernel had when it was last looked at."""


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
    if kernel_cache and is_jitted(dispatcher):  # with NUMBA_DISABLE_JIT it is the function itself
        kernel_cache.adopt(dispatcher, is_on_disk)
    return dispatcher


def refresh(kernels: Sequence[Any]) -> None:
    """Replace the machine code of those kernels that may have been compiled before an edit."""
    if kernel_cache:
        kernel_cache.refresh(kernels)
        return
    # A kernel reaches more kernels than any that it calls, so those are compiled before it.
    walks = [(each, Walk(each, own=each.__module__)) for each in kernels]
    for each, walk in sorted(walks, key=lambda pair: len(pair[1].found.keepers)):
        if _compiled_from.get(each) != walk.digest:
            each.recompile()  # which also empties Numba's own disk cache of it
            _compiled_from[each] = walk.digest
