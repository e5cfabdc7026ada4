"""The Python code behind Numba's objects.

Much of it is in private attributes. If one is gone, the walk gives that as a reason, and the
op's results are not reused.
"""

import inspect
from types import FunctionType
from typing import Any

import numba
from numba.extending import is_jitted

from gfflow.node.hashing.libraries import is_library, package_of


def parts(item: Any) -> list[Any] | None:
    """What a dispatcher, an intrinsic, a Numba type or a jitclass's instance is made from."""
    if is_jitted(item):
        options = sorted(item.targetoptions.items())
        is_open = getattr(item, "_can_compile", False)
        fixed = [] if is_open else [str(each) for each in item.signatures]
        return [item.py_func, options, item.locals, fixed]
    if isinstance(item, numba.types.Type):
        return [str(item)]
    if package_of(type(item).__module__) != "numba" and not hasattr(type(item), "_numba_type_"):
        return None
    if type(item).__name__ == "_Intrinsic":
        function = item._defn
        if package_of(function.__module__) != "gfflow_nodes":
            return [function]
        # Its module registers the operators of its types with Numba, and no name leads to those.
        return [function, *(f for f in function.__globals__.values() if type(f) is FunctionType)]
    if isinstance(kind := getattr(item, "_numba_type_", None), numba.types.ClassInstanceType):
        return [kind.class_type.class_def, *(getattr(item, field) for field in kind.struct)]
    if isinstance(item, numba.typed.List | numba.typed.Dict):
        return [list(item.items() if isinstance(item, numba.typed.Dict) else item)]
    return None


def frozen_parts(item: Any) -> list[Any] | None:
    """The code and options of a ufunc, stencil, jitclass or cfunc, which never compile anew."""
    if package_of(type(item).__module__) != "numba":
        return None
    match type(item).__name__:
        case "DUFunc":
            dispatcher, fixed = item._dispatcher, item.types if item._frozen else []
            return [dispatcher.py_func, dispatcher.targetoptions, item.identity, fixed]
        case "GUFunc":
            builder, fixed = item.gufunc_builder, [] if item.is_dynamic else item.types
            return [builder.py_func, builder.targetoptions, builder.signature, fixed]
        case "StencilFunc":
            options = {k: v for k, v in item.options.items() if k != "out"}
            return [item.kernel_ir.func_id.func, item.mode, options]
        case "CFunc":
            return [item._pyfunc, str(item._sig)]
        case "JitClassType":
            kind = item.class_type
            functions = [*kind.jit_methods.values(), *kind.jit_static_methods.values()]
            functions += [f for accessors in kind.jit_props.values() for f in accessors.values()]
            names = [*kind.jit_methods, *kind.jit_static_methods, *kind.jit_props]
            return [names, dict(kind.struct), *map(inspect.unwrap, functions)]
    return None


def overloads() -> dict[int, list[Any]]:
    """By the id of a function, what users have told Numba to compile for it with `@overload`."""
    from numba.core.typing.templates import builtin_registry

    found: dict[int, list[Any]] = {}
    for function, kind in builtin_registry.globals:
        for template in getattr(kind, "templates", ()):
            given = getattr(template, "_overload_func", None)
            if given and not is_library(given.__module__):
                found.setdefault(id(function), []).append(given)
    return found
