"""The modules in which an earlier release kept its exported names. They still import."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "gfflow.api": "gfflow.api.graph",
    "gfflow.building": None,
    "gfflow.building.assembly": "gfflow.api.builder",
    "gfflow.building.wires": "gfflow.api.placeholders",
    "gfflow.files": "gfflow.api.files",
    "gfflow.grid": "gfflow.core.grid",
    "gfflow.node.decorators": "gfflow",
    "gfflow.node.jit": "gfflow.node.hashing.jit",
    "gfflow.node.kinds": "gfflow",
    "gfflow.node.loaders": "gfflow.node.hashing.loaders",
    "gfflow.plan.regridding": "gfflow.plan.alignment.regridding",
}
"""For each, the module that has its names today; None for a package that had only modules."""


def with_old_names(module: str, first: Callable[[str], Any] | None = None) -> Callable[[str], Any]:
    """A `__getattr__` for `module`, which gives what has moved out of it. `first` comes first."""

    def find(name: str) -> Any:
        if f"{module}.{name}" in MOVED:
            return import_module(f"{module}.{name}")
        if first:
            return first(name)
        if (home := MOVED.get(module)) and (name == "__all__" or name[0] != "_"):
            names = [key for key in dir(import_module(home)) if key[0] != "_"]
            if name == "__all__":
                return getattr(import_module(home), name, names)
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Importer:
    """Asked only for modules that no file provides."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=MOVED[name] is None)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = with_old_names(module.__name__)


def install() -> None:
    sys.meta_path.append(_Importer())
