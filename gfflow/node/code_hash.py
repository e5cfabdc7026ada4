"""An op's code hash: a hash of its function and of all that the function uses.

It follows helpers, kernels, constants and other ops through the op's own package and the user's
files, and stops at the code of other installed libraries. Comments and line numbers do not count.
"""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, cached_property, partial
from importlib import import_module
from importlib.util import find_spec, resolve_name
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gfflow.node import bytecode
from gfflow.node.op import Op
from gfflow.node.registry import is_standard

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = (str, bytes, int, float, complex, type(None), np.generic, np.dtype, range, slice)
_STATELESS = ("numba", "llvmlite", "typing", "logging", "threading", "itertools", "distributed")
"""Libraries whose objects hold nothing that a result follows, and differ between processes."""

# By id, the containers that an op's own code fills, as a log or a memo, with what they held when
# first met: it is still the same code when they have grown. Holding one keeps its id from reuse.
_filled: dict[int, tuple[Any, list[Any]]] = {}


def code_hash(op: Op) -> str:
    """A digest that changes whenever the code behind `op` does."""
    return _standard_hash(op) if is_standard(op) else fingerprint(op)


def fingerprint(root: Any) -> str:
    """A digest of any object, with the code and the data behind it."""
    is_code = isinstance(root, Op) or "<" in getattr(root, "__qualname__", "")  # as in "<lambda>"
    package = str(root.__module__).partition(".")[0] if is_code else ""
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, Any]] = {}
    pending: list[Any] = [root]
    while pending:
        item = pending.pop()
        if isinstance(item, _PLAIN):
            digest.update(f"{item!r};".encode())
        elif isinstance(item, tuple):
            pending += [*item, len(item), getattr(item, "_fields", None)]
        elif id(item) in seen:
            digest.update(f"@{seen[id(item)][0]};".encode())
        else:
            seen[id(item)] = len(seen), item
            pending.append(tuple(_parts(item, package)))
    return digest.hexdigest()[:32]


_standard_hash = cache(fingerprint)


def _parts(item: Any, package: str) -> list[Any]:
    if isinstance(item, Op):
        ports = repr((item.inputs, item.outputs, item.returned))
        return [item.kind, ports, item.function, item.rules]
    if isinstance(item, CodeType):
        arguments = item.co_varnames[: item.co_argcount + item.co_kwonlyargcount]
        return [item.co_code, item.co_names, item.co_consts, arguments]
    if isinstance(item, np.ndarray):
        content = item.tolist() if item.dtype.hasobject else hashlib.sha256(item.tobytes()).digest()
        return [item.shape, item.dtype, content]
    if isinstance(item, list | dict | set | frozenset):
        return _filled[id(item)][1] if id(item) in _filled else _contents(item)
    if isinstance(item, partial):
        return [item.func, item.args, tuple(item.keywords.items())]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, property | cached_property):
        return [item.fget if isinstance(item, property) else item.func]
    if isinstance(item, ModuleType):
        return [item.__name__]
    if isinstance(item, FunctionType) and _is_followed(item.__globals__.get("__name__"), package):
        return _uses(item, package)
    is_followed = _is_followed(getattr(item, "__module__", None), package)
    if isinstance(item, type):
        own = [pair for pair in vars(item).items() if pair[0][:2] != "__" or callable(pair[1])]
        return [item.__bases__, *own] if is_followed else [item.__name__]
    if is_dataclass(item):
        return [type(item), *(getattr(item, field.name, None) for field in fields(item))]
    if hasattr(item, "__wrapped__"):
        return [item.__wrapped__]
    return [type(item), *_state(item)]


def _contents(container: Any) -> list[Any]:
    if isinstance(container, set | frozenset):
        return sorted(container, key=repr)
    return list(container.items() if isinstance(container, dict) else container)


def _state(item: Any) -> list[Any]:
    """What an object holds, as pickle sees it: a namespace's settings, a spline's knots."""
    if type(item).__module__.partition(".")[0] not in _STATELESS:
        with suppress(Exception):  # whatever an object raises that cannot be pickled
            recipe = item.__reduce_ex__(4)
            if not isinstance(recipe, str):
                return [tuple(p) if isinstance(p, Iterator) else p for p in recipe[1:]]
        if not callable(item):
            return [tuple(getattr(item, "__dict__", {}).items())]
    return [getattr(item, "__name__", None)]


def _uses(function: FunctionType, package: str) -> list[Any]:
    code = function.__code__
    names = bytecode.names(code)
    # The standard ops keep no state, and taking their code apart would slow every start.
    is_own = function.__globals__["__name__"].partition(".")[0] == "gfflow_nodes"
    imports, filled, rebound = bytecode.Effects() if is_own else bytecode.effects(code)
    scope = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            scope[name] = cell.cell_contents
    for item in (scope.get(name) for name in filled):
        if isinstance(item, list | dict | set):
            _filled.setdefault(id(item), (item, _contents(item)))
    # What the code itself assigns to, such as a counter, is no constant.
    used = [item for name, item in scope.items() if name not in rebound]
    for name in imports:
        with suppress(ImportError, ValueError):
            name = resolve_name(name, function.__globals__.get("__package__"))
            if _is_followed(name, package):
                used.append(import_module(name))
    opened: set[ModuleType] = set()
    for item in used:  # it grows, as in `package.module.helper`
        if isinstance(item, ModuleType) and item not in opened:
            opened.add(item)
            if _is_followed(item.__name__, package):
                used += [vars(item)[name] for name in names if name in vars(item)]
    defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    return [code, defaults, *used]


def _is_followed(module: str | None, package: str) -> bool:
    top = (module or "").partition(".")[0]
    if not top or top == "gfflow":
        return False
    if top in (package, "__main__", "gfflow_nodes"):
        return True
    if loaded := sys.modules.get(module or "") or sys.modules.get(top):
        paths = [vars(loaded).get("__file__"), *vars(loaded).get("__path__", ())]
    elif spec := find_spec(top):
        paths = [spec.has_location and spec.origin, *(spec.submodule_search_locations or ())]
    else:  # code that was run under a name of its own, with no module
        return True
    return any(path and not path.startswith(_LIBRARIES) for path in paths)
