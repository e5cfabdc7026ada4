"""What any callable says of itself: a function, a method, a partial or an object."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import Any

_REMEDY = "Call it from a function whose arguments and result have port types, and declare that."


def _unbound(function: Any) -> Any:
    return _unbound(function.func) if isinstance(function, partial) else function


def definition_of(function: Callable[..., Any]) -> Callable[..., Any]:
    """What holds the annotations."""
    inner = _unbound(function)
    if inspect.isroutine(inner) or hasattr(inner, "__wrapped__"):
        return inner  # type: ignore[no-any-return]
    return inner.__call__  # type: ignore[no-any-return]


def name_of(function: Callable[..., Any]) -> str:
    """An object with no name of its own is named after its class: `FlatField` is flat_field."""
    if not callable(function) or isinstance(function, type):
        what = "a class. Declare one of its objects" if callable(function) else "not callable"
        raise TypeError(f"{repr(function)[:60]} cannot be an op: it is {what}.")
    inner = _unbound(function)
    name = getattr(function, "__name__", None) or getattr(inner, "__name__", None)
    return name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(inner).__name__).lower()


def doc_of(function: Callable[..., Any]) -> str:
    return inspect.getdoc(_unbound(function)) or ""


def arguments_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that are left to give.

    Where a partial gives a parameter a number or a text, that is its new default. Anything else
    that it binds, such as a model, is part of the op.
    """
    try:
        arguments = dict(inspect.signature(function).parameters)
        declared = inspect.signature(_unbound(function)).parameters
    except (ValueError, TypeError):
        raise TypeError(f"{name_of(function)}: does not show its arguments. {_REMEDY}") from None
    bound = function.keywords if isinstance(function, partial) else {}
    return {
        name: arg if name in bound else declared[name]
        for name, arg in arguments.items()
        if name not in bound or _is_plain(bound[name])
    }


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | None)
