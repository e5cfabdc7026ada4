"""The values that a function's variables have now."""

from contextlib import suppress
from importlib import import_module
from importlib.util import resolve_name
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from gfflow.node.hashing import bytecode
from gfflow.node.hashing.bytecode import Import, Use


class Resolved(NamedTuple):
    value: Any
    rest: tuple[str, ...]
    """The attributes that follow. Only those of modules are looked up."""
    home: tuple[str, str] | None
    """The module and the name under which it was found, if it is a module's attribute."""


def closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


class Scope:
    """The globals, the closure and the imports of a function. Its imports are carried out."""

    def __init__(self, function: FunctionType) -> None:
        self.function, self.effects = function, bytecode.effects(function.__code__)
        self.closure = closure(function)
        self.imports: dict[str, list[Resolved]] = {}
        for each in self.effects.imports:
            with suppress(ImportError):  # the function may have another way, or will say so
                found = self._imported(each)
                self.imports.setdefault(each.variable, []).append(found)

    def _imported(self, each: Import) -> Resolved:
        name = resolve_name(each.module, self.function.__globals__.get("__package__"))
        module = import_module(name)
        if each.member is None:
            top = name.partition(".")[0]
            return Resolved(import_module(top) if each.binds_package else module, (), None)
        if not hasattr(module, each.member):
            return Resolved(import_module(f"{name}.{each.member}"), (), None)
        return Resolved(getattr(module, each.member), (), (name, each.member))

    def resolve(self, use: Use) -> list[Resolved]:
        """What `use` may refer to. Nothing, for a local variable."""
        function: Any = self.function
        outer = (function.__globals__, function.__builtins__) if use.is_global else (self.closure,)
        found = [Resolved(names[use.name], (), None) for names in outer if use.name in names][:1]
        return [_along(each, use.path) for each in found + self.imports.get(use.name, [])]


def _along(start: Resolved, path: tuple[str, ...]) -> Resolved:
    value, _, home = start
    while path and isinstance(value, ModuleType):
        home = value.__name__, path[0]
        value, path = getattr(value, path[0], None), path[1:]
    return Resolved(value, path, home)
