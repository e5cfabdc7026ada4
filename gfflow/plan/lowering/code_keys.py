"""The part of a step's key that stands for its op's code, its parameters and the files it reads."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from gfflow.core.digest import digest
from gfflow.node.hashing.code_hash import Hasher, is_fixed, is_plain, leaves
from gfflow.node.hashing.dependencies import Dependencies
from gfflow.node.hashing.files import looks_like_path
from gfflow.node.hashing.libraries import name_of
from gfflow.node.hashing.watching import Watch, unwatched
from gfflow.node.op import Op, evaluate_rule
from gfflow.plan.values import values_in

NOT_CACHED = "is declared with cache=False"


@dataclass
class _KeyedCall:
    op: Op
    key: Any
    dependencies: Dependencies
    nodes: set[str] = field(default_factory=set)


class CodeKeys:
    """For one program. What cannot be accounted for gets a key that no other program has."""

    def __init__(self, is_kept: bool = True, notes: Any = None) -> None:
        """`notes` is the cache's folder for what ops have read beside their keys, if it is used."""
        self.is_kept = is_kept
        """Whether later runs may look for these keys. If not, our own ops need no code hash."""
        self._notes = notes
        self._hasher = Hasher()
        self._unique = uuid.uuid4().hex
        self._calls: dict[Any, _KeyedCall] = {}
        self._vouched: dict[str, Any] = {}

    @property
    def dependencies(self) -> list[Dependencies]:
        return [call.dependencies for call in list(self._calls.values())]

    def reasons(self) -> dict[str, dict[str, str | None]]:
        """By node, why its results are not reused. A run may find more."""
        found: dict[str, dict[str, str | None]] = {}
        for call in self._calls.values():
            for node in sorted(call.nodes) if call.dependencies.reasons else ():
                found.setdefault(node, {}).update(call.dependencies.reasons)
        return found

    def remarks(self, has_run: bool) -> dict[str, str]:
        """By node, for a user who expects the cache to keep it. A path may be worth waiting for."""
        remarks = {}
        for node, reasons in self.reasons().items():
            reason, path = next(iter(reasons.items()))
            if (has_run or path is not None) and not any(r.endswith(NOT_CACHED) for r in reasons):
                where = f" ({path})" if path else ""
                remarks[node] = f'"{node}" is computed again on every run, as {reason}{where}.'
        return remarks

    def confirm(self) -> None:
        """After a run, with or without an error."""
        calls = list(self._calls.values())
        for call in calls:
            call.dependencies.confirm()
        self._share_reasons(calls)
        if not any(call.dependencies.reasons for call in calls):
            for call in calls:
                self._hasher.trust_memos(call.op)

    def _share_reasons(self, calls: list[_KeyedCall]) -> None:
        """What one op has read into a memo or a variable, another may have taken from there."""
        own = [(c.dependencies, self._hasher.walk(c.op).found) for c in calls if not is_fixed(c.op)]
        for (reader, found), (other, more) in permutations(own, 2):
            read = [(reason, path) for reason, path in reader.reasons.items() if path]
            is_shared = found.written & more.written or {*found.memos} & {*more.memos}
            if read and is_shared and not other.is_vouched:
                other.add_reason(*read[0])

    @contextmanager
    def planning(self, op: Op) -> Iterator[None]:
        """Around the rules of a user's op, and the function of a composite, which may read too."""
        if is_fixed(op):
            yield
            return
        self._hasher.walk(op)  # which drops what older code has left in its memos
        with Watch() as watch:
            yield
        for call in list(self._calls.values()) if watch.seen else ():
            if call.op is op:
                call.dependencies.judge(watch.seen)

    def within(self, op: Op, known: Mapping[str, Any], outer: "Outer") -> "Outer":
        """Before the function of a composite is called. Its reads show in the steps it adds."""
        inner = outer.within(op, known)
        if not is_fixed(op):
            self._call(op, {k: known[k] for k in op.params if not values_in(known[k])}, inner, None)
        return inner

    def of(
        self, op: Op, params: Mapping[str, Any], outer: "Outer", node: str
    ) -> tuple[Any, Dependencies | None]:
        """A value whose repr holds all that decides what `op` makes of its inputs.

        And for a user's op, what it is held to while it runs.
        """
        if is_fixed(op) and outer == _BARE and all(map(_is_inert, leaves(dict(params)))):
            code = self._hasher.code_of(op) if self.is_kept or not name_of(op) else op.__module__
            return (op.name, code, _settings(dict(params))), None
        call = self._call(op, params, outer, self._notes)
        call.nodes.add(node)
        is_held = not is_fixed(op) or any(f.content for f in call.dependencies.files.values())
        return call.key, call.dependencies if is_held else None

    def _call(self, op: Op, params: Mapping[str, Any], outer: "Outer", notes: Any) -> _KeyedCall:
        found = self._hasher.dependencies(op, params, outer.paths)
        key = digest(op.name, found.code, found.versions, _settings(dict(params)))
        # The hasher holds these objects, so their ids are their own.
        objects = [op, *(each for each in leaves(dict(params)) if not is_plain(each))]
        ids = tuple(map(id, objects))
        identity = key, outer.uncached, notes is None, ids
        if identity not in self._calls:
            if outer.uncached:
                found.reasons[f"{outer.uncached} {NOT_CACHED}"] = ""
            is_hidden = outer.paths is not None and self._hasher.walk(op).found.reasons
            if is_hidden and self._vouched.setdefault(key, ids) != ids:
                found.reasons[f"two ops named {op.name} differ only in what is hidden"] = ""
            if notes and not found.reasons and not is_fixed(op):
                with unwatched():
                    found.keep_notes(notes, key)
                found.notes = (outer.iteration and outer.iteration.notes) or found.notes
            own = (self._unique, identity) if found.reasons else key
            self._calls[identity] = _KeyedCall(op, own, found)
        return self._calls[identity]


@dataclass(frozen=True)
class Outer:
    """What `cache=` and `depends_on=` say of an op, and of the composites around it."""

    uncached: str = ""
    """The name of one that has cache=False."""
    paths: tuple[str, ...] | None = None
    iteration: Dependencies | None = None
    """In a pass, those of its iteration, which is all that a later run looks up."""

    def within(self, op: Op, known: Mapping[str, Any]) -> "Outer":
        """`known` has the op's arguments and `ctx`."""
        rules, paths = op.rules, self.paths
        if rules.cache and rules.depends_on is None:
            return self
        if rules.depends_on is not None:
            paths = (*(paths or ()), *paths_of(op, known))
        return Outer(self.uncached or ("" if rules.cache else op.name), paths, self.iteration)


_BARE = Outer()


def _is_inert(item: Any) -> bool:
    """Whether a parameter of a standard op is all in its value, and names no file."""
    return not looks_like_path(item) if type(item) is str else is_plain(item)


def paths_of(op: Op, known: Mapping[str, Any]) -> list[str]:
    """What the op's `depends_on` gives."""
    found = evaluate_rule(op.rules.depends_on, known)
    paths = [] if found is None else [found] if isinstance(found, str | os.PathLike) else found
    try:
        return sorted(os.fsdecode(path) for path in paths if path is not None)
    except TypeError:
        raise ValueError(f"its depends_on gave {found!r}, not a path or a list of them.") from None


def _settings(item: Any) -> Any:
    """The plain values in a parameter. Any other is in the code hash, as its repr may not tell."""
    if type(item) in (list, tuple):
        return [_settings(part) for part in item]
    if type(item) is dict:
        return [(key, _settings(item[key])) for key in sorted(item, key=repr)]
    if isinstance(item, np.ndarray | np.generic) and is_plain(item):
        return item.shape, repr(item.dtype), item.tobytes(), type(item) is np.ndarray
    return item if is_plain(item) else ...
