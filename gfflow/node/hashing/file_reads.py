"""Which files some code reads, as far as its constants and an op's parameters tell."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from gfflow.node.hashing.bytecode import Use
from gfflow.node.hashing.scope import Scope


class FileReads:
    """Follows the path that a reader is given back through the first arguments of helpers."""

    def __init__(self) -> None:
        self.references: Counter[int] = Counter()
        """By id, how often an object was met. The walk counts them."""
        self.calls: dict[int, list[tuple[Use, Scope]]] = {}
        """By id, the places where a variable refers to a function."""
        self.wrappers: dict[int, Any] = {}
        """By the id of a function, the memo or the loader around it."""
        self.files: dict[Any, str] = {}
        """The paths that are read, each with the doubt in case that there is no such file."""
        self.params: dict[str, str] = {}
        """Likewise, the op's parameters that are read as paths."""
        self._pending: list[tuple[str | Use | None, Scope, str]] = []

    def add(self, path: str | Use | None, reader: Use, scope: Scope) -> None:
        doubt = f'"{reader}" in {scope.function.__name__} reads a file that cannot be checked'
        self._pending.append((path, scope, doubt))

    def settle(self, entries: Sequence[Any]) -> list[str]:
        """Fill `files` and `params`, and give the doubts. `entries` take the op's parameters."""
        doubts, followed = [], set()
        for path, scope, doubt in self._pending:  # it grows
            function = scope.function
            if paths := scope.constants(path):
                self.files |= dict.fromkeys(paths, doubt)
            elif not (isinstance(path, Use) and scope.is_argument(path)):
                doubts.append(doubt)
            elif any(entry is function for entry in entries):
                self.params[path.name] = doubt
            elif path.name != function.__code__.co_varnames[0] or not self._callers(function):
                doubts.append(doubt)
            elif function not in followed:
                followed.add(function)
                self._pending += [(use.argument, at, doubt) for use, at in self._callers(function)]
        return doubts

    def _callers(self, function: Any) -> list[tuple[Use, Scope]]:
        """Empty if the function may also be called in ways that do not show, as from a table."""
        if id(function) in self.wrappers and self.references[id(function)] == 1:
            function = self.wrappers[id(function)]
        calls = self.calls.get(id(function), [])
        return calls if len(calls) == self.references[id(function)] else []
