"""What data, classes and objects are made from, as lists of other objects."""

import copyreg
import hashlib
import io
import logging
import sys
import threading
import types
import weakref
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

_PLAIN = {str, bool, float, complex, type(None), type(...), range}
_INERT = (
    *(logging.Logger, logging.LoggerAdapter, threading.Event, threading.Semaphore),
    *(threading.Barrier, threading.Condition, type(threading.Lock()), type(threading.RLock())),
)
_BOOKKEEPING = ("_abc_impl", "__doc__", "__module__", "__firstlineno__", "__annotate_func__")
_PIECE_BYTES = 2**24


def plain_text(item: Any) -> str | None:
    """All of a number, a text or the like; None for what has parts."""
    kind = type(item)
    if kind is bytes:
        return f"b{hashlib.sha256(item).hexdigest()}"
    if kind in _PLAIN or isinstance(item, np.dtype):
        return repr(item)
    if kind is int:
        return hex(item)
    if isinstance(item, np.generic):
        return f"{item.dtype!r} {item.item()!r} {item.tobytes().hex() * (item.dtype.itemsize < 9)}"
    return None


def builtin_parts(item: Any) -> list[Any] | None:
    """The parts of an array, of code, of a container other than a set, or of a method."""
    kind = type(item)
    if kind is types.CodeType:
        count = item.co_argcount + item.co_kwonlyargcount
        arguments = item.co_varnames[:count], item.co_argcount, item.co_flags & 0x0C
        steps = item.co_code.hex(), item.co_exceptiontable, item.co_names, arguments
        # As bytes, since the bytecode tells which of its texts may name a file.
        constants = [ascii(c).encode() + b"s" if type(c) is str else c for c in item.co_consts]
        return [repr(steps).encode(), *constants]
    if kind in (np.ndarray, np.memmap):
        return [item.shape, item.dtype, item.tolist() if item.dtype.hasobject else _digest(item)]
    if kind in (list, dict, types.MappingProxyType):
        return list(item if kind is list else item.items())
    if kind is types.MethodType:
        return [item.__func__, item.__self__]
    if kind in (staticmethod, classmethod):
        return [item.__func__]
    if kind is property:
        return [item.fget, item.fset]
    if kind is weakref.ref:
        return [item()]
    if isinstance(item, _INERT) or (isinstance(item, io.IOBase) and _is_output(item)):
        return []
    return None


def _is_output(file: io.IOBase) -> bool:
    return file in (sys.stdout, sys.stderr) or not file.readable()


def _digest(array: np.ndarray) -> bytes:
    digest, step = hashlib.sha256(), max(1, _PIECE_BYTES // max(1, array.itemsize))
    flat = array.reshape(-1) if array.flags.c_contiguous else array.flat
    for start in range(0, array.size, step):
        digest.update(flat[start : start + step].tobytes())
    return digest.digest()


def class_parts(cls: type, left_out: Collection[str]) -> list[Any]:
    """Bases, methods and attributes. Python's own notes on a class hold addresses and caches."""
    own = [
        (name, value)
        for name, value in vars(cls).items()
        if name not in _BOOKKEEPING and name not in left_out
        if name[:2] != "__" or callable(value) or isinstance(value, classmethod | str | int | float)
    ]
    return [cls.__name__, type(cls), cls.__bases__, *own]


def attributes(item: Any, left_out: Collection[str]) -> list[Any]:
    """All that an object holds in its dict and its slots, whatever it tells pickle."""
    found = dict(getattr(item, "__dict__", {}))
    for cls in type(item).__mro__:
        for name, slot in vars(cls).items() if "__slots__" in vars(cls) else ():
            if isinstance(slot, types.MemberDescriptorType) and hasattr(item, name):
                found[name] = getattr(item, name)
    return [pair for pair in found.items() if pair[0] not in left_out]


def pickled_parts(item: Any) -> list[Any]:
    """What an object holds as pickle sees it, such as a spline's knots. Raises if it cannot say."""
    reducer = copyreg.dispatch_table.get(type(item))
    recipe: Any = reducer(item) if reducer else item.__reduce_ex__(4)
    if isinstance(recipe, str):
        raise TypeError("it is pickled by its name")
    return [*recipe[:3], *(tuple(p) if isinstance(p, Iterator) else p for p in recipe[3:])]


def has_native_state(cls: type) -> bool:
    """Whether a class is written in C, so that its objects may hold more than their attributes."""
    native = types.WrapperDescriptorType, types.MethodDescriptorType
    return any(isinstance(m, native) and m.__objclass__ is cls for m in vars(cls).values())


def singleton_name(item: Any) -> str | None:
    """The name of an object that its library offers like a function, as `scipy.stats.norm`."""
    module = sys.modules.get(type(item).__module__)
    if module is None or isinstance(item, Mapping):  # a mapping may hold settings
        return None
    return next((name for name, value in list(vars(module).items()) if value is item), None)
