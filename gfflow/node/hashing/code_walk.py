"""A walk through all that some code can reach, which hashes what it finds.

It follows functions, classes, objects and modules of the user's, and names those of libraries.
Whatever it meets and cannot account for becomes a reason not to reuse results; nothing
is passed over in silence.
"""

import functools
import hashlib
import inspect
import os
import random
import sys
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import PurePath
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from gfflow.node import callables
from gfflow.node.hashing import bytecode, compiled, files, libraries, object_parts, unseen_reads
from gfflow.node.hashing.bytecode import Use
from gfflow.node.hashing.libraries import package_of
from gfflow.node.hashing.scope import Scope, closure
from gfflow.node.op import Op
from gfflow.node.registry import is_standard, is_standard_module

RANDOM = "draws from a global random generator"
MOST_OBJECTS = 500_000
Memo: Any = type(lru_cache(print))
_LOGS = (list, dict, set, deque, defaultdict, Counter, int, float)
_FILLERS = ("append", "extend", "insert", "add", "update", "clear")
_CHANGERS = ("setdefault", "pop", "popitem", "remove", "discard", "appendleft", "popleft")
_GENERATORS = {id(draw.__self__) for draw in (random.random, np.random.rand)}  # type: ignore
_SEEDED = (random.Random, np.random.default_rng, np.random.RandomState, np.random.SeedSequence)
_SEEDED_IDS = {*map(id, (*_SEEDED, *np.random.BitGenerator.__subclasses__()))}
_UNFORESEEABLE = {
    "looks up code by its name": "builtins.eval builtins.exec builtins.globals builtins.__import__ "
    "importlib.import_module importlib.reload runpy sys._getframe inspect.currentframe "
    "inspect.stack IPython gfflow.api.graph.Graph gfflow.api.graph.load",
    "calls compiled code of its own": "ctypes _ctypes cffi",
    "reads variables by names in a text": "posixpath.expandvars ntpath.expandvars",
    "draws random bytes": "posix.urandom nt.urandom secrets uuid.uuid4",
}
"""What no audit event shows, with the modules and functions that do it."""
_STORAGE = frozenset("zarr h5py netCDF4 dask distributed fsspec s3fs sqlite3 tensorstore".split())
"""Objects of these libraries stand for data that are stored elsewhere."""
_DISPLAYS = ("tqdm.", "rich.console.", "rich.progress.")
"""Their counts and times decide no result."""
_IS_HEAP_TYPE, _IS_IMMUTABLE_TYPE = 1 << 9, 1 << 8


@dataclass
class Findings:
    """What a walk meets beside the digest."""

    reasons: dict[str, None] = field(default_factory=dict)
    """In words for the user, what it could not account for."""
    packages: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    """Its constants, and the texts and paths in the variables that it uses."""
    quiet_texts: set[str] = field(default_factory=set)
    """Those that are used only where they cannot decide a result."""
    held_paths: set[str] = field(default_factory=set)
    """All that looks like a path, deep inside its objects too."""
    read_paths: set[str] = field(default_factory=set)
    """The constants that it gives to readers. These may name folders."""
    reads_variables: bool = False
    """Whether it uses the environment."""
    ops: list[Op] = field(default_factory=list)
    kernels: list[Any] = field(default_factory=list)
    memos: list[Any] = field(default_factory=list)
    """The user's memoised functions. Like their kernels, they keep what older code gave."""
    frozen: list[Any] = field(default_factory=list)
    imported: set[tuple[str, str]] = field(default_factory=set)
    """The module and the name of what it takes from the user's files."""
    has_own_values: bool = False
    """Whether it uses any outer variable that is not a library's."""
    written: set[Any] = field(default_factory=set)
    """The state that the code writes: ids of containers, and names of variables and attributes."""


class Walk:
    """The digest of `root`, and what was found on the way.

    `left_out` is state that does not count. With `names_standard`, standard ops count by their
    names alone. The package of an op, or of the module `own`, is followed even if it is installed.
    """

    def __init__(
        self,
        root: Any,
        left_out: frozenset[Any] = frozenset(),
        names_standard: bool = False,
        own: str = "",
    ) -> None:
        self.found, self.left_out, self.names_standard = Findings(), left_out, names_standard
        is_code = isinstance(root, Op) or (type(root) is FunctionType and "<" in root.__qualname__)
        self.package = package_of(root.__module__ if is_code else own)
        self.label = getattr(root, "__name__", "") if is_code else ""
        self._is_followed: dict[Any, bool] = {}
        self._entries: list[Any] = [root] if type(root) is FunctionType else []
        self._unseen = unseen_reads.UnseenReads()
        self.digest = self._hash(root)
        self.found.read_paths, reasons = self._unseen.settle(self._entries)
        self.found.reasons |= dict.fromkeys(reasons)

    def _hash(self, root: Any) -> str:
        """Without recursion, as objects may nest more deeply than Python's stack."""
        texts: list[str] = []
        seen: dict[int, tuple[int, Any]] = {}
        pending = [root]
        while pending:
            item = pending.pop()
            if type(item) is tuple:
                texts.append(f"({len(item)}")
                pending += item
            elif type(item) is _Label:
                self.label = item.text
            elif (text := object_parts.plain_text(item)) is not None:
                texts.append(text)
                if type(item) is str and files.looks_like_path(item):
                    self.found.held_paths.add(item)
            elif id(item) in seen:
                texts.append(f"@{seen[id(item)][0]}")
            elif len(seen) < MOST_OBJECTS:
                seen[id(item)] = len(seen), item
                pending += _Label(self.label), (type(item).__name__, *self._parts_if_known(item))
            else:
                self._unknown("holds too many objects to check")
        return hashlib.sha256(";".join(texts).encode(errors="backslashreplace")).hexdigest()[:32]

    def _unknown(self, what: str) -> None:
        self.found.reasons[f"{self.label or 'a value'} {what}"] = None

    def _follows(self, module: Any) -> bool:
        if module not in self._is_followed:
            top = package_of(module)
            is_own = top == self.package != "gfflow" and top not in sys.stdlib_module_names
            self._is_followed[module] = is_own or not libraries.is_library(module)
            if top not in ("", "__main__", "gfflow_nodes") and not self._is_followed[module]:
                self.found.packages.add(top)
        return self._is_followed[module]

    def _parts_if_known(self, item: Any) -> list[Any]:
        try:
            return self._parts(item)
        except Exception:  # whatever an object raises when it is taken apart
            name = type(item).__name__
            self._unknown(f"holds an object of the type {name}, which hides its state")
            return []

    def _parts(self, item: Any) -> list[Any]:
        if item is os.environ or item is os.getenv:
            self.found.reads_variables = True
            return []
        if item is sys.modules:
            self._unknown("is searched under names that are not constants")
            return []
        if id(item) in _GENERATORS:
            return []  # SciPy's distributions hold one, mostly unused
        if callable(item) and id(getattr(item, "__self__", None)) in _GENERATORS:
            self._unknown(RANDOM)
            return [item.__name__]
        if isinstance(item, PurePath):
            self.found.held_paths.add(str(item))
            return [str(item)]
        if id(item) in self.left_out:
            return []
        if (parts := object_parts.builtin_parts(item)) is not None:
            return parts
        if type(item) in (set, frozenset):
            return sorted(item, key=lambda p: object_parts.plain_text(p) or Walk(p).digest)
        if isinstance(item, Op):
            if self.names_standard and is_standard(item):
                return [item.name]
            self.found.ops.append(item)
            entry = callables.definition_of(item.function)
            self._entries += getattr(entry, "__func__", entry), *vars(item.rules).values()
            ports = repr((item.inputs, item.outputs, item.returned))
            return [item.kind, ports, item.function, item.rules]
        if isinstance(item, ModuleType):
            return self._module(item)
        if type(item) is FunctionType and self._follows(item.__globals__.get("__name__")):
            return self._function(item)
        if name := self._library_name(item):
            for action, places in _UNFORESEEABLE.items():
                if any(f"{name[0]}.{name[1]}.".startswith(f"{at}.") for at in places.split()):
                    self._unknown(action)
            if unseen_reads.is_reader(*name):
                self._unknown(f"hands {name[1]} around, so that its file cannot be told")
            return [*name]
        return self._wrapper(item) or self._object(item)

    def _library_name(self, item: Any) -> tuple[str, str] | None:
        name = libraries.name_of(item) if callable(item) else None
        return name if name and not self._follows(name[0]) else None

    def _module(self, module: ModuleType) -> list[Any]:
        """A module that is handed around, so that any of its names may be used."""
        name, file = module.__name__, vars(module).get("__file__") or ""
        if not self._follows(name):
            return [name]
        if file.endswith(tuple(EXTENSION_SUFFIXES)):
            return [name, files.content_of(file)]
        members = [pair for pair in vars(module).items() if pair[0][:2] != "__"]
        members = [pair for pair in members if pair[0] not in self.left_out]
        self.found.imported |= {(name, member) for member, _ in members}
        return [name, *((k, value, _Label(f"{name}.{k}")) for k, value in sorted(members))]

    def _wrapper(self, item: Any) -> list[Any] | None:
        """What Numba, `functools` or a library's decorator has made of a function."""
        if (is_jitted(item) or type(item) is Memo) and not is_standard_module(item.__module__):
            (self.found.kernels if is_jitted(item) else self.found.memos).append(item)
        is_ours = package_of(type(item).__module__) == "gfflow"
        if type(item) is Memo or (is_ours and hasattr(item, "__wrapped__")):
            return [item.__wrapped__]
        if (parts := compiled.frozen_parts(item)) is not None:
            self.found.frozen.append(item)
            return parts
        if type(item) is not FunctionType:
            return compiled.parts(item)
        if item.__globals__ is vars(functools) and "registry" in vars(item):  # singledispatch
            return [item.registry]  # type: ignore[attr-defined]
        defaults = item.__defaults__, item.__kwdefaults__
        return [item.__code__, defaults, closure(item), vars(item)]

    def _object(self, item: Any) -> list[Any]:
        if isinstance(item, type):
            if item.__flags__ & _IS_HEAP_TYPE and not item.__flags__ & _IS_IMMUTABLE_TYPE:
                return object_parts.class_parts(item, self.left_out)
            return [item.__name__, self._extension(item)]
        if type(item) is BuiltinFunctionType:
            owner = item.__self__
            return [item.__name__, self._extension(item) if type(owner) is ModuleType else owner]
        kind = type(item)
        if kind is cached_property:
            self.found.written.add(item.attrname)
            return [item.func]
        if not self._follows(kind.__module__):
            if name := object_parts.singleton_name(item):
                return [kind.__module__, name]
            if f"{kind.__module__}.".startswith(_DISPLAYS):
                return [kind, getattr(item, "iterable", None)]
            if package_of(kind.__module__) in _STORAGE:
                self._unknown(f"holds data that {package_of(kind.__module__)} keeps elsewhere")
                return []
            return [kind, *object_parts.pickled_parts(item)]
        bases = [base for base in kind.__mro__ if base.__module__ not in ("abc", "typing")][:-1]
        is_python = all(self._follows(b.__module__) and not self._is_native(b) for b in bases)
        held = object_parts.attributes(item, self.left_out)
        return [kind, held, None if is_python else object_parts.pickled_parts(item)]

    def _is_native(self, cls: type) -> bool:
        return bool(self._extension(cls)) or object_parts.has_native_state(cls)

    def _extension(self, item: Any) -> ModuleType | None:
        """The compiled module of the user's that a function or a class comes from."""
        module = sys.modules.get(item.__module__)
        is_compiled = str(getattr(module, "__file__", "")).endswith(tuple(EXTENSION_SUFFIXES))
        return module if is_compiled and self._follows(item.__module__) else None

    def _function(self, function: FunctionType) -> list[Any]:
        module = function.__globals__.get("__name__")
        own: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
        if package_of(module) == "gfflow_nodes":
            return [*own, *self._standard_uses(function)]
        self.label, effects = function.__name__, bytecode.effects(function.__code__)
        if name := libraries.name_of(function):
            self.found.imported.add(name)
        if function.__name__ not in ("__init__", "__post_init__"):
            self.found.written |= effects.assigned_attributes
        if any(function is entry for entry in self._entries):  # Its defaults are parameters.
            own[2] = {k: _unnamed(v) for k, v in (function.__kwdefaults__ or {}).items()}
        else:
            defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
            self.found.texts.update(each for each in defaults if type(each) is str)
        self.found.texts |= effects.texts
        self.found.quiet_texts |= effects.quiet_texts
        scope = Scope(function)
        used = [part for use in effects.uses for part in self._use(use, scope)]
        held = object_parts.attributes(function, self.left_out)
        return [*own, held, self._overloads.get(id(function)), *used]

    @cached_property
    def _overloads(self) -> dict[int, list[Any]]:
        return compiled.overloads()

    def _standard_uses(self, function: FunctionType) -> list[Any]:
        """The standard ops keep no state, and taking their code apart would slow every start."""
        names, scope = bytecode.names(function.__code__), function.__globals__
        used = [scope[name] for name in names if name in scope] + [*closure(function).values()]
        for each in bytecode.imports(function.__code__):
            if package_of(each.module) == "gfflow_nodes":
                used.append(import_module(each.module))
            else:
                self.found.packages.add(package_of(each.module))
        opened: set[ModuleType] = set()
        for item in used:  # it grows, as in `package.module.helper`
            if isinstance(item, ModuleType) and item not in opened and self._follows(item.__name__):
                opened.add(item)
                used += [vars(item)[name] for name in names if name in vars(item)]
        return [item.__name__ if isinstance(item, ModuleType) else item for item in used]

    def _use(self, use: Use, scope: Scope) -> Iterator[Any]:
        """What one mention of a variable adds to the hash."""
        last = str(use).rpartition(".")[2]
        is_changed = use.is_target or last in (*_FILLERS, *_CHANGERS)
        if is_changed and (path := use.path if use.is_target else use.path[:-1]):
            self.found.written.add(path[-1])
        found = scope.resolve(use)
        if last in unseen_reads.EXISTS and not use.is_quiet and all(rest for _, rest, _ in found):
            asked = Use(use.name, use.path[:-1], use.is_global) if use.name else use.argument
            self._unseen.reads.append((asked, scope, use))
        for value, rest, home in found:
            is_log = type(value) in _LOGS
            is_written = (use.is_target and not rest) or "".join(rest) in _FILLERS
            if is_log and is_changed and not isinstance(value, int | float):
                self.found.written.add(id(value))
            if use.name in scope.effects.assigned and use.name not in scope.imports:
                self.found.written.add(use.name)
            is_state = id(value) in self.found.written or use.name in self.found.written
            is_unread = is_log and (is_written or (is_state and use.is_quiet))
            if is_unread or use.name in self.left_out:
                continue
            if home and self._follows(home[0]):
                self.found.imported.add(home)
            name = self._library_name(value) or (home and not self._follows(home[0]) and home)
            if callable(value) and name and unseen_reads.is_reader(*name):
                self._unseen.reads += [(use.argument, scope, use)] * (not use.is_quiet)
                yield name
                continue
            if callable(value) and not rest:
                calls = self._unseen.calls.setdefault(id(inspect.unwrap(value)), [])
                calls.append((use.argument, scope))
            yield self._value(value, rest, use, scope)
            if not (name or isinstance(value, ModuleType)):
                self.found.has_own_values = True

    def _value(self, value: Any, rest: tuple[str, ...], use: Use, scope: Scope) -> Any:
        is_text = isinstance(value, str | PurePath)
        if is_text:
            (self.found.quiet_texts if use.is_quiet else self.found.texts).add(str(value))
        if use.is_quiet and (is_text or value is os.environ or value is os.getenv):
            return _unnamed(value) if is_text else None
        if use.is_bare_call and not rest and id(value) in _SEEDED_IDS:
            self._unknown(f'calls "{use}" with no seed')
        # An op or a kernel may have been given an attribute, as any function may.
        is_wrapper = isinstance(value, Op | Memo) or is_jitted(value)
        extra = vars(value).get(rest[0]) if rest and is_wrapper else None
        return value, extra, _Label(f'"{use}" in {scope.function.__name__}')


def _unnamed(value: Any) -> Any:
    """A text or a path in a form that is hashed, but not taken for the name of a file."""
    return ascii(value).encode() if isinstance(value, str | PurePath) else value


@dataclass(frozen=True)
class _Label:
    """The words by which a reason names what comes before this in a tuple."""

    text: str
