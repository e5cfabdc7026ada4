"""The reads that no audit event shows: those of compiled libraries, and asking if a file exists.

Their file is in the key if a constant or a parameter names it. So such a call must be given just
that, directly or as the first argument of helpers.
"""

import inspect
import os
import re
import sys
from typing import Any

from gfflow.node.hashing.bytecode import Use
from gfflow.node.hashing.libraries import package_of
from gfflow.node.hashing.scope import Scope

EXISTS = ("exists", "isfile", "isdir", "is_file", "is_dir")
_SEEN = {*sys.stdlib_module_names, "gfflow", "numba", "numpy", "yaml"}
_READS = re.compile(r"(^|_|im|mm)(read|reader|load|open|file|session|capture)($|_|mat|multi)")


def is_reader(module: str, name: str) -> bool:
    """Whether a library's function may read unseen, to judge by the words in its name."""
    if name in EXISTS:
        return module == "genericpath"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return package_of(module) not in _SEEN and bool(_READS.search(words))


class UnseenReads:
    def __init__(self) -> None:
        self.calls: dict[int, list[tuple[Any, Scope]]] = {}
        """By the id of a function, its first argument wherever it is called."""
        self.reads: list[tuple[Any, Scope, Use]] = []
        """The same of each reader, with its mention."""

    def settle(self, entries: list[Any]) -> tuple[set[str], list[str]]:
        """The constants that readers get, and the reasons. `entries` take an op's parameters."""
        paths, reasons, followed = set(), [], set()
        for path, scope, reader in self.reads:  # it grows
            function, code = scope.function, scope.function.__code__
            arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
            is_kept = isinstance(path, Use) and path.name not in scope.effects.assigned
            is_argument = is_kept and str(path) in arguments
            if isinstance(text := _text(path, scope) if is_kept else path, str):
                paths.add(text)
            elif is_argument and any(inspect.unwrap(entry) is function for entry in entries):
                continue
            elif not (is_argument and str(path) == arguments[0] and id(function) in self.calls):
                reasons.append(f'"{reader}" is given a path that {function.__name__} puts together')
            elif function not in followed:
                followed.add(function)
                self.reads += [(*call, reader) for call in self.calls[id(function)]]
        return paths, reasons


def _text(use: Use, scope: Scope) -> str | None:
    for value, rest, _ in scope.resolve(use):
        for name in rest:
            value = getattr(value, name, None)
        if isinstance(value, str | os.PathLike):
            return os.fsdecode(value)
    return None
